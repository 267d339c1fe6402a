//! A graceful shutdown: wait for the jobs, then cancel those that remain.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Duration;

use super::{Core, context};
use crate::{time, yield_now};

/// Looking at intervals keeps any cost of a shutdown off the path of a finishing job.
const LOOK_EVERY: Duration = Duration::from_micros(500);

/// What a [shutdown](crate::Handle::shutdown) had to cancel.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShutdownReport {
    /// The jobs that were unfinished at the deadline, core by core, and oldest first.
    pub cancelled: Vec<CancelledJob>,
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
    pub service: Duration,
}

impl fmt::Display for ShutdownReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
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

/// It runs as a service on each core, so that no job can keep it from that.
pub(crate) async fn drain(within: Duration) -> ShutdownReport {
    let any_job = || context::expect("shutdown", Core::any_job);
    let start = time::now();
    while any_job() {
        let left = within.saturating_sub(time::now() - start);
        if left.is_zero() {
            break;
        }
        time::sleep(left.min(LOOK_EVERY)).await;
    }
    // A destructor may spawn, and a wake from another thread may be on its way, hence the rounds.
    let mut cancelled = BTreeMap::new();
    while any_job() {
        context::expect("shutdown", |core| core.abort_jobs(&mut cancelled));
        yield_now().await;
        let any_here = context::expect("shutdown", |core| core.scheduler.borrow().any_job());
        if !any_here && any_job() {
            time::sleep(LOOK_EVERY).await;
        }
    }
    ShutdownReport { cancelled: cancelled.into_values().collect() }
}

impl Core {
    /// On any core, since a job there may move here, or spawn.
    fn any_job(&self) -> bool {
        let in_pool = self.shared.team.as_ref().map(|team| team.unfinished.load(Relaxed) > 0);
        in_pool.unwrap_or_else(|| self.scheduler.borrow().any_job())
    }

    fn abort_jobs(&self, cancelled: &mut BTreeMap<u64, CancelledJob>) {
        self.scheduler.borrow_mut().fetch_all();
        // Only a task that is ready can be marked.
        let wakers = self.scheduler.borrow().wakers_of_jobs();
        wakers.into_iter().for_each(Waker::wake);
        let marked = self.scheduler.borrow_mut().mark_ready_jobs_aborted();
        for (key, order, job) in marked {
            self.abort(key);
            cancelled.entry(order).or_insert(job);
        }
    }
}
