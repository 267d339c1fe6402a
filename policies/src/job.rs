//! What a policy may know about a job.

use std::num::NonZeroU32;
use std::panic::Location;

use crate::Nanos;

/// Names a job while it lives.
///
/// Ids are small, so they can index a vector, and are reused once a job has
/// [left](crate::Policy::left).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(u32);

impl JobId {
    /// The id with this index.
    #[inline]
    pub const fn new(index: u32) -> Self {
        Self(index)
    }

    /// The id as an index.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// Names a class of jobs. Ids count up from [`DEFAULT`](Self::DEFAULT), and are never reused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClassId(u16);

impl ClassId {
    /// The class of jobs that were given none. Its name is `default`.
    pub const DEFAULT: Self = Self(0);

    /// The id with this index.
    #[inline]
    pub const fn new(index: u16) -> Self {
        Self(index)
    }

    /// The id as an index.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A part of a class whose sizes are learned apart: the method of an HTTP request.
///
/// The variants of a class share all that is declared for it. They are few, since clients choose them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Variant {
    /// GET, HEAD, a gRPC call, or a job that is no request.
    #[default]
    Default,
    /// POST.
    Post,
    /// PUT.
    Put,
    /// PATCH.
    Patch,
    /// DELETE.
    Delete,
    /// Any other method.
    Other,
}

impl Variant {
    /// What follows the name of the class in a report.
    pub(crate) fn suffix(self) -> &'static str {
        ["", ", POST", ", PUT", ", PATCH", ", DELETE", ", other methods"][self as usize]
    }
}

/// Names a job in the backlog that a latency target is checked against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReservationId {
    index: NonZeroU32,
    /// Tells apart the jobs that have had that index. Its lowest bit is `waits_first`.
    generation: u32,
}

impl ReservationId {
    pub(crate) fn new(index: usize) -> Self {
        Self { index: NonZeroU32::MIN.saturating_add(index as u32), generation: 0 }
    }

    pub(crate) fn index(self) -> usize {
        self.index.get() as usize - 1
    }

    /// The id of the next job to have this index.
    pub(crate) fn successor(self) -> Self {
        Self { generation: (self.generation | 1).wrapping_add(1), ..self }
    }

    pub(crate) fn waiting_first(self, waits_first: bool) -> Self {
        Self { generation: self.generation | u32::from(waits_first), ..self }
    }

    /// Whether jobs like this one begin with a wait that is longer than their work.
    pub(crate) fn waits_first(self) -> bool {
        self.generation & 1 == 1
    }
}

/// A job as it stands at the time of a call.
///
/// Nothing in it changes while the job is queued, so a key computed in
/// [`enqueue`](crate::Policy::enqueue) can be computed again in
/// [`remove`](crate::Policy::remove).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct JobState {
    /// Which job this is.
    pub id: JobId,
    /// The job's number in the order of arrival. It is unique, and smaller for an older job.
    pub order: u64,
    /// The job's class.
    pub class: ClassId,
    /// How long it has held the core: its CPU time, and any time in blocking calls.
    #[doc(alias = "attained_service")]
    pub age: Nanos,
    /// The CPU time that its owner expects it to need in all. It may be wrong.
    pub size: Option<Nanos>,
    /// When it should be done, on the clock that [`pick`](crate::Policy::pick) is given.
    pub deadline: Option<Nanos>,
    /// A hint of its size in its owner's own unit.
    pub units: Option<u64>,
    /// Where it was spawned. It is given on [arrival](crate::Cause::Arrived), and until the job is first picked.
    #[doc(alias = "location")]
    pub site: Option<&'static Location<'static>>,
    /// Its variant of the class. It is given for as long as `site` is.
    pub variant: Variant,
    /// Whether it was cut off, so that its age is not its size. It is given only to [`left`](crate::Policy::left).
    pub is_cancelled: bool,
    /// Whether the job is migrating between cores. While `site` is given, it means that the job has
    /// come from another core. In `left`, it means that the job is going to one.
    #[doc(alias = "migrating")]
    pub is_moving: bool,
    /// Whether it waits only for a limit on started jobs or long polls, and so is still part of the
    /// backlog. It is given only to [`blocked`](crate::Policy::blocked).
    pub awaits_permit: bool,
    /// Whether the job's tasks may run on several cores at once. It can turn on while the job runs.
    ///
    /// Each of those cores' policies then has the job, and `age` is its time on all of them. So `age`
    /// may grow by more than a turn, and while the job is blocked. On a further core it arrives as
    /// [moving](Self::is_moving), with an `order` that ranks it by its first arrival. It leaves every
    /// core but the last as moving too.
    pub is_parallel: bool,
    /// It is set for a job that was admitted under a latency target, for as long as `site` is given. It is
    /// also given to `blocked`, if the job awaits a permit and none of its code has run.
    #[doc(hidden)]
    pub reservation: Option<ReservationId>,
}

impl JobState {
    /// A new job of the default class, with no size hint or deadline.
    #[inline]
    pub const fn new(id: JobId, order: u64) -> Self {
        Self {
            id,
            order,
            class: ClassId::DEFAULT,
            age: Nanos::ZERO,
            size: None,
            deadline: None,
            units: None,
            site: None,
            variant: Variant::Default,
            is_cancelled: false,
            is_moving: false,
            awaits_permit: false,
            is_parallel: false,
            reservation: None,
        }
    }
}
