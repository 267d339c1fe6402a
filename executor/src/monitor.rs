//! The thread that watches one core, from the CPU of whoever holds it.
//!
//! It wakes every few hundred microseconds while the core is busy, and sooner for a message that a long
//! poll keeps waiting. Each time, it does these things:
//!
//! 1. By waking at all, it has the kernel choose a thread again. A thread of tokio's that waits for
//!    this CPU would otherwise wait for the kernel's own tick, which is up to 10 ms.
//! 2. It takes the core from a poll that has overrun, passes it on, and stops that poll's thread.
//! 3. It takes the core from a poll that is in a blocking call.
//! 4. If the holder waits on a futex, it first lets each stopped poll run for a moment, the latest
//!    first, since one of them may hold that lock.
//! 5. It gives each stopped poll such a loan now and then in any case, ever more rarely. That is for
//!    waiters that it cannot see: those that spin, and other threads.
//!
//! A signal makes some system calls fail. So it signals only a thread that waits for the monitor's own
//! CPU, which is neither asleep in a call nor able to begin one. Any other gets a timer on its CPU clock.
//!
//! A stopped thread may hold any lock, the allocator's included. So the monitor takes none.

mod holder;
mod loans;

use std::sync::Arc;

use quantime_policies::Nanos;

use self::holder::{Activity, Lookout};
use self::loans::Loans;
use crate::seat::{LEAST_REST, LEAST_SLICE, Rest, Seat, TICK};
use crate::shared::Shared;
use crate::sync::Nudges;
use crate::sync::baton::{Baton, State};
use crate::sys::{self, TimeSlice};

/// The time between looks while the core or tokio is idle. A thread that has slept for long gets the CPU
/// without help.
const SLOW_TICK: Nanos = Nanos::from_micros(2_000);
/// How long the monitor stays alert after the last sign of work, of traffic or of a lock.
const ALERT_FOR: Nanos = Nanos::from_micros(10_000);

pub(crate) struct Monitor {
    shared: Arc<Shared>,
    index: usize,
    seat: Arc<Seat>,
    lookout: Lookout,
    loans: Loans,
    now: Nanos,
    tokio_activity: u64,
    /// When it last saw each of these.
    work_at: Nanos,
    traffic_at: Nanos,
    lock_at: Nanos,
    was_pending: bool,
}

impl Monitor {
    pub(crate) fn new(shared: Arc<Shared>, index: usize) -> Self {
        let seat = Arc::clone(&shared.seats[index]);
        Self {
            loans: Loans::new(Arc::clone(&seat)),
            seat,
            shared,
            index,
            lookout: Lookout::default(),
            now: Nanos::ZERO,
            tokio_activity: 0,
            work_at: Nanos::ZERO,
            traffic_at: Nanos::ZERO,
            lock_at: Nanos::ZERO,
            was_pending: false,
        }
    }

    pub(crate) fn run(mut self) {
        self.seat.monitor.attach();
        let _slice = TimeSlice::shortest();
        sys::wake_exactly();
        while !self.shared.has_ended() {
            let (rest, span) = self.look();
            let is_needed = || self.shared.has_ended() || (rest == Rest::Sleep && self.has_work());
            self.seat.rest(rest, span.max(LEAST_REST).into(), is_needed);
        }
    }

    fn has_work(&self) -> bool {
        let is_busy = |holder: &Baton| holder.state() != State::Parked || self.is_pending();
        self.seat.holder.get().is_some_and(is_busy) || self.loans.any_stopped_here()
    }

    fn is_pending(&self) -> bool {
        self.shared.inboxes.of(self.index).is_pending()
    }

