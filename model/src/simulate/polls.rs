//! Where in its work a job can give way.

use quantime_policies::Nanos;

/// A preemptive executor runs a poll of this length on a thread of its own.
const LONG_POLL: Nanos = Nanos::from_micros(250);
/// How often that thread looks whether its turn is over.
const TICK: u64 = 800_000;
/// What an executor tells its policy that passing the core to that thread and back has cost.
pub(super) const HAND_OVER: Nanos = Nanos::from_micros(15);

/// The length of a job's polls. It is zero for a job that can give way at any instant.
#[derive(Clone, Copy)]
pub(super) struct Polls(pub(super) Nanos);

impl Polls {
    /// The stretches between the ticks of a preemptible poll.
    pub(super) const TICKS: Self = Self(Nanos::new(TICK));

    #[inline]
    pub(super) fn are_long(self) -> bool {
        self.0 >= LONG_POLL
    }

    /// How long a job must run at `speed` to end the poll that it is in after the time `wanted`.
    ///
    /// A poll ends whenever `work_left`, in nanoseconds, is a whole number of polls.
    #[inline]
    pub(super) fn round_up(self, wanted: Nanos, work_left: f64, speed: f64) -> Nanos {
        if self.0 == Nanos::ZERO {
            return wanted;
        }
        let poll = self.0.get() as f64;
        // Times are rounded, so a poll may have ended up to half a nanosecond late.
        let polls_left =
            ((work_left - (wanted.get() as f64 - 0.5) * speed) / poll).floor().max(0.0);
        Nanos::new(((work_left - polls_left * poll) / speed + 0.5) as u64).max(wanted)
    }
}

/// A preempted turn ends at the tick that is nearest to its `limit`.
pub(super) fn in_ticks(limit: Nanos) -> Nanos {
    Nanos::new((limit.get().saturating_add(TICK / 2) / TICK).max(1) * TICK)
}
