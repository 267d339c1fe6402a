//! How long the clients of one kind of job wait, and how much they ask for.

use super::ages::{BUCKETS, start_of, width_of};
use super::hazards::Hazards;
use crate::Nanos;

/// Each cancellation moves the patience up by at most three times this share, or down by this share.
/// So it settles at the upper quartile, and clients that leave at once do not decide it.
const PATIENCE_STEP: f32 = 0.04;
/// The share of the last estimate of the arrival rate that is kept at each update.
const RATE_KEPT: f32 = 0.6;
/// The overshoot is the mean of about this many turns.
const OVERSHOOT_MEMORY: f32 = 16.0;

/// Its times are in nanoseconds of the CPU time that all jobs have had.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clients {
    patience: Option<f32>,
    /// The arrivals in a nanosecond, and the count of arrivals at its last update.
    rate: Option<f32>,
    counted: u32,
    /// The mean size of a job, as of that update.
    mean_size: f32,
    /// The mean time for which a job runs on past the end of its turn.
    overshoot: f32,
}

impl Clients {
    pub(super) fn patience(&self) -> Option<f32> {
        self.patience
    }

    pub(super) fn rate(&self) -> f32 {
        self.rate.unwrap_or(0.0)
    }

    pub(super) fn mean_size(&self) -> f32 {
        self.mean_size
    }

    pub(super) fn overshoot(&self) -> f32 {
        self.overshoot
    }

    /// Records a turn that `ran` and had this `limit`.
    pub(super) fn turn_ended(&mut self, ran: Nanos, limit: Nanos) {
        if ran >= limit {
            self.overshoot +=
                ((ran - limit).get() as f32 + 1.0 - self.overshoot) / OVERSHOOT_MEMORY;
        }
    }

    /// Records that a client gave up after it had `waited` that long.
    pub(super) fn gave_up(&mut self, waited: f32) {
        let before = self.patience.unwrap_or(waited);
        let [least, most] =
            [1.0 - PATIENCE_STEP, 1.0 + 3.0 * PATIENCE_STEP].map(|step| step * before);
        self.patience = Some(waited.clamp(least, most));
    }

    /// Takes the wrapping count of `arrivals`, and the time since the last call if that is to count.
    pub(super) fn update(&mut self, arrivals: u32, elapsed: Option<f32>, mean_size: f32) {
        let new = arrivals.wrapping_sub(std::mem::replace(&mut self.counted, arrivals)) as f32;
        self.rate = elapsed.map(|elapsed| {
            let latest = new / elapsed;
            self.rate.map_or(latest, |rate| RATE_KEPT * rate + (1.0 - RATE_KEPT) * latest)
        });
        self.mean_size = mean_size;
    }
}

/// Lists each bucket from `first` that starts before the age `limit`, with the chance that a job
/// reaches it and the work that it is expected to do there.
pub(super) fn lifetime(
    hazards: &Hazards,
    first: usize,
    limit: f32,
) -> impl Iterator<Item = (usize, f32, f32)> {
    let buckets =
        (first..BUCKETS).take_while(move |&bucket| (start_of(bucket).get() as f32) < limit);
    buckets.scan(1.0, |alive: &mut f32, bucket| {
        let (reaches, chance) = (*alive, hazards.chance(bucket));
        *alive = (reaches * (1.0 - chance)).max(1e-12);
        Some((bucket, reaches, reaches * width_of(bucket) * (1.0 - chance / 2.0)))
    })
}

/// The mean work that a job in `bucket` has left before the age `limit`.
pub(super) fn work_left(hazards: &Hazards, bucket: usize, limit: f32) -> f32 {
    lifetime(hazards, bucket, limit).map(|(.., work)| work).sum()
}
