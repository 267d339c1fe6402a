//! What the cores share of a parallel job, which is one that has given out a `JobHandle`.
//!
//! Each core that holds any of the job's tasks has a *part* of it, which its policy takes for a job.
//!
//! 1. Each part, and each task that is on its way to one, counts as a holder of the account.
//! 2. A part adds each of its turns to the shared age, and takes the total as its own age. That is one
//!    atomic addition, so each turn covers a span of the age that no other does.
//! 3. A part that has no task left adds its other times, and stops holding the account.
//! 4. The last holder ends the job, and sees every part's times. No holder can be added after that,
//!    so a later task is never given to a job that has been counted as ended.

mod waits;

use std::ops::Add;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::{Arc, OnceLock, atomic};

use parking_lot::Mutex;
use quantime_policies::Nanos;

pub(crate) use self::waits::{Wait, Waits};
use crate::admission::Permits;
use crate::job_spec::{JobSpec, Site};
use crate::primitives::{AtomicU32, AtomicU64, AtomicUsize};

const ABORTED: u32 = 1;
const SHED: u32 = 1 << 1;
const LEAD_CANCELLED: u32 = 1 << 2;
const REPORTED: u32 = 1 << 3;

/// Why all the tasks of a job are cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CutOff {
    Aborted,
    /// A policy has given up on its deadline.
    Shed,
}

/// Where and when a job first arrived.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) site: Site,
    pub(crate) arrival: Nanos,
    /// The core on which it became parallel, and its number in the order of arrival there.
    pub(crate) core: usize,
    pub(crate) order: u64,
}

/// The times of a job, or of some of its parts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Times {
    /// In blocking calls that held the core, and so are part of the age.
    pub(crate) blocked: Nanos,
    pub(crate) blocked_off_core: Nanos,
    pub(crate) waiting: Nanos,
    /// The longest stretch with no await point. It is measured only for a recorder.
    pub(crate) longest_poll: Nanos,
}

impl Times {
    /// The part of `waiting` that was spent in blocking calls, on any thread.
    pub(crate) fn in_calls(self) -> Nanos {
        self.blocked + self.blocked_off_core
    }
}

impl Add for Times {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            blocked: self.blocked + other.blocked,
            blocked_off_core: self.blocked_off_core + other.blocked_off_core,
            waiting: self.waiting + other.waiting,
            longest_poll: self.longest_poll.max(other.longest_poll),
        }
    }
}

pub(crate) struct Account {
    pub(crate) job: JobSpec,
    pub(crate) origin: Origin,
    /// The metrics' count of the class's jobs that have ended with no part left to report it.
    pub(crate) abandoned: OnceLock<Arc<atomic::AtomicU64>>,
    pub(crate) waits: Mutex<Waits>,
    holders: AtomicUsize,
    age: AtomicU64,
    /// The latest size hint, or `u64::MAX` for none.
    size: AtomicU64,
    /// The [`Times`] of the parts that have left.
    blocked: AtomicU64,
    blocked_off_core: AtomicU64,
    waiting: AtomicU64,
    longest_poll: AtomicU64,
    flags: AtomicU32,
    /// By core, whether the job has a ready task there. It only guides placement, so it may be stale.
    ready_on: Box<[atomic::AtomicBool]>,
    permits: Mutex<Permits>,
}

impl Account {
    /// The account of a job of this `age`, whose one holder is its part on the core of its `origin`.
    pub(crate) fn new(job: JobSpec, origin: Origin, age: Nanos, cores: usize) -> Self {
        Self {
            size: AtomicU64::new(job.size.map_or(u64::MAX, Nanos::get)),
            job,
            origin,
            abandoned: OnceLock::new(),
            waits: Mutex::default(),
            holders: AtomicUsize::new(1),
            age: AtomicU64::new(age.get()),
            blocked: AtomicU64::new(0),
            blocked_off_core: AtomicU64::new(0),
            waiting: AtomicU64::new(0),
            longest_poll: AtomicU64::new(0),
            flags: AtomicU32::new(0),
            ready_on: (0..cores).map(|core| (core == origin.core).into()).collect(),
            permits: Mutex::default(),
        }
    }

