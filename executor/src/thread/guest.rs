//! A thread of tokio's that holds a core for one poll. `guests.rs` has the protocol.

#![allow(unsafe_code)]

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::Nanos;

use super::crew::Crew;
use super::runner::{Runner, listen};
use crate::core::{Next, Role};
use crate::guests::{Host, ShortPath};
use crate::raw_task::{Kind, Task};
use crate::sync::Nudges;
use crate::sync::baton::{Baton, OwnBaton, State};
use crate::sys::{Listener, StatusReader};

/// A younger poll may well be over before a guest could take its core and give it back.
const WORTH_TAKING: Nanos = Nanos::from_micros(10);

/// What a thread needs to be a guest.
struct Guest {
    _listener: Listener,
    baton: OwnBaton,
    reader: RefCell<StatusReader>,
}

thread_local! {
    /// It holds `None` if the thread cannot be stopped, and so must not be a guest.
    static GUEST: OnceCell<Option<Guest>> = const { OnceCell::new() };
}

impl Host for Arc<Crew> {
    fn visit(&self, index: usize) -> bool {
        let inbox = self.shared.inboxes.of(index);
        if !inbox.is_pending() {
            return false;
        }
        let new = || {
            let baton = OwnBaton::new();
            baton.get().is_guest.store(true, Relaxed);
            let _listener = listen(baton.get(), self.config.signal).ok()?;
            Some(Guest { _listener, baton, reader: RefCell::default() })
        };
        let visit = GUEST.try_with(|guest| guest.get_or_init(new).as_ref()?.visit(self, index));
        visit.ok().flatten().unwrap_or_else(|| {
            inbox.nudge(Nudges::NONE);
            false
        })
    }
}

impl Guest {
    /// Gives whether to come again at once, or `None` if the core cannot be had.
    fn visit(&self, crew: &Arc<Crew>, index: usize) -> Option<bool> {
        let (place, baton) = (&crew.places[index], self.baton.get());
        let (seat, host) = (&place.seat, place.seat.holder.get()?);
        let was_idle = host.replace(State::Parked, State::Away, seat.id);
        if was_idle {
            seat.successor.set(Some(host));
        } else if !(seat.has_polled_for(WORTH_TAKING) && seat.take_from(host, State::Stopped)) {
            return None;
        }
        baton.set(State::Holding, seat.id);
        seat.holder.set(Some(baton));
        seat.wake_monitor();
        // SAFETY: it has just taken the core from its holder.
        let runner = unsafe { Runner::new(crew, place, baton, Role::Guest) };
        let is_forced = crew.config.short_path == ShortPath::Always;
        let next = runner.enter(|| runner.catch_panic(|| poll_one(&runner, was_idle, is_forced)));
        if !runner.owns_core() {
            return Some(false);
        }
        let held = runner.held();
        let has_overrun = held.core.role() != Role::Guest;
        if has_overrun {
            let guests = crew.shared.guests.get();
            guests.inspect(|guests| guests.doors()[index].is_shut.store(false, Relaxed));
        }
        match next {
            Some(None) if was_idle && !has_overrun => return Some(give_back(&runner, host)),
            Some(Some(Next::Run(Task::Stopped(poll)))) if std::ptr::eq(poll.baton, host) => {
                runner.resume(poll)
            }
            next => {
                held.handed.set(next.flatten().filter(|next| !matches!(next, Next::GoHome)));
                // The poll from which the guest took the core has gone on until now.
                let must_stop = !was_idle && !has_overrun && host.state() == State::Stopped;
                let waits_here = must_stop
                    && self.reader.borrow_mut().read(&host.thread).is_some_and(|it| it.waits_here);
                crew.shared.pass_to_successor(held.core.index(), waits_here.then_some(host));
                if must_stop && !waits_here {
                    seat.look_by(Nanos::ZERO);
                }
            }
        }
        Some(false)
    }
}

/// Polls the next job if it suits a guest. Gives what has been picked after that, or instead.
fn poll_one(runner: &Runner<'_>, was_idle: bool, is_forced: bool) -> Option<Next> {
    runner.stop_open_poll();
    runner.held().core.change_holder(Role::Guest);
    match runner.held().core.next() {
        Next::Run(Task::Ready(task))
            if task.metadata().kind() == Kind::Preemptible
                && runner.held().core.suits_guest(is_forced) =>
        {
            let next = runner.poll_task(task);
            let may_pick = || !was_idle && runner.owns_core();
            next.or_else(|| may_pick().then(|| runner.held().core.next()))
        }
        next => Some(next),
    }
    .filter(|next| !matches!(next, Next::Idle))
}

/// Leaves the core to its idle thread, the `host`. Returns whether to come again at once.
fn give_back(runner: &Runner<'_>, host: &'static Baton) -> bool {
    let (held, shared) = (runner.held(), runner.shared());
    let (seat, inbox) = (&shared.seats[held.core.index()], shared.inboxes.of(held.core.index()));
    let (has_work, deadline) = (held.core.has_work(), held.core.first_deadline());
    let oversleeps = deadline.is_some_and(|at| held.wakes_at.get().is_none_or(|wakes| at < wakes));
    seat.holder.set(Some(host));
    host.give_back(seat.id);
    if oversleeps {
        inbox.nudge(Nudges::NONE);
    } else if has_work {
        inbox.nudge_quietly();
    }
    has_work
}
