//! Leaving the scheduling of jobs to tokio, and only measuring them.
//!
//! Each poll of such a task is a task of tokio's, and a closure runs on its blocking threads. Handles, aborts
//! and panics work as they do on a core. A job ends when the last of its tasks lets go of it.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, OnceLock, Weak};
use std::task::Poll;

use parking_lot::Mutex;
use quantime_policies::Nanos;

use crate::account::Waits;
use crate::driver::Driver;
use crate::job_spec::{JobSpec, Site};
use crate::join::{AbortHandle, JoinHandle};
use crate::metrics::{self, Entry, JobTimes};
use crate::scheduler::JobReport;
use crate::shared::Shared;
use crate::{sys, thread};

pub(crate) type Work<T> = Pin<Box<dyn Future<Output = T> + Send>>;

thread_local! {
    static CURRENT: RefCell<Option<Running>> = const { RefCell::new(None) };
}

/// A poll that is being measured.
#[derive(Clone)]
struct Running {
    job: Arc<ObservedJob>,
    task: Arc<OnceLock<AbortHandle>>,
    /// The thread's CPU time as it began.
    began: Nanos,
}

fn running() -> Option<Running> {
    CURRENT.try_with(|current| current.borrow().clone()).ok()?
}

/// Whether the caller is a task that tokio polls, and has been aborted.
pub(crate) fn is_cancelled() -> bool {
    running().is_some_and(|poll| poll.task.get().is_some_and(AbortHandle::is_aborted))
}

/// The jobs of every executor, for a shutdown to find.
static JOBS: Mutex<slab::Slab<Weak<ObservedJob>>> = Mutex::new(slab::Slab::new());

pub(crate) struct ObservedJob {
    pub(crate) shared: Arc<Shared>,
    /// The runtime that polls its tasks.
    pub(crate) driver: Driver,
    key: usize,
    site: Site,
    entry: Mutex<Entry>,
    /// tokio does not say when a task became ready, so they include any wait for a worker.
    waits: Mutex<Waits>,
    tasks: Mutex<Vec<AbortHandle>>,
}

/// The thread's CPU time, or where the system does not say, the time.
fn cpu_time(shared: &Shared) -> Nanos {
    sys::thread_cpu_time().map_or_else(|| shared.now(), Nanos::from)
}

impl ObservedJob {
    #[inline(never)]
    fn new(shared: &Arc<Shared>, driver: Driver, class: &str, site: Site) -> Arc<Self> {
        let class = shared.tally.as_ref().map(|tally| tally.arrived(class)).unwrap_or_default();
        let entry = Mutex::new(Entry { arrival: shared.now(), class, ..Entry::default() });
        let (shared, tasks) = (Arc::clone(shared), Mutex::default());
        Arc::new_cyclic(|job| Self {
            shared,
            driver,
            key: JOBS.lock().insert(job.clone()),
            site,
            entry,
            waits: Mutex::default(),
            tasks,
        })
    }

    /// Starts a job, if tokio is to schedule it: when the executor only observes, or when the caller's test
    /// has paused tokio's clock.
    #[inline]
    pub(crate) fn if_left_to_tokio(
        shared: &Arc<Shared>,
        job: &JobSpec,
        site: Site,
    ) -> Option<Arc<Self>> {
        let driver = match (shared.tally.is_some(), shared.is_default) {
            (false, false) => None,
            _ if job.is_service => None,
            (false, true) => Driver::if_paused(),
            (true, true) if Driver::of_caller().exists() => Some(Driver::of_caller()),
            (true, _) => Some(shared.driver().clone()),
        };
        driver.map(|driver| Self::new(shared, driver, job.class_name(), site))
    }

    pub(crate) fn current() -> Option<Arc<Self>> {
        running().map(|poll| poll.job)
    }

    /// The times of the calling job. tokio does not say how long it has waited.
    pub(crate) fn times() -> Option<JobTimes> {
        let Running { job, began, .. } = running()?;
        let cpu = job.entry.lock().size + (cpu_time(&job.shared) - began);
        Some(JobTimes { cpu: cpu.into(), waiting: Nanos::ZERO.into(), blocked: Nanos::ZERO.into() })
    }

