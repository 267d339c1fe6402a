//! Ends a run that cannot finish. It counts steps and virtual time, so a verdict never depends on the machine.

use crate::{ModelError, Workload};

/// The run is looked at once in this many steps. A step is one event, such as an arrival or the end of a turn.
const STEPS_PER_CHECK: u64 = 1 << 17;
/// No run takes more steps than this, plus `STEPS_PER_JOB` for each job that has arrived.
const SPARE_STEPS: u64 = 250_000_000;
const STEPS_PER_JOB: u64 = 100_000;
/// A run has stalled if, from one check to the next, no job leaves and the speed is below this.
const STALLED_SPEED: f64 = 1e-3;
/// A queue is long with more jobs than this for each core.
pub(super) const LONG_QUEUE: u64 = 500;
/// A long queue is judged each time that this many jobs have left each core.
const JOBS_PER_SPAN: u64 = 1_000;
/// A few huge jobs can slow the core for a span or two, but not for this many in a row.
const MOST_SLOW_SPANS: u32 = 4;

/// How far a run has come. Times are in seconds, summed over the cores.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    pub(super) arrived: u64,
    pub(super) left: u64,
    pub(super) busy: f64,
    pub(super) useful: f64,
}

impl Progress {
    fn present(&self) -> u64 {
        self.arrived - self.left
    }

    /// NaN, which is below no limit, if no core was busy in that time.
    fn speed_since(&self, earlier: &Self) -> f64 {
        (self.useful - earlier.useful) / (self.busy - earlier.busy)
    }
}

pub(super) struct Watchdog {
    load: f64,
    /// The speed that a core needs in the long run. A replay is finite, and so needs none.
    needed_speed: f64,
    cores: u64,
    steps: u64,
    last_check: Progress,
    span_start: Progress,
    slow_spans: u32,
}

impl Watchdog {
    /// `lasting_load` is that of the jobs that are never dropped.
    pub(super) fn new(workload: &Workload, lasting_load: f64) -> Self {
        Self {
            load: workload.load(),
            needed_speed: if workload.replayed_jobs().is_some() { 0.0 } else { lasting_load },
            cores: workload.cores() as u64,
            steps: 0,
            last_check: Progress::default(),
            span_start: Progress::default(),
            slow_spans: 0,
        }
    }

    /// Counts a step, and says whether a [`check`](Self::check) is due.
    #[inline]
    pub(super) fn step(&mut self) -> bool {
        self.steps += 1;
        self.steps.is_multiple_of(STEPS_PER_CHECK)
    }

    /// Fails if the run has stalled, is falling behind for good, or has used up its steps.
    #[cold]
    pub(super) fn check(&mut self, now: Progress) -> Result<(), ModelError> {
        let before = std::mem::replace(&mut self.last_check, now);
        let speed = now.speed_since(&before);
        if now.left == before.left && speed < STALLED_SPEED.min(self.load) {
            return Err(self.unstable(speed));
        }
        self.check_queue(now)?;
        if self.steps <= SPARE_STEPS.saturating_add(STEPS_PER_JOB.saturating_mul(now.arrived)) {
            return Ok(());
        }
        let speed = now.useful / now.busy;
        if speed < self.needed_speed.min(1.0) {
            Err(self.unstable(speed))
        } else {
            Err(ModelError::TooManySteps { steps: self.steps, jobs: now.arrived })
        }
    }

    fn check_queue(&mut self, now: Progress) -> Result<(), ModelError> {
        if now.present() <= LONG_QUEUE * self.cores {
            self.span_start = now;
            self.slow_spans = 0;
        } else if now.left - self.span_start.left >= JOBS_PER_SPAN * self.cores {
            let start = std::mem::replace(&mut self.span_start, now);
            let speed = now.speed_since(&start);
            let is_slow = speed < self.needed_speed && now.present() > start.present();
            self.slow_spans = if is_slow { self.slow_spans + 1 } else { 0 };
            if self.slow_spans == MOST_SLOW_SPANS {
                return Err(self.unstable(speed));
            }
        }
        Ok(())
    }

    fn unstable(&self, capacity: f64) -> ModelError {
        ModelError::Unstable { load: self.load, capacity, largest_stable_cap: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict on ten jobs that never end, on a core that works at `speed`.
    fn verdict(speed: f64) -> ModelError {
        let workload = Workload::new("exp:1ms".parse().unwrap(), 0.5).unwrap();
        let mut watchdog = Watchdog::new(&workload, 0.5);
        let check = |count: u32| {
            watchdog.steps += STEPS_PER_CHECK;
            let busy = f64::from(count);
            watchdog.check(Progress { arrived: 10, left: 0, busy, useful: busy * speed }).err()
        };
        (1..2_000).find_map(check).expect("the steps run out")
    }

    #[test]
    fn a_run_that_uses_up_its_steps_is_unstable_only_if_it_is_too_slow() {
        assert!(matches!(verdict(0.25), ModelError::Unstable { capacity: 0.25, .. }));
        let ModelError::TooManySteps { steps, jobs: 10 } = verdict(1.0) else { panic!() };
        assert_eq!(steps, 251_000_000_u64.next_multiple_of(STEPS_PER_CHECK));
    }
}
