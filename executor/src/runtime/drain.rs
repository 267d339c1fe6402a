//! A graceful shutdown: wait for the jobs, then cancel those that remain.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Duration;

use super::{Core, context};
use crate::{Handle, time, yield_now};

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
    pub cpu: Duration,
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

/// It runs as a service of the first core, so that no job can keep it from that.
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
    // A destructor may spawn, and a task may be on its way between threads, hence the rounds.
    let (handle, mut cancelled) = (Handle::current(), BTreeMap::new());
    let abort_jobs = || context::expect("shutdown", Core::abort_jobs);
    let mut is_broken = false;
    while any_job() && !is_broken {
        let others = 1..handle.cores();
        let others = others
            .map(|core| handle.serve_on(core, Location::caller(), async move { abort_jobs() }));
        let (others, mut round) = (Vec::from_iter(others), abort_jobs());
        for other in others {
            // The jobs of a core that is gone are never counted as ended.
            round.extend(other.await.inspect_err(|_| is_broken = true).unwrap_or_default());
        }
        for (place, job) in round {
            cancelled.entry(place).or_insert(job);
        }
        yield_now().await;
    }
    ShutdownReport { cancelled: cancelled.into_values().collect() }
}

impl Core {
    /// On any core, since a job there may move here, or spawn.
    fn any_job(&self) -> bool {
        let in_pool = self.shared.team.as_ref().map(|team| team.unfinished.load(Relaxed) > 0);
        in_pool.unwrap_or_else(|| self.scheduler.borrow().any_job())
    }

    /// Gives each with its core and its place in the order of arrival there.
    fn abort_jobs(&self) -> Vec<((usize, u64), CancelledJob)> {
        self.scheduler.borrow_mut().fetch_all();
        // Only a task that is ready can be marked.
        let wakers = self.scheduler.borrow().wakers_of_jobs();
        wakers.into_iter().for_each(Waker::wake);
        let marked = self.scheduler.borrow_mut().mark_ready_jobs_aborted();
        marked.iter().for_each(|&(key, ..)| self.abort(key));
        marked.into_iter().map(|(_, order, job)| ((self.index, order), job)).collect()
    }
}
