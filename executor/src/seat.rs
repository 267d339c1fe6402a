//! What the thread that holds a core publishes, for its own checkpoints and for the core's monitor.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, fence};
use std::task::Wake;
use std::time::Duration;

use quantime_policies::Nanos;

use crate::clock::{Clock, Reading};
use crate::sync::baton::{Baton, BatonCell, CoreId, State};
use crate::sys::{Futex, OsThread};

/// A message stops a poll only once that has run for this long with no checkpoint. It is about twice
/// what a stop costs.
pub(crate) const LEAST_SLICE: Nanos = Nanos::from_micros(50);
/// The least time for which the monitor rests. The kernel makes a thread that has only just run wait its
/// turn, which may be milliseconds away. The variable is for stress tests, which then preempt far more often.
pub(crate) const LEAST_REST: Nanos =
    Nanos::from_micros(if option_env!("QUANTIME_SHORT_TICKS").is_some() { 20 } else { 200 });

/// The time between the monitor's looks while tokio has work. A look costs about 20 µs in a virtual machine.
pub(crate) const TICK: Nanos = Nanos::new(2 * LEAST_REST.get());

/// How the monitor sleeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rest {
    /// Until its next look, which is soon.
    Nap = 1,
    /// Until its next look, which is late, since the core was idle.
    Doze,
    /// Until the core has work again.
    Sleep,
}

const AWAKE: u32 = 0;

#[derive(Default)]
pub(crate) struct AtomicNanos(AtomicU64);

impl AtomicNanos {
    #[inline]
    pub(crate) fn get(&self) -> Nanos {
        Nanos::new(self.0.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set(&self, time: Nanos) {
        self.0.store(time.get(), Relaxed);
    }

    /// Only one thread may call it.
    pub(crate) fn add(&self, time: Nanos) {
        self.set(self.get() + time);
    }
}

/// The times only decide when something is looked at, so nothing is ordered by them.
#[repr(align(128))]
pub(crate) struct Seat {
    pub(crate) id: CoreId,
    clock: Clock,
    /// When the current poll began, or was resumed.
    pub(crate) began: AtomicNanos,
    /// How long after `began` its checkpoints pause it.
    pub(crate) budget: AtomicNanos,
    /// How long after `began` the monitor is to stop it.
    pub(crate) slice: AtomicNanos,
    checkpoint_at: AtomicNanos,
    /// When a stopped poll was last resumed.
    pub(crate) resumed_at: AtomicNanos,
    /// When the core's idle thread should wake, for a timer or a message.
    pub(crate) due_at: AtomicNanos,
    /// The time for which the core's holders have waited for stopped polls. Only the monitor adds to it.
    pub(crate) lock_wait: AtomicNanos,
    /// That, and the time for which the monitor has stopped the holders for loans.
    pub(crate) lent: AtomicNanos,
    /// It is `None` while nobody runs the core.
    pub(crate) holder: BatonCell,
    /// Who gets the core if the holder's poll overruns. It is set whenever that is `Polling`.
    pub(crate) successor: BatonCell,
    /// Whether the holder's polls can be preempted.
    pub(crate) is_preemptible: AtomicBool,
    /// Whether a poll has lost this core since the monitor's last look.
    pub(crate) has_unwatched: AtomicBool,
    pub(crate) monitor: OsThread,
    /// When the monitor last went to rest.
    rested_at: AtomicNanos,
    /// `AWAKE`, or the monitor's [`Rest`].
    bell: Futex,
}

impl Seat {
    pub(crate) fn new(id: CoreId, clock: Clock) -> Self {
        Self {
            id,
            clock,
            began: AtomicNanos::default(),
            budget: AtomicNanos::default(),
            slice: AtomicNanos::default(),
            checkpoint_at: AtomicNanos::default(),
            resumed_at: AtomicNanos::default(),
            due_at: AtomicNanos::default(),
            lock_wait: AtomicNanos::default(),
            lent: AtomicNanos::default(),
            holder: BatonCell::default(),
            successor: BatonCell::default(),
            is_preemptible: AtomicBool::new(false),
            has_unwatched: AtomicBool::new(false),
            monitor: OsThread::default(),
            rested_at: AtomicNanos::default(),
            bell: Futex::default(),
        }
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.clock.read().into()
    }

    /// Returns whether the current poll's budget is spent. Otherwise it notes that the poll could have
    /// given way. One that is told to and cannot, as in a nested `block_on`, is then stopped like any other.
    #[inline]
    pub(crate) fn pass_checkpoint(&self) -> bool {
        let now = self.clock.read();
        let is_spent = now.is_past(Reading::from(self.began.get()), self.budget.get());
        if !is_spent {
            self.checkpoint_at.set(now.into());
        }
        is_spent
    }

    /// Whether the current poll has been stopped before.
    #[inline]
    pub(crate) fn is_resumed(&self) -> bool {
        self.resumed_at.get() == self.began.get()
    }

    /// When the current poll last could have given way.
    pub(crate) fn gave_way_at(&self) -> Nanos {
        self.began.get().max(self.checkpoint_at.get())
    }

    /// Whether the holder's poll can be preempted, and has been stopped before or not given way for `span`.
    #[inline]
    pub(crate) fn has_polled_for(&self, span: Nanos) -> bool {
        self.is_preemptible.load(Relaxed)
            && (self.is_resumed() || self.now() - self.gave_way_at() >= span)
    }

    /// Takes the core from the poll of `holder`, which is left in this `state` for the monitor to watch.
    /// Returns `false` if that thread has taken the core back, or lost it, meanwhile.
    pub(crate) fn take_from(&self, holder: &Baton, state: State) -> bool {
        let is_taken = holder.replace(State::Polling, state, self.id);
        if is_taken {
            holder.set_stopped_at(self.now());
            holder.is_unwatched.store(true, Relaxed);
            self.has_unwatched.store(true, Release);
        }
        is_taken
    }

    /// Call it once the core has work again, after saying so in `holder` or in that thread's baton.
    #[inline]
    pub(crate) fn wake_monitor(&self) {
        if self.bell.word.load(SeqCst) == Rest::Sleep as u32 {
            self.ring_now();
        }
    }

    /// As `wake_monitor`, when a long poll may well follow.
    pub(crate) fn alert_monitor(&self) {
        match self.bell.word.load(SeqCst) == Rest::Doze as u32 {
            true => self.ring(),
            false => self.wake_monitor(),
        }
    }

    /// Has the monitor look now, unless it has only just run.
    pub(crate) fn ring(&self) {
        if self.now() - self.rested_at.get() >= LEAST_REST {
            self.ring_now();
        }
    }

    pub(crate) fn ring_now(&self) {
        if self.bell.word.swap(AWAKE, SeqCst) != AWAKE {
            self.bell.wake();
        }
    }

    /// Lets the monitor `rest` for `span`, unless it `is_needed` once others can ring for it.
    pub(crate) fn rest(&self, rest: Rest, span: Duration, is_needed: impl FnOnce() -> bool) {
        self.rested_at.set(self.now());
        self.bell.word.store(rest as u32, SeqCst);
        fence(SeqCst);
        if !is_needed() {
            self.bell.wait(rest as u32, (rest != Rest::Sleep).then_some(span));
        }
        self.bell.word.store(AWAKE, SeqCst);
    }
}

/// The doorbell of the core's inbox. It is signal-safe.
impl Wake for Seat {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.holder.get().is_some_and(|holder| holder.state() == State::Parked) {
            self.due_at.set(self.due_at.get().min(self.now()));
        } else if self.has_polled_for(LEAST_SLICE) {
            self.ring();
        }
    }
}
