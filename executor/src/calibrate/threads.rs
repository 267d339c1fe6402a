//! Timing copies of a job on OS threads of one core, under the kernel's scheduler.

use std::panic::resume_unwind;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use parking_lot::RwLock;
use quantime_model::ThreadCurve;
use quantime_policies::PolicyError;

use super::closures::{self, Sample, Turns, repeat, unsupported};
use super::cpu::thread_cpu_time;
use crate::clock::ManualClock;
use crate::pinning::PinGuard;

const YIELDS: u32 = 2_000;

pub(super) struct ThreadSampler<'a> {
    pub(super) core: Option<usize>,
    pub(super) clock: Option<&'a ManualClock>,
}

impl ThreadSampler<'_> {
    /// Spends about `time`, in at least five rounds.
    pub(super) fn curve(
        &self,
        job: &(impl Fn(usize) + Sync),
        counts: &[usize],
        time: Duration,
    ) -> Result<ThreadCurve, PolicyError> {
        let mut curve = closures::curve(counts, time, |Sample { copies, warming, calls }| {
            self.time(copies, |slot| repeat(job, slot, warming), |slot| repeat(job, slot, calls))
        })?;
        // A manual clock sees nothing of the kernel.
        if self.clock.is_none() {
            curve.direct_switch_s = self.direct_switch()?.as_secs_f64();
            let turns = Turns::new();
            curve.slice_s = turns.mean_seconds(self.time(2, drop, |slot| turns.spin(slot))?);
        }
        Ok(curve)
    }

    fn direct_switch(&self) -> Result<Duration, PolicyError> {
        let yielding = |_| (0..YIELDS).for_each(|_| thread::yield_now());
        Ok(self.time(2, drop, yielding)? / (2 * YIELDS))
    }

    /// The CPU time that `count` threads take in all for `timed`, which none starts until all have prepared.
    fn time(
        &self,
        count: usize,
        prepare: impl Fn(usize) + Sync,
        timed: impl Fn(usize) + Sync,
    ) -> Result<Duration, PolicyError> {
        // A barrier would hang if a thread panicked, or could not start. Unwinding opens these two.
        let (gate, (preparing, all_prepared)) = (RwLock::new(()), mpsc::channel::<()>());
        let copy = |slot: usize, preparing: mpsc::Sender<()>| {
            let pin = self.core.and_then(PinGuard::new);
            prepare(slot);
            drop(preparing);
            drop(gate.read());
            let start = thread_cpu_time();
            timed(slot);
            Some(thread_cpu_time()? - start?).filter(|_| pin.is_some())
        };
        thread::scope(|scope| {
            let closed = gate.write();
            let spawn = |slot: usize| {
                let preparing = preparing.clone();
                thread::Builder::new().spawn_scoped(scope, move || copy(slot, preparing))
            };
            let threads =
                (0..count).map(spawn).collect::<Result<Vec<_>, _>>().map_err(|error| {
                    let allowed = format!("no more than the system will start: {error}");
                    PolicyError::invalid("number of threads", count, allowed)
                })?;
            drop(preparing);
            // Nothing is sent, so it returns once every sender is dropped.
            _ = all_prepared.recv();
            let start = self.clock.map(|clock| (clock, clock.elapsed()));
            drop(closed);
            let joined = threads.into_iter().map(|thread| thread.join());
            let times = Vec::from_iter(
                joined.map(|time| time.unwrap_or_else(|panic| resume_unwind(panic))),
            );
            match start {
                Some((clock, start)) => Ok(clock.elapsed().saturating_sub(start)),
                None => times.into_iter().sum::<Option<Duration>>().ok_or_else(unsupported),
            }
        })
    }
}
