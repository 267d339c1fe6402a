//! The polls that have lost one core, and the loans that let them release their locks.
//!
//! A loan lasts from one look of the monitor to the next, unless it is for a holder that sleeps.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

use quantime_policies::Nanos;

use super::search::{Search, latest_untried};
use crate::seat::{BEAT, LEAST_REST, LEAST_SLICE, Seat};
use crate::sync::baton::{self, Baton, State};
use crate::sys::StatusReader;

/// The time from a stop to the first loan that nobody is seen to wait for, and the longest between two.
const FIRST_LOAN_AFTER: Nanos = Nanos::from_micros(8_000);
const LAST_LOAN_AFTER: Nanos = Nanos::from_micros(128_000);
/// The least time between two such loans on one core, each of which costs two stops.
const LOANS_APART: Nanos = Nanos::from_micros(4_000);
/// The longest for which loans outlast the wait that they were for.
const LONGEST_LOAN: Nanos = Nanos::from_micros(3_200);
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
    /// When the last loan that was due began.
    lent_at: Nanos,
    search: Search,
    group: Group,
    /// The thread that has a loan, and the holder if that has been stopped for it.
    open: Option<(&'static Baton, Option<&'static Baton>)>,
}

/// The polls that run because another sleeps on a lock. None is stopped while that lasts, or the lock would
/// pass from one stopped poll to the next.
struct Group {
    batons: Vec<&'static Baton>,
    /// How long they go on once the holder has woken.
    length: Nanos,
    ends_at: Nanos,
}

impl Group {
    fn add(&mut self, baton: &'static Baton, how: State) {
        if baton.replace(State::Stopped, how, baton.load().1) {
            baton.wake();
            self.batons.push(baton);
        }
    }
}

