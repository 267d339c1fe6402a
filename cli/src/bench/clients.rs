//! The clients of a run, which send the jobs and abort those that outlast their patience.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quantime_policies::Nanos;

use super::plan::Plan;
use super::runtime::{Abort, Runtime};

/// Call its methods with the ledger unlocked, since a job that is dropped locks the ledger.
pub struct Clients {
    plan: Plan,
    has_time_limits: bool,
    /// The first time in `waiting`, in nanoseconds, so that a step takes no lock.
    next_give_up: AtomicU64,
    sent: Mutex<Sent>,
}

#[derive(Default)]
struct Sent {
    /// By the time at which the client gives up, and the job's index. The job may have ended.
    waiting: BTreeMap<(Nanos, usize), Abort>,
    refused: Vec<usize>,
}

impl Clients {
    pub fn new(plan: &Plan) -> Self {
        Self {
            plan: plan.clone(),
            has_time_limits: plan.workload.has_time_limits(),
            next_give_up: AtomicU64::new(u64::MAX),
            sent: Mutex::default(),
        }
    }

    /// Starts `job`, which has this `index` in the plan.
    pub fn send(
        &self,
        runtime: &impl Runtime,
        index: usize,
        job: impl Future<Output = ()> + Send + 'static,
    ) {
        let planned = &self.plan.jobs[index];
        if !self.has_time_limits {
            return runtime.spawn(planned, job);
        }
        // A refusal may end the run, so the lock makes `refused` wait until it has been noted.
        let mut sent = self.sent.lock();
        let Some(abort) = runtime.submit(planned, job) else { return sent.refused.push(index) };
        if let Some(patience) = self.plan.workload.classes()[planned.class].patience {
            let time = planned.arrival + patience.into();
            sent.waiting.insert((time, index), abort);
            self.next_give_up.fetch_min(time.get(), Relaxed);
        }
    }

    /// Aborts the jobs whose clients have given up by `now`. Running jobs call it after each step.
    #[inline]
    pub fn give_up(&self, now: Nanos) {
        while now.get() >= self.next_give_up.load(Relaxed) {
            let Some(abort) = self.take_due(now) else { return };
            abort();
        }
    }

    fn take_due(&self, now: Nanos) -> Option<Abort> {
        let waiting = &mut self.sent.lock().waiting;
        let abort = waiting.first_entry().filter(|first| first.key().0 <= now)?.remove();
        let next = waiting.first_key_value().map_or(Nanos::MAX, |((time, _), _)| *time);
        self.next_give_up.store(next.get(), Relaxed);
        Some(abort)
    }

    /// The indices of the jobs that were refused, in order.
    pub fn refused(&self) -> Vec<usize> {
        let mut refused = self.sent.lock().refused.clone();
        refused.sort_unstable();
        refused
    }
}
