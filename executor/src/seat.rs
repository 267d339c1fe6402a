//! What the thread that holds a core publishes, for its own checkpoints and for the core's monitor.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};
use std::task::Wake;

use quantime_policies::Nanos;

use crate::clock::{Clock, Reading};
use crate::sync::AtomicNanos;
use crate::sync::baton::{self, Baton, BatonCell, CoreId, State};
use crate::sync::critical::critical;
use crate::sys::{self, Alarm, OsThread, StatusReader};

/// A message stops a poll only once that has run for this long with no checkpoint. It is about twice
/// what a stop costs.
pub(crate) const LEAST_SLICE: Nanos = Nanos::from_micros(50);
/// It is for stress tests, which then meet other interleavings.
pub(crate) const HAS_SHORT_TICKS: bool = option_env!("QUANTIME_SHORT_TICKS").is_some();
/// The least time for which the monitor rests. The kernel makes a thread that has only just run wait its
/// turn, which may be milliseconds away.
pub(crate) const LEAST_REST: Nanos = Nanos::from_micros(if HAS_SHORT_TICKS { 80 } else { 200 });
/// The time between looks while tokio has work. It bounds the wait of a worker that the kernel has passed over.
/// In a virtual machine each look costs 30 µs, which is as much as a dozen switches between threads.
pub(crate) const BEAT: Nanos = Nanos::new(4 * LEAST_REST.get());
/// The shortest turn that the monitor ends. One that begins soon after a beat ends on the next.
pub(crate) const LEAST_TURN: Nanos = Nanos::new(BEAT.get() / 2);
/// The longest time between its looks while the core has work.
pub(crate) const SLOW_TICK: Nanos = Nanos::from_micros(2_000);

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
    /// The most CPU time that its thread can have used before `began`.
    pub(crate) cpu_before: AtomicNanos,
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
    /// The CPU of its last look, which is likely to be the holder's.
    monitor_cpu: AtomicUsize,
    pub(crate) alarm: Alarm,
    /// When the monitor last ran, and when its alarm rings. That is `u64::MAX` if it is not set.
    looked_at: AtomicNanos,
    next_look: AtomicU64,
    /// Until this time, a poll is not worth a look before it is seen to be long.
    pub(crate) calm_until: AtomicNanos,
    /// Until this time, a poll may well wait for a lock that a stopped one holds.
    pub(crate) locks_until: AtomicNanos,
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
            monitor_cpu: AtomicUsize::new(usize::MAX),
            alarm: Alarm::default(),
            looked_at: AtomicNanos::default(),
            next_look: AtomicU64::new(0),
            calm_until: AtomicNanos::default(),
            locks_until: AtomicNanos::default(),
            cpu_before: AtomicNanos::default(),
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

    /// The holder, if its poll is long and waits for the caller's CPU. While polls wait for locks, only the
    /// monitor knows which to stop.
    pub(crate) fn long_poll_here(&self) -> Option<&'static Baton> {
        let holder = self.holder.get().filter(|holder| holder.state() == State::Polling)?;
        let is_here = sys::current_core() == Some(self.monitor_cpu.load(Relaxed))
            && self.has_polled_for(LEAST_REST)
            && self.now() >= self.locks_until.get()
            && StatusReader::default().read(&holder.thread)?.waits_here;
        is_here.then_some(holder)
    }

    /// Takes the core from the poll of `holder`, which is left in this `state` for the monitor to watch.
    /// Returns `false` if that thread has taken the core back, or lost it, meanwhile.
    pub(crate) fn take_from(&self, holder: &Baton, state: State) -> bool {
        let is_taken = holder.replace(State::Polling, state, self.id);
        if is_taken {
            if !self.is_resumed() {
                holder.began.set(self.began.get());
            }
            holder.stopped_at.set(self.now());
            holder.is_unwatched.store(true, Relaxed);
            self.has_unwatched.store(true, Release);
        }
        is_taken
    }

    /// Call it once the core has work again, after saying so in `holder` or in that thread's baton.
    #[inline]
    pub(crate) fn wake_monitor(&self) {
        if self.next_look.load(SeqCst) == u64::MAX {
            self.look_by(self.now() + SLOW_TICK);
        }
    }

    /// Call it as a spare thread gets the core, since its poll may need a lock of one that has been stopped.
    pub(crate) fn watch_for_lock_wait(&self) {
        let now = self.now();
        if now < self.locks_until.get() && baton::any_stopped() {
            self.look_by(now + LEAST_REST);
        }
    }

    /// Has the monitor look at `time`, if the current poll may well be a long one.
    #[inline]
    pub(crate) fn look_if_long(&self, time: Nanos) {
        self.look_by(time.max(self.calm_until.get()));
    }

    /// Has the monitor look no later than `time`, or as soon after that as it has rested.
    #[inline]
    pub(crate) fn look_by(&self, time: Nanos) {
        if (time + LEAST_SLICE).get() < self.next_look.load(Relaxed) {
            self.advance_look(time);
        }
    }

    #[cold]
    fn advance_look(&self, time: Nanos) {
        let time = time.max(self.looked_at.get() + LEAST_REST).get();
        critical(|| {
            if time < self.next_look.fetch_min(time, SeqCst) {
                self.set_alarm();
            }
        });
    }

    /// Of two threads that do this at once, the last to return leaves the earlier time.
    fn set_alarm(&self) {
        let mut set_for = u64::MAX;
        while let time = self.next_look.load(SeqCst)
            && time < set_for
        {
            self.alarm.set((Nanos::new(time) - self.now()).into());
            set_for = time;
        }
    }

    /// Begins a look of the monitor. Whatever is too late for it to see will ask for another.
    pub(crate) fn begin_look(&self) -> Nanos {
        self.looked_at.set(self.now());
        self.next_look.store(u64::MAX, SeqCst);
        fence(SeqCst);
        self.looked_at.get()
    }

    /// Sets the monitor's next look for after `span`, unless an earlier one has been asked for.
    pub(crate) fn end_look(&self, span: Nanos) {
        self.monitor_cpu.store(sys::current_core().unwrap_or(usize::MAX), Relaxed);
        self.looked_at.set(self.now());
        let on_beat =
            (span == BEAT).then(|| self.alarm.set_on_beat(LEAST_REST.into(), BEAT.into()));
        let time = self.looked_at.get() + on_beat.map_or(span.max(LEAST_REST), Nanos::from);
        if self.next_look.fetch_min(time.get(), SeqCst) != u64::MAX || on_beat.is_none() {
            self.set_alarm();
        }
    }
}

/// The doorbell of the core's inbox. It is signal-safe.
impl Wake for Seat {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let state = self.holder.get().map(Baton::state);
        if state == Some(State::Parked) {
            self.due_at.set(self.due_at.get().min(self.now()));
        } else if state == Some(State::Polling) && self.has_polled_for(LEAST_SLICE) {
            self.look_by(Nanos::ZERO);
        } else if state != Some(State::Stopped) && self.is_preemptible.load(Relaxed) {
            self.look_if_long(self.now() + LEAST_REST);
        }
    }
}
