//! How long the stretches of one kind of job are. A stretch lasts from a wake to the next wait.

use super::ages::bucket_of;
use super::hazards::Hazards;
use super::ranks::Ranks;
use crate::Nanos;

/// Any stretch may free things as it starts, so each gets a trial as long as a turn of round robin.
pub(super) const TRIAL: Nanos = Nanos::from_micros(100);
/// Each trial moves the estimate of their length by at most this factor, so it settles at the median.
const TRIAL_STEP: f32 = 1.25;

#[derive(Clone, Debug)]
pub(super) struct Lengths {
    hazards: Hazards,
    ranks: Ranks,
    /// The nanoseconds that a trial really takes, since a job cannot stop at any moment.
    trial: f32,
}

impl Default for Lengths {
    fn default() -> Self {
        Self { hazards: Hazards::default(), ranks: Ranks::new(1.0), trial: TRIAL.get() as f32 }
    }
}

impl Lengths {
    /// Counts a stretch that has ended at this `length`.
    pub(super) fn ended(&mut self, length: Nanos) {
        self.hazards.passed(0, bucket_of(length));
        self.hazards.ended(bucket_of(length));
    }

    /// Counts a turn that `ran` until its stretch had this `length`.
    pub(super) fn turn_ended(&mut self, length: Nanos, ran: Nanos, was_prompt: bool) {
        if length - ran < TRIAL && length >= TRIAL {
            // An ordinary turn may be longer than a trial would have been, so it is only an upper bound.
            let most = if was_prompt { self.trial * TRIAL_STEP } else { self.trial };
            self.trial = (length.get() as f32).clamp(self.trial / TRIAL_STEP, most);
        }
    }

    pub(super) fn update(&mut self) {
        self.hazards.merge_new_counts();
        self.ranks.update(&self.hazards, 1.0);
    }

    /// Returns the nanoseconds by which a stretch of this `length` ranks, and the length until which that holds.
    pub(super) fn outlook(&self, length: Nanos) -> (f32, Nanos) {
        let bucket = bucket_of(length);
        let time = self.ranks.at(bucket).time;
        if length < TRIAL && self.trial < time {
            (self.trial, TRIAL)
        } else {
            (time, self.ranks.holds_until(bucket))
        }
    }
}
