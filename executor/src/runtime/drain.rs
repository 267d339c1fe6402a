//! A graceful shutdown: wait for the jobs, then cancel those that remain.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Duration;

use super::{Core, Intake, context};
use crate::remote::Cancelled;
use crate::{Handle, time, yield_now};

/// Looking at intervals keeps any cost of a shutdown off the path of a finishing job.
const LOOK_EVERY: Duration = Duration::from_micros(500);
/// A round cancels every job that exists. A service may start new ones for ever, so rounds are few.
const MOST_ROUNDS: usize = 8;

/// What a [shutdown](crate::Handle::shutdown) had to cancel.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShutdownReport {
    /// The jobs that were unfinished at the deadline, or when the executor was dropped or its
    /// policy panicked. They come core by core, and oldest first.
    pub cancelled: Vec<CancelledJob>,
    /// Whether `cancelled` may lack some, because the shutdown could not be waited for. That is so
    /// only for a [`Background::shutdown`](crate::Background::shutdown) from one of its own tasks.
    pub is_partial: bool,
}

impl ShutdownReport {
    pub(crate) fn of(jobs: Vec<Cancelled>) -> Self {
        let describe = |Cancelled { job, location }: Cancelled| CancelledJob {
            class: job.class.to_string(),
            location,
            cpu: job.cpu.into(),
        };
        Self { cancelled: jobs.into_iter().map(describe).collect(), is_partial: false }
    }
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
        if self.cancelled.is_empty() {
            return f.write_str("every job finished");
        }
        let mut counts = BTreeMap::<&str, usize>::new();
        for job in &self.cancelled {
            *counts.entry(&job.class).or_default() += 1;
        }
        let counts = counts.iter().map(|(class, count)| format!("{count} of class {class:?}"));
        write!(f, "cancelled {}", Vec::from_iter(counts).join(", "))
    }
}

/// It runs as a service of the first core, so that no job can keep it from that.
pub(crate) async fn drain(within: Duration) {
    let any_job = || context::expect("shutdown", Core::any_job);
    let start = time::now();
    while any_job() {
        let left = within.saturating_sub(time::now() - start);
        if left.is_zero() {
            break;
        }
        time::sleep(left.min(LOOK_EVERY)).await;
    }
    // A job may be on its way to a core whose turn has passed, hence the rounds.
    let handle = Handle::current();
    for _ in 0..MOST_ROUNDS {
        if !any_job() {
            return;
        }
        let cores = (1..handle.cores())
            .map(|core| handle.serve_on(core, Location::caller(), cancel_jobs()));
        for core in Vec::from_iter(cores) {
            // A core that is gone has logged its own jobs.
            let _ = core.await;
        }
        // This core goes last, so that its services start no job before the next look.
        cancel_jobs().await;
    }
}

/// Cancels the jobs of the current core, and waits until they have been dropped.
async fn cancel_jobs() {
    let last = context::expect("shutdown", |core| {
        core.scheduler.borrow_mut().fetch_all();
        core.scheduler.borrow().last_order()
    });
    while context::expect("shutdown", |core| core.abort_jobs_up_to(last)) {
        yield_now().await;
    }
}

impl Core {
    /// On any core, since a job there may move here, or spawn.
    fn any_job(&self) -> bool {
        let in_pool = self.shared.team.as_ref().map(|team| team.unfinished.load(Relaxed) > 0);
        in_pool.unwrap_or_else(|| self.scheduler.borrow().any_job())
    }

    /// Aborts every job here, and says whether any is left that arrived no later than `last`.
    fn abort_jobs_up_to(&self, last: u64) -> bool {
        self.scheduler.borrow_mut().fetch_all();
        // Only a task that is ready can be marked.
        let wakers = self.scheduler.borrow().wakers_of_jobs();
        wakers.into_iter().for_each(Waker::wake);
        let (marked, cancelled) = self.scheduler.borrow_mut().mark_ready_jobs_aborted();
        self.shared.cancelled.shutdown_cancelled(cancelled);
        marked.into_iter().for_each(|key| self.abort(key));
        // A destructor that restarts its job would otherwise keep the shutdown going for ever.
        self.intake.set(Intake::ServicesOnly);
        self.cancel_aborted();
        self.intake.set(Intake::Open);
        self.scheduler.borrow_mut().any_job_up_to(last)
    }
}