    /// The jobs of the executor behind `shared` that have not ended.
    pub(crate) fn all_of(shared: &Arc<Shared>) -> Vec<Arc<Self>> {
        let mut jobs = Vec::from_iter(JOBS.lock().iter().filter_map(|(_, job)| job.upgrade()));
        jobs.retain(|job| Arc::ptr_eq(&job.shared, shared));
        jobs
    }

    /// Has `allocate` make a task of this job out of `work`. The job counts as cancelled if its first task is.
    pub(crate) fn add_task<T: 'static, R>(
        self: &Arc<Self>,
        mut work: Work<T>,
        is_closure: bool,
        allocate: impl FnOnce(Work<T>) -> (R, JoinHandle<T>),
    ) -> (R, JoinHandle<T>) {
        let (job, is_lead) = (Arc::clone(self), self.tasks.lock().is_empty());
        job.entry.lock().is_cancelled |= is_lead;
        let own = Arc::new(OnceLock::new());
        let task = Arc::clone(&own);
        let (allocated, handle) = allocate(Box::pin(poll_fn(move |cx| {
            let (_entered, began) = (thread::enter(Arc::clone(&job.shared)), cpu_time(&job.shared));
            let outer =
                CURRENT.replace(Some(Running { job: job.clone(), task: task.clone(), began }));
            let mut end =
                EndOfPoll { outer, start: job.shared.now(), is_closure, finishes_lead: is_lead };
            let poll = work.as_mut().poll(cx);
            // The output of an aborted poll may be partial. The abort wakes the task, which is then cancelled.
            let poll = if is_cancelled() { Poll::Pending } else { poll };
            end.finishes_lead &= poll.is_ready();
            poll
        })));
        let mut tasks = self.tasks.lock();
        if tasks.len() == tasks.capacity() {
            tasks.retain(|task| !task.is_finished());
        }
        tasks.push(own.get_or_init(|| handle.abort_handle()).clone());
        (allocated, handle)
    }

    pub(crate) fn abort(&self) {
        let tasks = self.tasks.lock().clone();
        tasks.iter().for_each(AbortHandle::abort);
    }

    /// Aborts the job, and puts it in the report of a shutdown.
    pub(crate) fn cut_off(&self) {
        self.abort();
        let Entry { arrival, size: cpu, ref class, .. } = *self.entry.lock();
        let job =
            JobReport { order: arrival.get(), class, site: self.site, cpu, is_running: false };
        self.shared.cancel_log.record(0, &job, false);
    }
}

/// Charges the running poll as it returns or unwinds.
struct EndOfPoll {
    outer: Option<Running>,
    start: Nanos,
    is_closure: bool,
    finishes_lead: bool,
}

impl Drop for EndOfPoll {
    fn drop(&mut self) {
        let Some(Running { job, began, .. }) = CURRENT.replace(self.outer.take()) else { return };
        let (cpu, mut entry) = (cpu_time(&job.shared) - began, job.entry.lock());
        metrics::count_as_seen(cpu);
        job.waits.lock().note_poll(entry.arrival, (self.start, job.shared.now()), entry.size);
        entry.size += cpu;
        entry.offloaded += if self.is_closure { cpu } else { Nanos::ZERO };
        entry.longest_poll = entry.longest_poll.max(cpu);
        entry.is_cancelled &= !self.finishes_lead;
    }
}

impl Drop for ObservedJob {
    fn drop(&mut self) {
        let (mut entry, now) = (std::mem::take(self.entry.get_mut()), self.shared.now());
        entry.waits = std::mem::take(&mut self.waits.get_mut().list);
        entry.response = now - entry.arrival;
        entry.waiting = entry.response - entry.size;
        if let Some(tally) = &self.shared.tally {
            tally.ended(entry);
        }
        self.shared.sight.count(1, now);
        JOBS.lock().remove(self.key);
    }
}
