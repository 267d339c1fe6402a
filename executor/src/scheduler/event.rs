//! What a scheduler tells its listener.

use quantime_policies::{ClassId, JobState, Nanos};

use crate::account::{Times, Wait};

pub(crate) type Listener = Box<dyn FnMut(Event<'_>) + Send>;

/// Each job has one `Arrived`, and then one `Moved` or one `Ended`. A parallel job may end on another
/// core, which it has `Joined`.
#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    Arrived {
        class: ClassId,
        name: &'a str,
    },
    /// Jobs of this class are here that have not just arrived, such as a further part of a parallel job.
    Joined {
        class: ClassId,
        name: &'a str,
    },
    /// `job` is as it was before the poll, and is `None` for a service.
    Polled {
        job: Option<&'a JobState>,
        cpu: Nanos,
        blocked: Nanos,
        is_overrun: bool,
    },
    /// A poll, for the flight recorder. `job` is `None` for a service.
    Traced {
        job: Option<TracedJob>,
        start: Nanos,
        end: Nanos,
        why: TurnEnd,
    },
    /// A job has spent `time` in a blocking call, without the core.
    Blocked {
        class: ClassId,
        time: Nanos,
    },
    /// The job that is about to end was dropped for its deadline or its latency target.
    Shed {
        class: ClassId,
    },
    /// The job goes on on another core, where it arrives again.
    Moved {
        class: ClassId,
    },
    Ended {
        job: &'a JobState,
        cpu: Nanos,
        times: Times,
        waits: &'a [Wait],
        arrival: Nanos,
        now: Nanos,
    },
}

/// Why a job or a service gave up the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TurnEnd {
    /// The turn goes on, after whatever else is due.
    Paused,
    Expired,
    Preempted,
    Yielded,
    Blocked,
    Finished,
    Cancelled,
}

impl TurnEnd {
    /// In the order of their discriminants.
    pub(crate) const ALL: [Self; 7] = [
        Self::Paused,
        Self::Expired,
        Self::Preempted,
        Self::Yielded,
        Self::Blocked,
        Self::Finished,
        Self::Cancelled,
    ];
}

/// A job at the start of a poll.
#[derive(Clone, Copy)]
pub(crate) struct TracedJob {
    pub(crate) class: ClassId,
    pub(crate) order: u64,
    pub(crate) arrival: Nanos,
    /// When its wait for this poll began.
    pub(crate) ready_since: Nanos,
}
