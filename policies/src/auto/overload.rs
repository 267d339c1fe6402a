//! Telling whether more work arrives than the core can do.
//!
//! That is so exactly when clients give up on more work than the core's idle time would have held.
//! So the *excess* grows by the work of each job that is lost, and shrinks by idle time. An overload
//! begins when the excess is half as long as the clients' patience, and ends when it is gone.

use crate::Nanos;

/// The excess grows to at most this many times the patience, which bounds how long an overload is remembered.
const MOST_EXCESS: f32 = 3.0;
/// The excess also shrinks by this share of busy time, or one loss would count for as long as the core is busy.
const DECAY: f32 = 0.02;

/// Its times are in nanoseconds.
#[derive(Clone, Debug, Default)]
pub(super) struct Overload {
    excess: f32,
    is_on: bool,
    /// The patience of the last job that was lost.
    patience: f32,
    last_pick: Option<LastPick>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct LastPick {
    pub(super) now: Nanos,
    /// The CPU time that all jobs had had.
    pub(super) served: Nanos,
    pub(super) left_queue_empty: bool,
    /// The job was late already, so its turn is as good as idle time.
    pub(super) was_late: bool,
    /// The index of the job's kind, and how long its turn was to last.
    pub(super) kind: u16,
    pub(super) limit: Nanos,
}

impl Overload {
    /// Whether jobs have been lost lately. Until then, nothing here needs to be called.
    #[inline]
    pub(super) fn is_suspected(&self) -> bool {
        self.excess > 0.0
    }

    #[inline]
    pub(super) fn is_on(&self) -> bool {
        self.is_on
    }

    pub(super) fn patience(&self) -> f32 {
        self.patience
    }

    /// Counts a job that needed that much more `work`, and whose client had this `patience`.
    pub(super) fn job_lost(&mut self, work: f32, patience: f32) {
        self.excess = self.excess.max((self.excess + work).min(MOST_EXCESS * patience));
        self.is_on |= self.excess >= patience / 2.0;
        self.patience = patience;
    }

    /// Counts the idle time since the last pick, which it gives. Call it before each pick.
    pub(super) fn pass_time(&mut self, now: Nanos, served: Nanos) -> Option<LastPick> {
        let last = self.last_pick.take()?;
        let ran = served - last.served;
        let idle = if last.left_queue_empty { now - last.now - ran } else { Nanos::ZERO };
        let spare = if last.was_late { idle + ran } else { idle };
        self.excess = (self.excess - spare.get() as f32 - DECAY * ran.get() as f32).max(0.0);
        self.is_on &= self.is_suspected();
        Some(last)
    }

    /// Notes that cancellations have taken the last queued job.
    pub(super) fn queue_emptied(&mut self) {
        if let Some(last) = &mut self.last_pick {
            last.left_queue_empty = true;
        }
    }

    pub(super) fn picked(&mut self, pick: LastPick) {
        self.last_pick = Some(pick);
    }
}
