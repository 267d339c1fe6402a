//! How fast jobs pass their checkpoints with a warm cache, and how much that varies.

/// A checkpoint rate is the mean over about this many nanoseconds of warm turns.
const RATE_MEMORY: f32 = 10e6;
/// A checkpoint rate is trusted after this many nanoseconds of warm turns.
const MIN_RATE_SAMPLE: f32 = 200e3;
/// A slowdown is no loss unless it exceeds this many times the noise, or else `MAX_SLACK`.
const SLACK_PER_NOISE: f32 = 4.0;
const MAX_SLACK: f32 = 0.05;
/// The noise is the mean over up to this many nanoseconds of warm turns, so that it spans many jobs.
const NOISE_MEMORY: f32 = 1e9;

/// Decaying sums of CPU time and checkpoints over the warm turns of one kind of job.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct CheckpointRate {
    time: f32,
    checkpoints: f32,
}

impl CheckpointRate {
    pub(super) fn is_trusted(&self) -> bool {
        self.time >= MIN_RATE_SAMPLE
    }

    /// Returns the nanoseconds that this many `checkpoints` take in a warm turn.
    pub(super) fn time_for(&self, checkpoints: f32) -> f32 {
        checkpoints * self.time / self.checkpoints
    }

    pub(super) fn add_warm_turn(&mut self, time: f32, checkpoints: f32) {
        let kept = RATE_MEMORY / (RATE_MEMORY + time);
        self.time = self.time * kept + time;
        self.checkpoints = self.checkpoints * kept + checkpoints;
    }
}

/// The mean share by which the warm turns of one core miss their rates. It comes from changes in the
/// core's speed, and from uneven checkpoints.
#[derive(Clone, Copy, Debug)]
pub(super) struct Noise {
    mean: f32,
    /// The nanoseconds that it is the mean of.
    memory: f32,
}

impl Default for Noise {
    fn default() -> Self {
        Self { mean: MAX_SLACK / SLACK_PER_NOISE, memory: MIN_RATE_SAMPLE }
    }
}

impl Noise {
    /// Call it before the turn is added to the `rate`.
    pub(super) fn add_warm_turn(&mut self, rate: &CheckpointRate, time: f32, checkpoints: f32) {
        if rate.is_trusted() {
            // A turn may start and end between checkpoints, so its count may be off by one.
            let miss = (time - rate.time_for(checkpoints)).abs() - rate.time_for(1.0);
            self.mean += (miss.min(time).max(1.0) - self.mean * time) / (self.memory + time);
            self.memory = (self.memory + time).min(NOISE_MEMORY);
        }
    }

    /// Call it for a cold turn that may belong to a slow spell of the core. If no slack would cover the
    /// turn, the slack goes to its limit, which soon works off the time that the spell seemed to lose.
    pub(super) fn suspect_spell(&mut self, rate: &CheckpointRate, time: f32, checkpoints: f32) {
        if time > rate.time_for(checkpoints + 1.0) * (1.0 + MAX_SLACK) {
            self.mean = self.mean.max(2.0 * MAX_SLACK / SLACK_PER_NOISE);
        }
    }

    /// Returns the share by which a turn may be slower than its rate, and not count as a loss.
    pub(super) fn slack(&self) -> f32 {
        (SLACK_PER_NOISE * self.mean).min(MAX_SLACK)
    }

    /// Returns 1 if there is no noise, down to 0 if the slack is at its limit.
    pub(super) fn evenness(&self) -> f32 {
        1.0 - self.slack() / MAX_SLACK
    }
}
