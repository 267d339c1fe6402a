//! The polls that have lost one core, and the loans that let them release their locks.
//!
//! A loan lasts from one look of the monitor to the next.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use quantime_policies::Nanos;

use crate::seat::{LEAST_SLICE, Seat, TICK};
use crate::sync::baton::{self, Baton, State};
use crate::sys::{self, StatusReader};

/// The time from a stop to the first loan that nobody is seen to wait for, and the longest between two.
const FIRST_LOAN_AFTER: Nanos = Nanos::from_micros(8_000);
const LAST_LOAN_AFTER: Nanos = Nanos::from_micros(128_000);
/// The list of polls is allocated once. Any beyond it get loans only for a waiter that is seen.
const MOST_WATCHED: usize = 1_024;

struct Watched {
    baton: &'static Baton,
    /// Its thread's CPU time when it lost the core, or when its last loan began.
    cpu: Nanos,
    next_loan: Nanos,
    between_loans: Nanos,
}

pub(super) struct Loans {
    seat: Arc<Seat>,
    reader: StatusReader,
    now: Nanos,
    /// The latest is last.
    watched: Vec<Watched>,
    search: Search,
    /// The thread that has a loan, and the holder if that has been stopped for it.
    open: Option<(&'static Baton, Option<&'static Baton>)>,
}

/// The search for the holder of a lock, which goes on if another waiter gets the core. It tries the latest stopped poll, then the latest two, then four,
/// since the holder may have taken the lock again by the end of its loan.
#[derive(Default)]
struct Search {
    round_began: Nanos,
    tries: u32,
    tried_at: Nanos,
}

/// The stopped polls that have not run `since` that time, and are not known to be waiting themselves.
fn untried(since: Nanos) -> impl Iterator<Item = &'static Baton> {
    baton::stopped().filter(move |baton| baton.stopped_at() <= since && !baton.samples.is_waiting())
}

impl Loans {
    pub(super) fn new(seat: Arc<Seat>) -> Self {
        let watched = Vec::with_capacity(MOST_WATCHED);
        Self {
            seat,
            reader: StatusReader::default(),
            now: Nanos::ZERO,
            watched,
            search: Search::default(),
            open: None,
        }
    }

    /// Ends any loan, and sees that no poll runs without a core. It calls `unblocked` for a waiter that has
    /// got its lock. Returns whether there was a loan.
    pub(super) fn look(&mut self, now: Nanos, unblocked: impl Fn()) -> bool {
        let (id, last_look) = (self.seat.id, std::mem::replace(&mut self.now, now));
        let had_loan = self.end_loan(last_look);
        let is_ours = |baton: &Baton| matches!(baton.load(), (state, core) if core == id && state.has_lost_core());
        self.watched.retain(|poll| is_ours(poll.baton));
        if self.seat.has_unwatched.swap(false, Acquire) {
            let new =
                baton::all().filter(|baton| is_ours(baton) && baton.is_unwatched.load(Relaxed));
            new.for_each(|baton| self.watch(baton, true));
        }
        for index in 0..self.watched.len() {
            let Watched { baton, cpu, .. } = self.watched[index];
            // Waiters are stopped as they wake, so that they do not all run at once.
            if baton.state() == State::Waiting
                && baton.cpu_time() > cpu + LEAST_SLICE
                && baton.replace(State::Waiting, State::Stopped, id)
            {
                baton.set_stopped_at(now);
                self.stop(baton, None);
                unblocked();
            }
        }
        had_loan
    }

    /// Notes a thread that has just lost the core, and makes it sleep if it `needs_stopping`.
    pub(super) fn watch(&mut self, baton: &'static Baton, needs_stopping: bool) {
        baton.is_unwatched.store(false, Relaxed);
        self.watched.retain(|poll| !std::ptr::eq(poll.baton, baton));
        if self.watched.len() < MOST_WATCHED {
            let (next_loan, between_loans) = (self.now + FIRST_LOAN_AFTER, FIRST_LOAN_AFTER);
            self.watched.push(Watched { baton, cpu: baton.cpu_time(), next_loan, between_loans });
        }
        if needs_stopping {
            self.stop(baton, None);
        }
    }

    /// Makes a thread that has no core sleep, now or after its blocking call, and wakes `next`.
    fn stop(&mut self, baton: &Baton, next: Option<&'static Baton>) {
        let is_stopped = baton.state() == State::Stopped;
        let status = is_stopped.then(|| self.reader.follow(&baton.thread)).flatten();
        if status
            .is_some_and(|status| status.is_runnable && sys::current_core() == Some(status.cpu))
        {
            next.map_or_else(|| _ = baton.interrupt(), |next| baton.stop_for(next));
        } else {
            baton.samples.set_waiting(status.is_some_and(|status| !status.is_runnable));
            baton.thread.interrupt_when_computing();
            next.map(Baton::wake);
        }
    }

