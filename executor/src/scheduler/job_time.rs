//! A clock that runs only while jobs do.

use quantime_policies::Nanos;

/// Less than any real poll. It keeps job time moving even if the clock stands still.
const LEAST_POLL: Nanos = Nanos::new(10);

/// The CPU time that all jobs have used. Services and throttled jobs wait for a point on it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct JobTime(Nanos);

impl JobTime {
    pub(super) const NEVER: Self = Self(Nanos::MAX);

    #[inline]
    pub(super) fn after_poll(self, cpu: Nanos) -> Self {
        self.after(cpu.max(LEAST_POLL))
    }

    #[inline]
    pub(super) fn after(self, span: Nanos) -> Self {
        Self(self.0 + span)
    }

    #[inline]
    pub(super) fn until(self, later: Self) -> Nanos {
        later.0 - self.0
    }
}
