//! How far a job has come through its stretches and its waits.

use quantime_policies::Nanos;

use crate::Wait;

/// When a wait ends, and its number, so that waits that end together do so in the order in which they began.
pub(super) type Wake = (Nanos, u64);

pub(super) struct Stretches {
    /// The waits that have not begun, from the last.
    waits: Vec<Wait>,
    /// The work of the stretches that have not begun.
    pub(super) work_later: Nanos,
    /// It is set while the job waits.
    pub(super) wake: Option<Wake>,
}

impl Stretches {
    pub(super) fn new(size: Nanos, waits: &[Wait]) -> Self {
        Self { waits: waits.iter().rev().copied().collect(), work_later: size, wake: None }
    }

    /// Begins the next stretch, and gives its work.
    pub(super) fn next_stretch(&mut self) -> Nanos {
        let wanted = self.waits.last().map_or(Nanos::MAX, |wait| Nanos::from_seconds(wait.stretch));
        let work = wanted.min(self.work_later);
        self.work_later = self.work_later - work;
        work
    }

    /// Begins the next wait, and gives its length in seconds.
    pub(super) fn next_wait(&mut self) -> Option<f64> {
        self.waits.pop().map(|wait| wait.length)
    }
}
