//! Timing copies of a job that a preemptive executor switches between, in round robin on one core.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use quantime_model::ThreadCurve;
use quantime_policies::PolicyError;

use super::closures::{self, Sample, Turns, repeat, unsupported};
use super::cpu::thread_cpu_time;
use super::sample::joined;
use crate::time::ManualClock;
use crate::{Executor, spawn_sync};

pub(super) struct PreemptedSampler<'a> {
    /// Its cap on long polls is no less than the largest number of copies.
    pub(super) executor: &'a Executor,
    pub(super) clock: Option<&'a ManualClock>,
}

/// Where the CPU time of a sample went.
struct Spent {
    in_copies: Duration,
    /// On the monitor and the spare threads, which pass the core on after each slice.
    between_slices: Duration,
}

impl Spent {
    fn total(&self) -> Duration {
        self.in_copies + self.between_slices
    }
}

impl PreemptedSampler<'_> {
    /// Spends about `time`, in at least five rounds.
    pub(super) fn curve(
        &self,
        job: impl Fn(usize) + Send + Sync + 'static,
        counts: &[usize],
        time: Duration,
    ) -> Result<ThreadCurve, PolicyError> {
        let job = Arc::new(job);
        let call = |copies: usize, calls: u64| {
            let job = Arc::clone(&job);
            self.time(copies, move |slot| repeat(&*job, slot, calls))
        };
        let mut curve = closures::curve(counts, time, |Sample { copies, warming, calls }| {
            call(copies, warming)?;
            Ok(call(copies, calls)?.total())
        })?;
        // Nothing is preempted on a manual clock.
        if self.clock.is_none() {
            let turns = Arc::new(Turns::new());
            let counter = Arc::clone(&turns);
            let spent = self.time(2, move |slot| counter.spin(slot))?;
            curve.direct_switch_s = turns.mean_seconds(spent.between_slices).unwrap_or_default();
            curve.slice_s = turns.mean_seconds(spent.total());
        }
        Ok(curve)
    }

    /// Runs that many `copies` of `body` at once, each as a closure of its own.
    fn time(
        &self,
        copies: usize,
        body: impl Fn(usize) + Clone + Send + 'static,
    ) -> Result<Spent, PolicyError> {
        let own_thread = thread::current().id();
        let copy = |slot: usize| {
            let body = body.clone();
            spawn_sync(move || {
                let start = thread_cpu_time();
                body(slot);
                // A closure for which no thread could be started was not preempted.
                Some(thread_cpu_time()? - start?).filter(|_| thread::current().id() != own_thread)
            })
        };
        let shared = self.executor.handle().shared;
        let now = || self.clock.map_or_else(|| shared.cpu_time(), ManualClock::elapsed);
        let (in_copies, elapsed) = self.executor.block_on(async {
            let start = now();
            let mut times = Vec::with_capacity(copies);
            for handle in Vec::from_iter((0..copies).map(copy)) {
                times.push(joined(handle).await);
            }
            (times.into_iter().sum::<Option<Duration>>(), now().saturating_sub(start))
        });
        if self.clock.is_some() {
            return Ok(Spent { in_copies: elapsed, between_slices: Duration::ZERO });
        }
        if self.executor.core().is_none() || !cfg!(all(target_os = "linux", not(quantime_portable)))
        {
            return Err(unsupported());
        }
        let in_copies = in_copies.ok_or_else(|| {
            PolicyError::invalid("number of threads", copies, "no more than the system will start")
        })?;
        Ok(Spent { in_copies, between_slices: elapsed.saturating_sub(in_copies) })
    }
}
