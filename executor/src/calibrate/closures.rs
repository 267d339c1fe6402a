//! What the calibrations of a closure share, whether the kernel or an executor does the switching.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use quantime_model::ThreadCurve;
use quantime_policies::PolicyError;

use super::rounds::{LEAST_ROUNDS, MOST_ROUNDS, no_work, points, round};

/// Several of the kernel's time slices.
const WORK_EACH: Duration = Duration::from_millis(12);
/// Calls are timed in batches of at least this long, so that the clock's cost is lost in them.
const LEAST_BATCH: Duration = Duration::from_millis(1);
/// Some tens of time slices.
const SLICE_WATCH: Duration = Duration::from_millis(150);

/// The CPU time of one round of `counts`: each of them, and one copy alone on either side.
pub(super) fn round_time(counts: &[usize]) -> Duration {
    WORK_EACH.mul_f64((counts.iter().sum::<usize>() + counts.len() + 1) as f64)
}

/// The error for a system on which the copies cannot be held on one core.
pub(super) fn unsupported() -> PolicyError {
    let allowed = "Linux, with leave to pin threads, since they must share one core";
    PolicyError::invalid("system for OS threads", std::env::consts::OS, allowed)
}

pub(super) fn repeat(job: &impl Fn(usize), slot: usize, calls: u64) {
    (0..calls).for_each(|_| job(black_box(slot)));
}

/// One timing of some copies of a job that share a core.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub(super) copies: usize,
    /// The calls that each copy makes before any is timed.
    pub(super) warming: u64,
    /// The timed calls of each copy.
    pub(super) calls: u64,
}

/// Measures s(n) for about `budget`, in at least five rounds. `time` gives a sample's CPU time.
pub(super) fn curve(
    counts: &[usize],
    budget: Duration,
    time: impl Fn(Sample) -> Result<Duration, PolicyError>,
) -> Result<ThreadCurve, PolicyError> {
    let calls = calls_in_a_sample(&time)?;
    let cost = |copies: usize| {
        // Copies that share the core start cold whatever they did before. One alone must not.
        let warming = if copies == 1 { calls.div_ceil(4) } else { 1 };
        let total = time(Sample { copies, warming, calls });
        total.map(|total| total.as_secs_f64().max(1e-9) / copies as f64)
    };
    let rounds = budget.div_duration_f64(round_time(counts)) as usize;
    let mut curve = ThreadCurve::default();
    curve.rounds = rounds.clamp(LEAST_ROUNDS, MOST_ROUNDS);
    let rounds = (0..curve.rounds).map(|_| round(counts, cost));
    curve.speed = points(counts, &rounds.collect::<Result<Vec<_>, _>>()?);
    Ok(curve)
}

fn calls_in_a_sample(
    time: impl Fn(Sample) -> Result<Duration, PolicyError>,
) -> Result<u64, PolicyError> {
    for calls in [1, 1 << 5, 1 << 10, 1 << 15, 1 << 20] {
        // The first call may set things up.
        let time = time(Sample { copies: 1, warming: calls, calls })?;
        if time >= LEAST_BATCH || (calls == 1 << 20 && !time.is_zero()) {
            return Ok((calls as f64 * WORK_EACH.div_duration_f64(time)).ceil() as u64);
        }
    }
    Err(no_work())
}

/// Counts the turns that busy threads get on one core.
pub(super) struct Turns {
    runner: AtomicUsize,
    count: AtomicU32,
}

impl Turns {
    pub(super) fn new() -> Self {
        Self { runner: AtomicUsize::new(usize::MAX), count: AtomicU32::new(0) }
    }

    /// Keeps this thread busy for a while. It asks for no CPU time, as that can end a turn early.
    pub(super) fn spin(&self, slot: usize) {
        let start = Instant::now();
        while start.elapsed() < SLICE_WATCH {
            self.count.fetch_add((self.runner.swap(slot, Relaxed) != slot).into(), Relaxed);
            spin_loop();
        }
    }

    /// The seconds of `total` that fall to each turn, if any do.
    pub(super) fn mean_seconds(&self, total: Duration) -> Option<f64> {
        let mean = total.checked_div(self.count.load(Relaxed));
        mean.filter(|mean| !mean.is_zero()).map(|mean| mean.as_secs_f64())
    }
}
