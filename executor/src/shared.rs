//! The part of an executor that every thread can reach.

use std::future::poll_fn;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::task::Poll;

use quantime_policies::Nanos;

use crate::account::{Account, CutOff};
use crate::admission::{Admission, Permits, SubmitError};
use crate::class_names::Declared;
use crate::clock::{Clock, Reading};
use crate::job_spec::{JobSpec, Site};
use crate::message::{Inboxes, Message, NewTask};
use crate::metrics::{CancelLog, Flight, Registry};
use crate::pool::Pool;
use crate::raw_task;
use crate::sync::critical::critical;

/// The right to poll one of an executor's tasks once.
pub(crate) type Task = raw_task::Runnable<Arc<Shared>>;
pub(crate) type Meta = raw_task::Meta<Arc<Shared>>;

/// Handles, wakers and timers keep it alive. No field is replaced once it is set.
///
/// It is aligned to keep its fields off the cache line of the `Arc`'s count, which each spawn changes.
#[repr(align(128))]
pub(crate) struct Shared {
    pub(crate) inboxes: Inboxes<Arc<Self>>,
    /// `None` if there is one worker.
    pub(crate) pool: Option<Arc<Pool<Arc<Self>>>>,
    pub(crate) clock: Clock,
    /// The time from which every worker counts.
    pub(crate) origin: Reading,
    pub(crate) policy_has_cap: bool,
    /// Whether every `Send` job may be polled on a carrier.
    pub(crate) is_preemptive: bool,
    pub(crate) declared: Declared,
    pub(crate) admission: Admission,
    /// One for each worker, or none while metrics are off.
    pub(crate) registries: Vec<Arc<Registry>>,
    pub(crate) cancel_log: CancelLog,
    /// It is set once the flight recorder is on.
    pub(crate) flight: OnceLock<Arc<Flight>>,
    /// The tokio runtime of the first worker, which `Handle::enter` enters. It is unset if that has none.
    #[cfg(feature = "tokio")]
    pub(crate) tokio: OnceLock<tokio::runtime::Handle>,
    /// The nudge of each inbox that follows a store orders it.
    should_stop: AtomicBool,
}

impl Shared {
    /// For an executor with no cap, limits or metrics.
    pub(crate) fn new(clock: Clock, workers: usize, weighs_classes: bool) -> Self {
        let inboxes = Inboxes::new(workers);
        Self {
            pool: (workers > 1).then(|| Arc::new(Pool::new(inboxes.share(), weighs_classes))),
            inboxes,
            origin: clock.read(),
            clock,
            policy_has_cap: false,
            is_preemptive: false,
            declared: Declared::default(),
            admission: Admission::default(),
            registries: Vec::new(),
            cancel_log: CancelLog::new(workers),
            flight: OnceLock::new(),
            #[cfg(feature = "tokio")]
            tokio: OnceLock::new(),
            should_stop: AtomicBool::new(false),
        }
    }

    /// The time on the clock that policies are given.
    pub(crate) fn now(&self) -> Nanos {
        self.clock.read().since(self.origin)
    }

    /// Gives all that a submitted `job` needs, or refuses it at once.
    #[inline]
    pub(crate) fn try_admit(&self, job: &JobSpec) -> Result<Permits, SubmitError> {
        self.meet_target(self.admission.try_reserve(job.class_name())?, job)
    }

    /// Refuses a `job` that has its other `permits`, if it would miss a latency target.
    #[inline]
    pub(crate) fn meet_target(
        &self,
        permits: Permits,
        job: &JobSpec,
    ) -> Result<Permits, SubmitError> {
        if !self.admission.has_target() || job.is_service {
            return Ok(permits);
        }
        self.admission.meet_target(permits, job.class_name(), job.deadline, self.now())
    }

    /// Whether the polls of a `Send` task of this `job` may run on a carrier.
    #[inline]
    pub(crate) fn preempts(&self, job: &JobSpec) -> bool {
        self.is_preemptive && !job.is_service
    }

    /// Takes a new task from a thread that is not one of the executor's workers.
    pub(crate) fn spawn(&self, task: Task, job: JobSpec, site: Site) {
        match &self.pool {
            None => self.spawn_on(0, task, job, site),
            Some(pool) if job.is_service => {
                self.spawn_on(pool.worker_for_service(), task, job, site)
            }
            Some(pool) => {
                let entry = pool.new_entry(NewTask::of_new_job(task, job, site, self.clock.read()));
                // A carrier must not be parked while it holds a steal queue's lock.
                critical(|| pool.place(entry, None));
            }
        }
    }

    /// Sends a new task that stays on `worker`. If that has ended, the task is cancelled here.
    pub(crate) fn spawn_on(&self, worker: usize, task: Task, job: JobSpec, site: Site) {
        self.send_new(worker, NewTask::of_new_job(task, job, site, self.clock.read()));
    }

    fn send_new(&self, worker: usize, new: NewTask<Arc<Self>>) {
        if let Err(Message::Spawn(new)) = self.inboxes.of(worker).try_send(Message::Spawn(new)) {
            raw_task::refuse(new.task);
        }
    }

    /// Takes a task of a parallel job from a thread that is not one of the executor's workers.
    pub(crate) fn spawn_member(&self, new: NewTask<Arc<Self>>) {
        match &self.pool {
            None => self.send_new(0, new),
            Some(pool) => _ = critical(|| pool.place(pool.new_entry(new), None)),
        }
    }

    /// Cancels every task of a parallel job.
    pub(crate) fn abort(&self, account: &Arc<Account>) {
        // The first message may stop the caller, if that is on a carrier and in the job itself.
        critical(|| {
            if !account.has_ended() && account.cut_off(CutOff::Aborted) {
                self.announce_cut_off(account);
            }
        });
    }

    /// Has every worker cancel its part of a job whose account has just been marked.
    pub(crate) fn announce_cut_off(&self, account: &Arc<Account>) {
        self.inboxes.tell_all(|| Message::CutOff(Arc::clone(account)));
    }

    /// Sends a woken task to its worker.
    #[inline(never)]
    pub(crate) fn send_wake(task: Task) {
        // Once it is sent, the task may finish and free its own reference before `send` returns.
        let shared = Arc::clone(&task.metadata().shared);
        shared
            .inboxes
            .of(task.metadata().worker())
            .send(Message::Wake { task, at: shared.clock.read() });
    }

    /// Says whether a pool should keep new tasks away from `worker`.
    pub(crate) fn set_absent(&self, worker: usize, is_absent: bool) {
        if let Some(pool) = &self.pool {
            pool.set_absent(worker, is_absent);
        }
    }

    /// Ends every [`stopped`](Self::stopped).
    pub(crate) fn stop(&self) {
        self.should_stop.store(true, Relaxed);
        (0..self.inboxes.len()).for_each(|worker| self.inboxes.of(worker).nudge());
    }

    /// The `block_on` future of a thread that only runs tasks. A nudge of its inbox wakes it.
    pub(crate) fn stopped(&self) -> impl Future<Output = ()> {
        poll_fn(|_| if self.should_stop.load(Relaxed) { Poll::Ready(()) } else { Poll::Pending })
    }
}