    /// Gives the way to rest until the next look.
    fn look(&mut self) -> (Rest, Nanos) {
        let last_look = std::mem::replace(&mut self.now, self.seat.now());
        let inbox = self.shared.inboxes.of(self.index);
        let had_loan = self.loans.look(self.now, || inbox.nudge(Nudges::UNBLOCKED));
        if self.has_work() {
            self.work_at = self.now;
        }
        let was_pending = std::mem::take(&mut self.was_pending);
        match self.seat.holder.get() {
            Some(holder) if holder.state() != State::Parked => {
                return (Rest::Nap, self.look_at(holder, last_look, had_loan));
            }
            // A guest may have been expected, and not have come.
            Some(_) if was_pending && self.is_pending() => inbox.nudge(Nudges::NONE),
            Some(_) => self.was_pending = self.is_pending(),
            // Outside `block_on`, the caller may be waiting for a lock.
            None => self.loans.lend_to_own(),
        }
        let is_quiet = self.now - self.work_at.max(self.seat.began.get()) > ALERT_FOR;
        (if is_quiet { Rest::Sleep } else { Rest::Doze }, SLOW_TICK)
    }

    /// Gives the time until the next look.
    fn look_at(&mut self, holder: &'static Baton, last_look: Nanos, had_loan: bool) -> Nanos {
        let activity = self.shared.driver().activity();
        if std::mem::replace(&mut self.tokio_activity, activity) != activity || self.is_pending() {
            self.traffic_at = self.now;
        }
        let (left, can_leave) = (self.time_left(), holder.state() == State::Polling);
        let needs_status = can_leave && (left == Nanos::ZERO || self.loans.is_due());
        let gave_way_at = self.seat.gave_way_at();
        let pause = match self.lookout.look(holder, self.now, gave_way_at, needs_status) {
            Activity::Sleeps { since, on_futex } => {
                self.look_at_sleeper(holder, since, on_futex && self.loans.any_stopped(), last_look)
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
            Activity::Computes { waits_here, .. } if !had_loan && self.loans.is_due() => {
                self.loans.lend_to_due(waits_here.then_some(holder));
                LEAST_REST
            }
            // A poll with checkpoints ends its turn by itself.
            Activity::Computes { .. } if can_leave && gave_way_at == self.seat.began.get() => left,
            // Whatever such a poll is doing, it may go on without the core.
            Activity::Unknown
                if can_leave && left == Nanos::ZERO && self.now - gave_way_at >= TICK =>
            {
                self.take_core(holder, State::Blocked, false);
                Nanos::MAX
            }
            Activity::Unknown if self.loans.is_due() => {
                self.loans.lend_to_due(None);
                Nanos::MAX
            }
            _ => Nanos::MAX,
        };
        pause.min(match (self.now - self.lock_at, self.now - self.traffic_at) {
            (since_lock, _) if since_lock < ALERT_FOR => LEAST_REST,
            (_, since_traffic) if since_traffic < ALERT_FOR => TICK,
            _ => SLOW_TICK,
        })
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
        last_look: Nanos,
    ) -> Nanos {
        let (slept, can_leave) = (self.now - since, holder.state() == State::Polling);
        let mut may_go_on_soon = false;
        if for_lock {
            self.lock_at = self.now;
            let waited = self.now - since.max(last_look);
            self.seat.lock_wait.add(waited);
            self.seat.lent.add(waited);
            let is_stuck = !can_leave && slept > ALERT_FOR;
            may_go_on_soon =
                self.loans.lend_for_waiter(since, !can_leave, is_stuck) && !self.is_pending();
        } else if !can_leave {
            // It may be polling a lock between sleeps.
            self.loans.lend_to_due(None);
        }
        // One that is asleep at two looks in a row is worth the hand-overs.
        if can_leave && slept > Nanos::ZERO && !may_go_on_soon {
            self.take_core(holder, if for_lock { State::Waiting } else { State::Blocked }, false);
        }
        if can_leave { LEAST_REST } else { Nanos::MAX }
    }

    /// Passes the core on, unless the holder has left its poll meanwhile.
    fn take_core(&mut self, holder: &'static Baton, state: State, waits_here: bool) {
        if self.seat.take_from(holder, state) {
            self.loans.watch(holder, !waits_here);
            self.shared.pass_to_successor(self.index, waits_here.then_some(holder));
        }
    }
}
