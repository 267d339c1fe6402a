//! The jobs that a shutdown, or the end of a core, has cut off.
//!
//! A shutdown's report is read from here, so that it is true whichever of the two cancels a job.

use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;
use quantime_policies::Nanos;

/// A job, as far as its core knows it without one of its tasks in hand.
#[derive(Clone)]
pub(crate) struct Unfinished {
    pub(crate) core: usize,
    /// Its place in the order of arrival on that core.
    pub(crate) order: u64,
    pub(crate) class: Arc<str>,
    pub(crate) cpu: Nanos,
}

/// A job that was cut off, and where it was spawned.
#[derive(Clone)]
pub(crate) struct Cancelled {
    pub(crate) job: Unfinished,
    pub(crate) location: &'static Location<'static>,
}

impl Unfinished {
    pub(crate) fn at(self, location: &'static Location<'static>) -> Cancelled {
        Cancelled { job: self, location }
    }
}

pub(crate) struct CancelLog(Mutex<State>);

#[derive(Default)]
struct State {
    by_shutdown: Vec<Cancelled>,
    by_end_of_core: Vec<Cancelled>,
    live_cores: usize,
    /// Shutdowns that wait for the last core to end.
    waiters: Vec<Waker>,
}

impl CancelLog {
    pub(super) fn new(cores: usize) -> Self {
        Self(Mutex::new(State { live_cores: cores, ..State::default() }))
    }

    /// Where the report of a shutdown that begins now starts.
    pub(crate) fn position(&self) -> usize {
        self.0.lock().by_shutdown.len()
    }

    pub(crate) fn shutdown_cancelled(&self, jobs: Vec<Cancelled>) {
        self.0.lock().by_shutdown.extend(jobs);
    }

    /// A core has dropped all of its futures, which cut off these `jobs`.
    pub(crate) fn core_ended(&self, jobs: Vec<Cancelled>) {
        let mut state = self.0.lock();
        state.by_end_of_core.extend(jobs);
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

    /// What shutdowns have cut off from `position` on, and all that ended with their cores.
    /// They come core by core, and oldest first.
    pub(crate) fn since(&self, position: usize) -> Vec<Cancelled> {
        let state = self.0.lock();
        let mut jobs = [&state.by_shutdown[position..], &state.by_end_of_core].concat();
        jobs.sort_by_key(|Cancelled { job, .. }| (job.core, job.order));
        jobs
    }
}
