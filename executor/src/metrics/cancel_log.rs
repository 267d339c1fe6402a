//! The jobs that a shutdown, or the end of a core, has cut off.
//!
//! A shutdown's report is read from here, so that it is true whichever of the two cancels a job.

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;

use crate::scheduler::JobReport;

/// What a [shutdown](crate::Handle::shutdown) had to cancel.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShutdownReport {
    /// The jobs that were unfinished at the deadline, or when the executor was dropped or its
    /// policy panicked. They come core by core, and oldest first.
    pub cancelled: Vec<CancelledJob>,
    /// Those of them that were still in the middle of a poll when the shutdown returned. Each goes on to the
    /// end of that poll, and gives its output if that has finished it.
    pub running: Vec<CancelledJob>,
    /// Whether `cancelled` may lack some, because the shutdown could not be waited for. That is so
    /// only for a [`Background::shutdown`](crate::Background::shutdown) from one of its own tasks.
    pub is_partial: bool,
}

/// A job that a shutdown cut off.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CancelledJob {
    /// Its class.
    pub class: String,
    /// Where it was spawned.
    pub location: &'static Location<'static>,
    /// The CPU time that it had used.
    pub cpu: Duration,
}

impl fmt::Display for ShutdownReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_partial {
            return f.write_str("stopped without waiting, so unfinished jobs are cancelled");
        }
        let describe = |(verb, jobs): (&str, &Vec<CancelledJob>)| {
            let mut counts = BTreeMap::<&str, usize>::new();
            jobs.iter().for_each(|job| *counts.entry(&job.class).or_default() += 1);
            let counts = counts.iter().map(|(class, count)| format!("{count} of class {class:?}"));
            (!jobs.is_empty()).then(|| format!("{verb} {}", Vec::from_iter(counts).join(", ")))
        };
        let lists = [("cancelled", &self.cancelled), ("still running", &self.running)];
        let parts = Vec::from_iter(lists.into_iter().filter_map(describe)).join("; ");
        f.write_str(if parts.is_empty() { "every job finished" } else { &parts })
    }
}

pub(crate) struct CancelLog(Mutex<State>);

#[derive(Default)]
struct State {
    jobs: Vec<Cancelled>,
    /// Each name is kept once, since a dropped executor may log a million jobs that nobody asks about.
    classes: HashSet<Arc<str>>,
    live_cores: usize,
    /// Shutdowns that wait for the last core to end.
    waiters: Vec<Waker>,
}

struct Cancelled {
    /// The job's core, and its order of arrival there.
    rank: (usize, u64),
    class: Arc<str>,
    location: &'static Location<'static>,
    cpu: Duration,
    ended_with_core: bool,
    is_running: bool,
}

impl CancelLog {
    pub(crate) fn new(cores: usize) -> Self {
        Self(Mutex::new(State { live_cores: cores, ..State::default() }))
    }

    /// Where the report of a shutdown that begins now starts.
    pub(crate) fn position(&self) -> usize {
        self.0.lock().jobs.len()
    }

    /// Logs a job of `core`. One that `ended_with_core` is in every later report.
    pub(crate) fn record(&self, core: usize, job: &JobReport<'_>, ended_with_core: bool) {
        let mut state = self.0.lock();
        let class = state.classes.get(job.class).cloned().unwrap_or_else(|| job.class.into());
        state.classes.insert(Arc::clone(&class));
        let (rank, cpu) = ((core, job.order), job.cpu.into());
        state.jobs.push(Cancelled {
            rank,
            class,
            location: job.site,
            cpu,
            ended_with_core,
            is_running: job.is_running,
        });
    }

    /// Notes that a core has dropped all of its futures.
    pub(crate) fn core_ended(&self) {
        let mut state = self.0.lock();
        state.live_cores -= 1;
        let waiters = std::mem::take(&mut state.waiters);
        drop(state);
        waiters.into_iter().for_each(Waker::wake);
    }

    pub(crate) fn poll_all_cores_ended(&self, cx: &Context<'_>) -> Poll<()> {
        let mut state = self.0.lock();
        if state.live_cores == 0 {
            return Poll::Ready(());
        }
        if !state.waiters.iter().any(|waker| waker.will_wake(cx.waker())) {
            state.waiters.push(cx.waker().clone());
        }
        Poll::Pending
    }

    /// The report of a shutdown that began at `position`.
    pub(crate) fn report_since(&self, position: usize) -> ShutdownReport {
        let state = self.0.lock();
        let (earlier, since) = state.jobs.split_at(position);
        let mut jobs =
            Vec::from_iter(earlier.iter().filter(|job| job.ended_with_core).chain(since));
        jobs.sort_by_key(|job| job.rank);
        let describe = |job: &Cancelled| CancelledJob {
            class: job.class.to_string(),
            location: job.location,
            cpu: job.cpu,
        };
        let [cancelled, running] = [false, true].map(|is_running| {
            jobs.iter()
                .filter(|job| job.is_running == is_running)
                .map(|job| describe(job))
                .collect()
        });
        ShutdownReport { cancelled, running, is_partial: false }
    }
}