    /// Adds a holder. Returns `false` if the job has ended.
    pub(crate) fn hold(&self) -> bool {
        let add = |holders: usize| (holders > 0).then_some(holders + 1);
        self.holders.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    /// Steps 3 and 4. Returns whether the job has ended.
    pub(crate) fn release(&self, times: Times) -> bool {
        self.blocked.fetch_add(times.blocked.get(), Relaxed);
        self.blocked_off_core.fetch_add(times.blocked_off_core.get(), Relaxed);
        self.waiting.fetch_add(times.waiting.get(), Relaxed);
        if times.longest_poll > Nanos::ZERO {
            self.longest_poll.fetch_max(times.longest_poll.get(), Relaxed);
        }
        self.remove_holder()
    }

    fn remove_holder(&self) -> bool {
        // AcqRel: the last holder must see all that the others have added.
        self.holders.fetch_sub(1, AcqRel) == 1
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.holders.load(Acquire) == 0
    }

    /// Step 2. Adds `time` to the age, and gives the total.
    pub(crate) fn add_age(&self, time: Nanos) -> Nanos {
        if time == Nanos::ZERO {
            return self.age();
        }
        Nanos::new(self.age.fetch_add(time.get(), Relaxed)) + time
    }

    pub(crate) fn age(&self) -> Nanos {
        Nanos::new(self.age.load(Relaxed))
    }

    /// The times of the parts that have left.
    pub(crate) fn times(&self) -> Times {
        let [blocked, blocked_off_core, waiting, longest_poll] =
            [&self.blocked, &self.blocked_off_core, &self.waiting, &self.longest_poll]
                .map(|time| Nanos::new(time.load(Relaxed)));
        Times { blocked, blocked_off_core, waiting, longest_poll }
    }

    pub(crate) fn size(&self) -> Option<Nanos> {
        Some(self.size.load(Relaxed)).filter(|&size| size != u64::MAX).map(Nanos::new)
    }

    pub(crate) fn set_size(&self, size: Nanos) {
        self.size.store(size.get().min(u64::MAX - 1), Relaxed);
    }

    /// Marks the job. Returns `true` for the first mark, whose caller must then tell every core.
    ///
    /// A part that is made after that message sees the mark, since the inbox orders the two.
    pub(crate) fn cut_off(&self, why: CutOff) -> bool {
        let flag = if why == CutOff::Aborted { ABORTED } else { SHED };
        let mark = |flags: u32| (flags & (ABORTED | SHED) == 0).then_some(flags | flag);
        self.flags.fetch_update(AcqRel, Acquire, mark).is_ok()
    }

    pub(crate) fn why_cut_off(&self) -> Option<CutOff> {
        match self.flags.load(Acquire) & (ABORTED | SHED) {
            0 => None,
            ABORTED => Some(CutOff::Aborted),
            _ => Some(CutOff::Shed),
        }
    }

    pub(crate) fn note_lead_cancelled(&self) {
        self.flags.fetch_or(LEAD_CANCELLED, Relaxed);
    }

    /// Whether the job was cut off or its first task was cancelled, so that its age is not its size.
    pub(crate) fn is_cancelled(&self) -> bool {
        self.flags.load(Relaxed) & (ABORTED | SHED | LEAD_CANCELLED) != 0
    }

    /// Returns `true` to the first caller, which is to put the job in a shutdown's report.
    pub(crate) fn claim_report(&self) -> bool {
        self.flags.fetch_or(REPORTED, Relaxed) & REPORTED == 0
    }

    pub(crate) fn is_ready_on(&self, core: usize) -> bool {
        self.ready_on[core].load(Relaxed)
    }

    /// It writes only a change, since other cores read this cache line.
    pub(crate) fn set_ready_on(&self, core: usize, is_ready: bool) {
        if self.is_ready_on(core) != is_ready {
            self.ready_on[core].store(is_ready, Relaxed);
        }
    }

    /// Lends the job's permits. `body` must not drop one, since that wakes tasks.
    pub(crate) fn with_permits<R>(&self, body: impl FnOnce(&mut Permits) -> R) -> R {
        body(&mut self.permits.lock())
    }

    /// Lets the next job in. Call it when this one has ended.
    pub(crate) fn release_permits(&self) {
        drop(self.with_permits(std::mem::take));
    }
}

/// Says which job a task is for, and holds its account until the task is in one of its parts.
pub(crate) struct Membership {
    pub(crate) account: Arc<Account>,
    /// Whether this is the job's first task.
    pub(crate) is_lead: bool,
}

impl Membership {
    /// It is `None` if the job has ended.
    pub(crate) fn new(account: &Arc<Account>, is_lead: bool) -> Option<Self> {
        account.hold().then(|| Self { account: Arc::clone(account), is_lead })
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        // It is the last holder only if a core that is ending has refused the task.
        if self.account.remove_holder()
            && let Some(count) = self.account.abandoned.get()
        {
            count.fetch_add(1, Relaxed);
        }
    }
}
