//! The thread that watches one core, from the CPU of whoever holds it.
//!
//! It looks at the core every two milliseconds while that computes, on a faster beat while tokio has work too, and
//! sooner when a turn ends or a long poll keeps a message waiting. Each look does these things:
//!
//! 1. By waking at all, it has the kernel choose a thread again. A thread of tokio's that waits for
//!    this CPU would otherwise wait for the kernel's own tick, which is up to 10 ms.
//! 2. It takes the core from a poll that has overrun, passes it on, and stops that poll's thread.
//! 3. It takes the core from a poll that is in a blocking call.
//! 4. If the holder waits on a futex, or spins, it first lets stopped polls run, the latest first, since
//!    one of them may hold that lock. They also run beside the holder for a waiter that has lost its core.
//! 5. It gives each stopped poll such a *loan* now and then in any case, ever more rarely, for waiters on
//!    other threads. The loans come sooner if a worker of tokio's is held up.
//!
//! A signal makes some system calls fail. So it signals only a thread that waits for the monitor's own
//! CPU, which is neither asleep in a call nor able to begin one. Any other gets a timer on its CPU clock,
//! and so does one whose kind of poll makes such calls, since it might start to run just before the signal.
//!
//! A stopped thread may hold any lock, the allocator's included. So the monitor takes none.

mod holder;
mod loans;
mod search;
mod workers;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::Nanos;

use self::holder::{Activity, Lookout};
use self::loans::Loans;
use self::workers::Workers;
use crate::seat::{BEAT, LEAST_REST, LEAST_SLICE, SLOW_TICK, Seat};
use crate::shared::Shared;
use crate::sync::Nudges;
use crate::sync::baton::{self, Baton, State};
use crate::sys::TimeSlice;
use crate::{metrics, sys};

/// How long the monitor stays alert after the last sign of traffic.
const ALERT_FOR: Nanos = Nanos::from_micros(10_000);
/// How long after a wait for a lock it looks for another whenever the core changes threads.
const LOCKS_RECUR: Nanos = Nanos::from_micros(100_000);
/// A poll that spins for this long waits for something else than a stopped one, and is stopped as usual.
const LONGEST_SPIN: Nanos = Nanos::from_micros(10_000);
/// Where timers are dear, its own CPU time would pass for work outside jobs, so it reports that this often.
const LOOKS_PER_COUNT: u64 = 32;

pub(crate) struct Monitor {
    shared: Arc<Shared>,
    index: usize,
    seat: Arc<Seat>,
    lookout: Lookout,
    loans: Loans,
    workers: Workers,
    now: Nanos,
    /// When it last saw a message wait.
    pending_at: Nanos,
    /// Until this time, a poll may well spin on a lock.
    spins_until: Nanos,
}

impl Monitor {
    pub(crate) fn new(shared: Arc<Shared>, index: usize) -> Self {
        let seat = Arc::clone(&shared.seats[index]);
        Self {
            loans: Loans::new(Arc::clone(&seat)),
            workers: Workers::new(),
            seat,
            shared,
            index,
            lookout: Lookout::default(),
            now: Nanos::ZERO,
            pending_at: Nanos::ZERO,
            spins_until: Nanos::ZERO,
        }
    }

    pub(crate) fn run(mut self) {
        self.seat.monitor.attach();
        let _slice = TimeSlice::shortest();
        let mut counted = Nanos::ZERO;
        for looks in 0_u64.. {
            if looks.is_multiple_of(LOOKS_PER_COUNT) {
                let used = sys::thread_cpu_time().unwrap_or_default().into();
                metrics::count_as_seen(used - std::mem::replace(&mut counted, used));
            }
            let rest = self.look().min(self.loans.end_look());
            self.seat.end_look(rest);
            // After the alarm is set, which may have undone the ring that came with the end.
            if self.shared.has_ended() {
                return;
            }
            self.seat.alarm.wait();
        }
    }

    fn is_pending(&self) -> bool {
        self.shared.inboxes.of(self.index).is_pending()
    }

    /// Gives the time until the next look.
    fn look(&mut self) -> Nanos {
        let last_look = std::mem::replace(&mut self.now, self.seat.begin_look());
        let (inbox, was_pending) =
            (self.shared.inboxes.of(self.index), self.pending_at == last_look);
        let had_loan = self.loans.look(self.now, || inbox.nudge(Nudges::UNBLOCKED));
        if inbox.is_pending() {
            self.pending_at = self.now;
        }
        match self.seat.holder.get() {
            Some(holder) if holder.state() != State::Parked => {
                let rest = self.look_at(holder, last_look, had_loan);
                let traffic_at = self.workers.active_at().max(self.pending_at);
                return rest.min(match self.now - traffic_at < ALERT_FOR {
                    // This look may have taken the CPU from it.
                    true if self.workers.is_any_at_work(self.now) => LEAST_REST,
                    true => BEAT,
                    false => SLOW_TICK,
                });
            }
            // A guest may have been expected, and not have come.
            Some(_) if was_pending && inbox.is_pending() => inbox.nudge(Nudges::NONE),
            Some(_) => {}
            // Outside `block_on`, the caller may be waiting for a lock.
            None => self.loans.lend_to_own(),
        }
        let is_awaited = self.pending_at == self.now && self.seat.holder.get().is_some();
        if is_awaited || self.loans.any_stopped_here() { SLOW_TICK } else { Nanos::MAX }
    }