impl Loans {
    pub(super) fn new(seat: Arc<Seat>) -> Self {
        let watched = Vec::with_capacity(MOST_WATCHED);
        Self {
            seat,
            reader: StatusReader::default(),
            now: Nanos::ZERO,
            watched,
            lent_at: Nanos::ZERO,
            search: Search::default(),
            group: Group {
                batons: Vec::with_capacity(MOST_WATCHED),
                length: LEAST_REST,
                ends_at: Nanos::ZERO,
            },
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
            let sleeps =
                if baton.is_endless.load(Relaxed) { State::Blocked } else { State::Waiting };
            // Waiters and a pool's idle threads are stopped as they wake, so that they do not all run at once.
            if baton.state() == sleeps
                && baton.cpu_time() > cpu + LEAST_SLICE
                && baton.replace(sleeps, State::Stopped, id)
            {
                baton.stopped_at.set(now);
                self.stop(baton, None);
                unblocked();
            }
        }
        // A timer on the CPU clock is slow to stop a thread that shares its CPU with several.
        for baton in baton::stopped().filter(|baton| !baton.is_asleep.load(Relaxed)) {
            if baton.thread.has_run()
                && self.reader.read(&baton.thread).is_some_and(|it| it.waits_here)
            {
                baton.interrupt();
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
        if is_stopped && next.is_none() && baton.is_asleep.load(SeqCst) {
            // If it has just been woken, it will see its state before it goes on.
            return;
        }
        let status = is_stopped.then(|| self.reader.follow(&baton.thread)).flatten();
        if status.is_some_and(|status| status.waits_here) {
            next.map_or_else(|| _ = baton.interrupt(), |next| baton.stop_for(next));
        } else {
            let sleeps = status.is_some_and(|status| !status.is_runnable);
            baton.samples.set_waiting(sleeps && !baton.is_asleep.load(Relaxed));
            baton.thread.interrupt_when_computing();
            next.map(Baton::wake);
        }
    }

    /// Makes a loan due for each of this core's polls.
    pub(super) fn hasten(&mut self) {
        self.watched.iter_mut().for_each(|poll| poll.next_loan = Nanos::ZERO);
    }

    pub(super) fn any_stopped_here(&self) -> bool {
        let is_blocked =
            |poll: &Watched| matches!(poll.baton.state(), State::Blocked | State::Waiting);
        self.open.is_some()
            || self.seat.has_unwatched.load(Relaxed)
            || !self.watched.iter().all(is_blocked)
    }

    fn due(&self) -> Option<usize> {
        // Those that have been hastened do not wait for each other.
        let now = if self.now - self.lent_at < LOANS_APART { Nanos::ZERO } else { self.now };
        let is_due = |poll: &Watched| now >= poll.next_loan && poll.baton.state() == State::Stopped;
        self.watched.iter().rposition(is_due)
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
        self.lent_at = self.now;
        self.lend(baton, State::OnLoan, holder);
    }

    /// Lends to the next poll that may hold the lock on which the `holder` spins. One that waits for this CPU
    /// is given, and stops meanwhile.
    pub(super) fn lend_for_spinner(&mut self, holder: Option<&'static Baton>) {
        match self.search.next(self.now) {
            Some(baton) => self.lend(baton, State::OnLoan, holder),
            None => self.lend_to_due(holder),
        }
    }

    /// Lets ever more polls run for the sake of a holder that has slept `since` that time. If all have run,
    /// it starts again if the wait `must_end`. If the core `is_stuck`, its own polls need not wait for it.
    pub(super) fn lend_for_sleeper(&mut self, since: Nanos, must_end: bool, is_stuck: bool) {
        let group = &mut self.group;
        if group.batons.is_empty() {
            // If the last loans left the lock taken, stopping its users costs more than it gains.
            let recurs = self.now - group.ends_at < BEAT;
            group.length =
                if recurs { (group.length + group.length).min(LONGEST_LOAN) } else { LEAST_REST };
        }
        group.ends_at = self.now + group.length;
        group.batons.retain(|baton| matches!(baton.state(), State::OnLoan | State::Excused));
        let more = ((self.now - since).get() / LEAST_REST.get()) as usize
            + usize::from(group.batons.is_empty());
        for _ in 0..more.min(MOST_WATCHED - group.batons.len()) {
            let oldest =
                || baton::stopped().filter(|_| must_end).min_by_key(|baton| baton.stopped_at.get());
            let Some(baton) = latest_untried(since.min(self.now - Nanos::new(1))).or_else(oldest)
            else {
                break;
            };
            let how = if is_stuck && baton.load().1 == self.seat.id {
                State::Excused
            } else {
                State::OnLoan
            };
            baton.stopped_at.set(self.now);
            group.add(baton, how);
        }
    }

    /// Has one of this core's polls run beside the holder, if it may hold the lock of a poll that has lost
    /// its core. They take turns, so the lock's holder gets on about as it would under the kernel.
    fn lend_for_waiters(&mut self) {
        let waiters = baton::all().filter(|baton| baton.state() == State::Waiting);
        let Some(waits_from) = waiters.map(|baton| baton.stopped_at.get()).max() else { return };
        let is_suspect = |baton: &&Baton| {
            baton.state() == State::Stopped
                && baton.began.get() < waits_from
                && !baton.samples.is_waiting()
        };
        let suspects = self.watched.iter().map(|poll| poll.baton).filter(is_suspect);
        if let Some(baton) = suspects.min_by_key(|baton| baton.stopped_at.get()) {
            self.group.ends_at = self.now + LONGEST_LOAN;
            self.group.add(baton, State::OnLoan);
        }
    }

    /// Ends the group's loans if they are over, and may begin the next. Gives the time until they are over.
    pub(super) fn end_look(&mut self) -> Nanos {
        if self.has_group() && self.now >= self.group.ends_at {
            self.end_group();
        }
        if !self.has_group() && !self.watched.is_empty() {
            self.lend_for_waiters();
        }
        if self.has_group() { self.group.ends_at - self.now } else { Nanos::MAX }
    }

    fn end_group(&mut self) {
        self.group.ends_at = self.now;
        while let Some(baton) = self.group.batons.pop() {
            self.take_back(baton, None);
        }
    }

    pub(super) fn has_group(&self) -> bool {
        !self.group.batons.is_empty()
    }

    /// Lends to each of this core's polls in turn.
    pub(super) fn lend_to_own(&mut self) {
        let stopped = self
            .watched
            .iter()
            .map(|poll| poll.baton)
            .filter(|baton| baton.state() == State::Stopped);
        if let Some(baton) = stopped.min_by_key(|baton| baton.stopped_at.get()) {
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
        self.take_back(baton, holder);
        true
    }

    /// Ends the loan of `baton`, and wakes `next`.
    fn take_back(&mut self, baton: &'static Baton, next: Option<&'static Baton>) {
        baton.stopped_at.set(self.now);
        match baton.load() {
            (state @ (State::OnLoan | State::Excused), core)
                if baton.replace(state, State::Stopped, core) =>
            {
                self.stop(baton, next);
            }
            // It needs a core to go on, and has stopped by itself.
            _ => _ = next.map(Baton::wake),
        }
    }
}

impl Drop for Loans {
    fn drop(&mut self) {
        self.end_loan(self.now);
        self.end_group();
    }
}
