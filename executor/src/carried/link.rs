//! What the code in a poll on a carrier shares with its worker.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quantime_policies::Nanos;

use crate::account::Account;
use crate::admission::{Permit, Semaphore};
use crate::job_spec::{JobSpec, Site};
use crate::message::Message;
use crate::metrics::{Breakdown, JobMark, JobTimes};
use crate::parallel::JobRef;
use crate::preempt::JobAtCancel;
use crate::scheduler::{LONGEST_POLL, Pause};
use crate::shared::{Shared, Task};
use crate::sync::Scoped;
use crate::sync::critical::critical;
use crate::sys::thread_cpu_time;
use crate::worker::Worker;
use crate::{entered, raw_task};

thread_local! {
    static CURRENT: Scoped<CarriedPoll> = const { Scoped::new() };
}

/// Gives `body` the poll that this thread is running as a carrier, if it is one.
#[inline]
pub(crate) fn with_current<R>(body: impl FnOnce(&CarriedPoll) -> R) -> Option<R> {
    Scoped::with(&CURRENT, |poll| poll.map(body))
}

/// What code on a carrier asks its worker to do for the job.
pub(crate) enum Request {
    SpawnChild(Task, Site),
    /// Make the job parallel. The site is that of the call which asked.
    Bind(Arc<JobRef>, Site),
    HintRemaining(Nanos),
    Pause(Pause),
    #[cfg(feature = "tower")]
    StreamIsPending,
    /// The job is about to make a stack of its own, so its next polls must be on the worker's thread.
    #[cfg(feature = "stackful")]
    NoteStack,
}

/// What a long poll holds until it ends or blocks.
#[derive(Default)]
pub(super) struct CapPermits {
    /// Of the worker's cap on long polls.
    pub(super) worker: Option<Permit>,
    /// Of a parallel job's own cap.
    pub(super) _job: Option<Permit>,
}

/// The time that a poll has spent in blocking calls, as its worker has seen it.
#[derive(Clone, Copy, Default)]
pub(super) struct BlockedTime {
    pub(super) earlier: Duration,
    /// When the worker found it in one, unless it has looked again since.
    pub(super) since: Option<Instant>,
}

/// What the worker and the carrier share during one poll. It is also that poll's waker.
pub(super) struct Link {
    shared: Arc<Shared>,
    task: Waker,
    /// Whether the inner future was woken. The task's own wake may be spent on a further slice.
    is_woken: AtomicBool,
    is_cancelled: AtomicBool,
    /// It is set before `requests` becomes `None`.
    job_at_cancel: OnceLock<JobAtCancel>,
    /// Those that the worker has yet to count.
    checkpoints: AtomicU32,
    /// `None` once the worker has stopped looking.
    requests: Mutex<Option<Vec<Request>>>,
    under_cap: Mutex<CapPermits>,
    blocked: Mutex<BlockedTime>,
    /// It is set if the job was parallel when the poll began, or the poll has asked for that.
    job: OnceLock<Arc<JobRef>>,
}

impl Link {
    pub(super) fn new(
        shared: Arc<Shared>,
        task: Waker,
        under_cap: CapPermits,
        account: Option<Arc<Account>>,
    ) -> Self {
        let job = account.map(|account| JobRef::new(Arc::clone(&shared), Some(account)));
        Self {
            job: job.map_or_else(OnceLock::new, OnceLock::from),
            shared,
            task,
            is_woken: AtomicBool::new(false),
            is_cancelled: AtomicBool::new(false),
            job_at_cancel: OnceLock::new(),
            checkpoints: AtomicU32::new(0),
            requests: Mutex::new(Some(Vec::new())),
            under_cap: Mutex::new(under_cap),
            blocked: Mutex::default(),
        }
    }

    // The carrier's side.