    /// Makes a loan due for each of this core's polls.
    pub(super) fn hasten(&mut self) {
        self.watched.iter_mut().for_each(|poll| poll.next_loan = self.now);
    }

    pub(super) fn any_stopped_here(&self) -> bool {
        let is_blocked =
            |poll: &Watched| matches!(poll.baton.state(), State::Blocked | State::Waiting);
        self.open.is_some()
            || self.seat.has_unwatched.load(Relaxed)
            || !self.watched.iter().all(is_blocked)
    }

    fn due(&self) -> Option<usize> {
        self.watched
            .iter()
            .rposition(|poll| self.now >= poll.next_loan && poll.baton.state() == State::Stopped)
    }

    pub(super) fn is_due(&self) -> bool {
        self.due().is_some()
    }

    /// Lends to a poll that has had no loan for long. A `holder` that waits for this CPU stops meanwhile.
    pub(super) fn lend_to_due(&mut self, holder: Option<&'static Baton>) {
        let Some(poll) = self.due().map(|index| &mut self.watched[index]) else { return };
        // On a busy machine, the last loan may have ended before the thread ran.
        if std::mem::replace(&mut poll.cpu, poll.baton.cpu_time()) < poll.cpu {
            poll.between_loans = (poll.between_loans + poll.between_loans).min(LAST_LOAN_AFTER);
        }
        poll.next_loan = self.now + poll.between_loans;
        let baton = poll.baton;
        self.lend(baton, State::OnLoan, holder);
    }

    /// Whether any poll that may hold a lock has not run `since` that time.
    pub(super) fn any_untried(&self, since: Nanos) -> bool {
        untried(since).next().is_some()
    }

    /// Lends to the next poll that may hold the lock for which the holder waits. A `holder` that spins on
    /// this CPU stops meanwhile. If the core `is_stuck`, its own polls need not wait for it.
    pub(super) fn lend_for_waiter(&mut self, holder: Option<&'static Baton>, is_stuck: bool) {
        let search = &mut self.search;
        if self.now - std::mem::replace(&mut search.tried_at, self.now) > TICK + TICK {
            search.tries = 0;
        }
        search.tries += 1;
        if search.tries.is_power_of_two() || untried(search.round_began).next().is_none() {
            search.round_began = self.now;
        }
        if let Some(baton) = untried(search.round_began).max_by_key(|baton| baton.stopped_at()) {
            let is_excused = is_stuck && baton.load().1 == self.seat.id;
            self.lend(baton, if is_excused { State::Excused } else { State::OnLoan }, holder);
        } else {
            self.lend_to_due(holder);
        }
    }

    /// Lends to each of this core's polls in turn.
    pub(super) fn lend_to_own(&mut self) {
        let stopped = self
            .watched
            .iter()
            .map(|poll| poll.baton)
            .filter(|baton| baton.state() == State::Stopped);
        if let Some(baton) = stopped.min_by_key(|baton| baton.stopped_at()) {
            self.lend(baton, State::Excused, None);
        }
    }

    fn lend(&mut self, baton: &'static Baton, how: State, holder: Option<&'static Baton>) {
        if baton.replace(State::Stopped, how, baton.load().1) {
            let holder = holder
                .filter(|holder| holder.replace(State::Polling, State::Stopped, self.seat.id));
            holder.map_or_else(|| baton.wake(), |holder| holder.stop_for(baton));
            self.open = Some((baton, holder));
        }
    }

    fn end_loan(&mut self, began: Nanos) -> bool {
        let Some((baton, holder)) = self.open.take() else { return false };
        if let Some(holder) = holder {
            self.seat.lent.add(self.now - began);
            holder.samples.set_waiting(false);
            holder.set(State::Polling, self.seat.id);
        }
        match baton.load() {
            (state @ (State::OnLoan | State::Excused), core)
                if baton.replace(state, State::Stopped, core) =>
            {
                baton.set_stopped_at(self.now);
                self.stop(baton, holder);
            }
            // It needs a core to go on, and has stopped by itself.
            _ => {
                baton.set_stopped_at(self.now);
                holder.map(Baton::wake);
            }
        }
        true
    }
}

impl Drop for Loans {
    fn drop(&mut self) {
        self.end_loan(self.now);
    }
}
