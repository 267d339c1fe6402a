//! Timing copies of a job on OS threads of one core, under the kernel's scheduler.

use std::hint::{black_box, spin_loop};
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::RwLock;
use quantime_model::{SpeedPoint, ThreadCurve};
use quantime_policies::PolicyError;

use super::cpu::thread_cpu_time;
use super::rounds::{LEAST_ROUNDS, MOST_ROUNDS, no_work};
use crate::clock::ManualClock;
use crate::pinning::PinGuard;

/// Several of the kernel's time slices.
const WORK_EACH: Duration = Duration::from_millis(12);
/// Calls are timed in batches of at least this long, so that the clock's cost is lost in them.
const LEAST_BATCH: Duration = Duration::from_millis(1);
const YIELDS: u32 = 2_000;
/// Some tens of time slices.
const SLICE_WATCH: Duration = Duration::from_millis(150);

/// The CPU time of one round of `counts`: each of them, and one copy alone on either side.
pub(super) fn round_time(counts: &[usize]) -> Duration {
    WORK_EACH.mul_f64((counts.iter().sum::<usize>() + counts.len() + 1) as f64)
}

fn unsupported() -> PolicyError {
    let allowed = "Linux, with leave to pin threads, since they must share one core";
    PolicyError::invalid("system for OS threads", std::env::consts::OS, allowed)
}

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
        let repeat = |slot: usize, calls: u64| (0..calls).for_each(|_| job(black_box(slot)));
        let calls = self.calls_in_a_sample(repeat)?;
        let cost = |count: usize| {
            // Copies that share the core start cold whatever they did before. One alone must not.
            let warming = if count == 1 { calls.div_ceil(4) } else { 1 };
            let total = self.time(count, |slot| repeat(slot, warming), |slot| repeat(slot, calls));
            total.map(|total| total.as_secs_f64().max(1e-9) / count as f64)
        };
        let rounds = time.div_duration_f64(round_time(counts)) as usize;
        let mut curve = ThreadCurve::default();
        curve.rounds = rounds.clamp(LEAST_ROUNDS, MOST_ROUNDS);
        let mut ratios = vec![Vec::new(); counts.len()];
        for _ in 0..curve.rounds {
            let mut before = cost(1)?;
            for (&count, ratios) in counts.iter().zip(&mut ratios) {
                let (shared, after) = (cost(count)?, cost(1)?);
                ratios.push(std::mem::replace(&mut before, after).midpoint(after) / shared);
            }
        }
        let points = [(1, vec![1.0])].into_iter().chain(counts.iter().copied().zip(ratios));
        curve.speed = points.map(|(count, ratios)| SpeedPoint::of_rounds(count, ratios)).collect();
        // A manual clock sees nothing of the kernel.
        if self.clock.is_none() {
            curve.direct_switch_s = self.direct_switch()?.as_secs_f64();
            curve.slice_s = self.slice()?.map(|slice| slice.as_secs_f64());
        }
        Ok(curve)
    }

    fn calls_in_a_sample(&self, repeat: impl Fn(usize, u64) + Sync) -> Result<u64, PolicyError> {
        for calls in [1, 1 << 5, 1 << 10, 1 << 15, 1 << 20] {
            // The first call may set things up.
            let time = self.time(1, |slot| repeat(slot, calls), |slot| repeat(slot, calls))?;
            if time >= LEAST_BATCH || (calls == 1 << 20 && !time.is_zero()) {
                return Ok((calls as f64 * WORK_EACH.div_duration_f64(time)).ceil() as u64);
            }
        }
        Err(no_work())
    }

    fn direct_switch(&self) -> Result<Duration, PolicyError> {
        let yielding = |_| (0..YIELDS).for_each(|_| thread::yield_now());
        Ok(self.time(2, drop, yielding)? / (2 * YIELDS))
    }

    /// The mean turn of two busy threads. They ask for no CPU time, as that can end a turn early.
    fn slice(&self) -> Result<Option<Duration>, PolicyError> {
        let (runner, turns) = (AtomicUsize::new(usize::MAX), AtomicU32::new(0));
        let spin = |slot: usize| {
            let start = Instant::now();
            while start.elapsed() < SLICE_WATCH {
                turns.fetch_add((runner.swap(slot, Relaxed) != slot).into(), Relaxed);
                spin_loop();
            }
        };
        let slice = self.time(2, drop, spin)?.checked_div(turns.into_inner());
        Ok(slice.filter(|slice| !slice.is_zero()))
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