    /// Gives the time until there is more to do about the `holder`.
    fn look_at(&mut self, holder: &'static Baton, last_look: Nanos, had_loan: bool) -> Nanos {
        let (left, can_leave) = (self.time_left(), holder.state() == State::Polling);
        let (gave_way_at, any_stopped) = (self.seat.gave_way_at(), baton::any_stopped());
        let is_long = self.seat.has_polled_for(LEAST_SLICE);
        let calm = if is_long || any_stopped { Nanos::ZERO } else { SLOW_TICK };
        self.seat.calm_until.set(self.now + calm);
        if self.workers.look(&self.shared, self.now) {
            self.loans.hasten();
        }
        if holder.is_asleep.load(Relaxed) {
            // The thread that was to wake it may not have.
            holder.wake();
            return Nanos::MAX;
        }
        let may_spin = any_stopped && is_long && self.now < self.spins_until;
        let needs_status = can_leave && (left == Nanos::ZERO || may_spin);
        match self.lookout.look(holder, &self.seat, self.now, needs_status) {
            Activity::Sleeps { since, on_futex, idle } => self.look_at_sleeper(
                holder,
                since,
                // The thread of a pool is waiting for work.
                on_futex
                    && !holder.is_endless.load(Relaxed)
                    && (any_stopped || self.loans.has_group()),
                idle,
            ),
            // Whatever took the core from a spinner would only spin in its place.
            Activity::Computes { waits_here, .. }
                if can_leave
                    && any_stopped
                    && holder.samples.is_waiting()
                    && self.now - gave_way_at < LONGEST_SPIN =>
            {
                holder.samples.set_waiting(false);
                holder.has_spun.store(true, Relaxed);
                self.spins_until = self.now + LOCKS_RECUR;
                self.seat.locks_until.set(self.spins_until);
                self.seat.lock_wait.add(self.now - last_look.max(gave_way_at));
                self.loans.lend_for_spinner(waits_here.then_some(holder));
                LEAST_REST
            }
            Activity::Computes { waits_here, .. }
                if !had_loan && left > Nanos::ZERO && self.loans.is_due() =>
            {
                self.loans.lend_to_due(waits_here.then_some(holder));
                LEAST_REST
            }
            // A short poll looks long if another thread has had its CPU.
            Activity::Computes { cpu, waits_here }
                if can_leave
                    && left == Nanos::ZERO
                    && (cpu >= LEAST_SLICE || self.seat.is_resumed()) =>
            {
                self.take_core(holder, State::Stopped, waits_here);
                Nanos::MAX
            }
            Activity::Computes { waits_here, .. } if can_leave => {
                if waits_here && any_stopped {
                    // Its handler sees whether it spins.
                    holder.interrupt();
                }
                let is_young = self.now - gave_way_at < BEAT;
                let may_call = is_young && holder.makes_calls.load(Relaxed);
                let may_wait = had_loan && any_stopped && self.now < self.seat.locks_until.get();
                match is_long {
                    true if may_call || may_wait || (may_spin && is_young) => LEAST_REST,
                    true if self.is_pending() => left,
                    true => left.max(BEAT),
                    false => Nanos::MAX,
                }
            }
            // Whatever such a poll is doing, it may go on without the core.
            Activity::Unknown
                if can_leave && left == Nanos::ZERO && self.now - gave_way_at >= BEAT =>
            {
                self.take_core(holder, State::Blocked, false);
                Nanos::MAX
            }
            // For all that can be seen, it waits for a poll that in turn waits for the core.
            Activity::Unknown if !can_leave && self.now - gave_way_at > ALERT_FOR => {
                self.loans.lend_to_own();
                Nanos::MAX
            }
            _ if !had_loan && self.loans.is_due() => {
                self.loans.lend_to_due(None);
                LEAST_REST
            }
            _ => Nanos::MAX,
        }
    }

    /// The time until the holder's poll has overrun.
    fn time_left(&self) -> Nanos {
        let slice = if self.is_pending() { Nanos::ZERO } else { self.seat.slice.get() };
        (self.seat.began.get() + slice).max(self.seat.gave_way_at() + LEAST_SLICE) - self.now
    }

    /// Steps 3 and 4, for a holder that has slept `since` that time.
    fn look_at_sleeper(
        &mut self,
        holder: &'static Baton,
        since: Nanos,
        for_lock: bool,
        idle: Nanos,
    ) -> Nanos {
        let (slept, can_leave) = (self.now - since, holder.state() == State::Polling);
        let mut may_go_on_soon = false;
        if for_lock {
            self.seat.locks_until.set(self.now + LOCKS_RECUR);
            self.seat.lock_wait.add(idle);
            self.seat.lent.add(idle);
            may_go_on_soon = !self.is_pending()
                && (search::latest_untried(since).is_some()
                    || (self.loans.has_group() && slept < BEAT));
            self.loans.lend_for_sleeper(since, !can_leave, !can_leave && slept > ALERT_FOR);
        } else if !can_leave {
            // It may be polling a lock between sleeps.
            self.loans.lend_to_due(None);
        }
        // A call, or a wait that lasts for two looks in a row, is worth the hand-overs.
        if can_leave && (slept > Nanos::ZERO || holder.was_in_call.load(Relaxed)) && !may_go_on_soon
        {
            self.take_core(holder, if for_lock { State::Waiting } else { State::Blocked }, false);
        }
        if can_leave || for_lock { LEAST_REST } else { Nanos::MAX }
    }

    /// Passes the core on, unless the holder has left its poll meanwhile.
    fn take_core(&mut self, holder: &'static Baton, state: State, waits_here: bool) {
        if self.seat.take_from(holder, state) {
            self.loans.watch(holder, !waits_here);
            self.shared.pass_to_successor(self.index, waits_here.then_some(holder));
        }
    }
}