    /// Runs `poll` inside the executor. `times` are the job's so far.
    pub(super) fn enter<R>(
        self: Arc<Self>,
        (times, mark): (Option<JobTimes>, Option<JobMark>),
        poll: impl FnOnce(&mut Context<'_>) -> R,
    ) -> R {
        let _entered = entered::enter(Arc::clone(&self.shared));
        let waker = Waker::from(Arc::clone(&self));
        let cpu_at_start = thread_cpu_time().unwrap_or_default();
        let own = CarriedPoll { link: self, times, mark, began: Instant::now(), cpu_at_start };
        CURRENT.with(|current| current.set(&own, || poll(&mut Context::from_waker(&waker))))
    }

    /// Tells the task's worker that the poll has ended while nobody waited for it.
    pub(super) fn notify(&self) {
        self.task.wake_by_ref();
        // That does nothing for an aborted task, which may also have migrated.
        if self.is_cancelled.load(SeqCst) {
            self.shared.inboxes.tell_all(|| Message::Notify);
        }
    }

    // The worker's side.

    pub(super) fn is_woken(&self) -> bool {
        self.is_woken.load(SeqCst)
    }

    pub(super) fn set_blocked(&self, time: BlockedTime) {
        *self.blocked.lock() = time;
    }

    /// The checkpoints that the poll has passed since the last `serve`.
    pub(super) fn new_checkpoints(&self) -> u32 {
        self.checkpoints.load(Relaxed)
    }

    /// Does what the poll has asked for since the last call.
    pub(super) fn serve(&self, worker: &Worker) {
        worker.add_checkpoints(self.checkpoints.swap(0, Relaxed));
        let requests = self.requests.lock().as_mut().map(std::mem::take);
        for request in requests.into_iter().flatten() {
            match request {
                Request::SpawnChild(child, site) => worker.spawn_child(child, site),
                Request::Bind(job, site) => job.bind(worker.account(site)),
                Request::HintRemaining(remaining) => worker.hint_remaining(remaining),
                Request::Pause(why) => worker.note_pause(why),
                #[cfg(feature = "tower")]
                Request::StreamIsPending => worker.release_started_if_idle(),
                #[cfg(feature = "stackful")]
                Request::NoteStack => worker.with_scheduler(|scheduler| scheduler.note_stack()),
            }
        }
    }

    /// Call it when the task is aborted, since the poll may be waiting for a child or a capped job.
    pub(super) fn cancel(&self, job: JobAtCancel) {
        self.job_at_cancel.get_or_init(|| job);
        self.is_cancelled.store(true, SeqCst);
        self.leave_cap();
        let requests = self.requests.lock().take();
        requests.into_iter().flatten().for_each(|request| self.serve_cancelled(request));
    }

    /// Serves a request for which no worker will come. A child must not outlive an abort of its job.
    fn serve_cancelled(&self, request: Request) {
        let JobAtCancel { account, is_shed } = self.job_at_cancel.get().expect("it was cancelled");
        match request {
            Request::SpawnChild(task, _) if *is_shed => raw_task::refuse(task),
            Request::SpawnChild(task, site) if account.is_some() => {
                JobRef::new(Arc::clone(&self.shared), account.clone()).join(task, site)
            }
            Request::SpawnChild(task, site) => self.shared.spawn(task, JobSpec::default(), site),
            Request::Bind(job, _) => job.bind(account.clone()),
            _ => {}
        }
    }

    /// Counts the poll against `cap` if it does not yet, even if there is no room.
    pub(super) fn join_cap(&self, cap: &Arc<Semaphore>) {
        self.under_cap.lock().worker.get_or_insert_with(|| cap.overdraw());
    }

    pub(super) fn leave_cap(&self) {
        let _permits = std::mem::take(&mut *self.under_cap.lock());
    }
}

impl Wake for Link {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.is_woken.store(true, SeqCst);
        self.task.wake_by_ref();
    }
}

/// What the code in one poll on a carrier can know of its job.
pub(crate) struct CarriedPoll {
    link: Arc<Link>,
    /// The job's times, the time and the thread's CPU time, when the poll began.
    times: Option<JobTimes>,
    mark: Option<JobMark>,
    began: Instant,
    cpu_at_start: Duration,
}

impl CarriedPoll {
    pub(crate) fn request(&self, request: Request) {
        let refused = critical(|| match &mut *self.link.requests.lock() {
            Some(requests) => {
                requests.push(request);
                None
            }
            None => Some(request),
        });
        if let Some(request) = refused {
            self.link.serve_cancelled(request);
        }
    }

    /// The poll's job, which is asked to become parallel if it is not. `site` is the caller's.
    pub(crate) fn job(&self, site: Site) -> Arc<JobRef> {
        Arc::clone(self.link.job.get_or_init(|| {
            let job = JobRef::new(Arc::clone(&self.link.shared), None);
            self.request(Request::Bind(Arc::clone(&job), site));
            job
        }))
    }

    /// Whether the poll is known to belong to `job`.
    pub(crate) fn is_of(&self, job: &Arc<JobRef>) -> bool {
        self.link.job.get().is_some_and(|own| match (own.account(), job.account()) {
            (Some(own), Some(other)) => Arc::ptr_eq(own, other),
            _ => Arc::ptr_eq(own, job),
        })
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.link.is_cancelled.load(SeqCst)
    }

    /// Counts a checkpoint. Returns whether it is to end the poll, so that the task's other futures run.
    pub(crate) fn should_pause(&self) -> bool {
        self.link.checkpoints.fetch_add(1, Relaxed);
        self.began.elapsed() >= LONGEST_POLL.into() || self.is_cancelled()
    }

    /// It is `None` too if the job has taken less than `from`.
    pub(crate) fn breakdown(&self, from: Nanos) -> Option<Breakdown> {
        let (shared, mark) = (&self.link.shared, self.mark?);
        let now = Some(shared.now()).filter(|&now| now - mark.job.arrival >= from)?;
        Some(shared.flight.get()?.breakdown(mark, self.job_times()?, now))
    }

    pub(crate) fn job_times(&self) -> Option<JobTimes> {
        let wall = self.began.elapsed();
        let cpu = thread_cpu_time().map_or(wall, |cpu| cpu.saturating_sub(self.cpu_at_start));
        let mut times = self.times?;
        times.cpu += cpu;
        times.waiting += wall.saturating_sub(cpu);
        let BlockedTime { earlier, since } = critical(|| *self.link.blocked.lock());
        let blocked = earlier + since.map_or(Duration::ZERO, |since| since.elapsed());
        times.blocked += blocked.min(wall.saturating_sub(cpu));
        Some(times)
    }
}
