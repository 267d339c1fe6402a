//! loom models of passing a core between threads, by the steps in `sync/baton.rs`.
//!
//! The core is an `UnsafeCell`, so two owners at once show as a race. A lost wake shows as a deadlock.

#![allow(unsafe_code)]

use loom::cell::UnsafeCell;
use loom::sync::Arc;

use super::rig::{bounded, new_inbox, on_thread};
use crate::sync::baton::State::*;
use crate::sync::baton::{Baton, CoreId, State};
use crate::sync::{Inbox, Nudges};

struct Model {
    id: CoreId,
    /// How many times the core has been used.
    core: UnsafeCell<u32>,
    inbox: Inbox<()>,
    first: Baton,
    second: Baton,
}

impl Model {
    fn new(first: State) -> Arc<Self> {
        let (id, core, inbox) = (CoreId::reserve(1), UnsafeCell::new(0), new_inbox());
        let model = Self { id, core, inbox, first: Baton::default(), second: Baton::default() };
        model.first.set(first, id);
        model.second.set(Spare, id);
        Arc::new(model)
    }

    fn use_core(&self) -> u32 {
        // SAFETY: loom fails the test before it lets two threads in here at once.
        self.core.with_mut(|uses| unsafe { uses.replace(*uses + 1) + 1 })
    }

    /// What the first thread does as its poll ends. Gives the uses of the core, if it gets that.
    fn end_poll(&self) -> Option<u32> {
        let hold = || self.first.hold(false, |_| self.inbox.nudge(Nudges::UNBLOCKED));
        self.first.try_hold(self.id).or_else(hold).map(|_| self.use_core())
    }

    /// The life of the second thread: it uses the core if it gets that, and then resumes the first.
    fn stand_in(&self, first_is_blocked: bool) {
        if self.second.wait_as_spare().is_some() {
            self.use_core();
            while first_is_blocked && !self.inbox.receive(drop).contains(Nudges::UNBLOCKED) {
                self.inbox.park(None);
            }
            self.first.pass(Polling, self.id);
        }
    }
}

#[test]
fn the_end_of_a_poll_against_the_monitor() {
    for state in [Stopped, Blocked, Waiting] {
        bounded(3, move || {
            let model = Model::new(Polling);
            on_thread(&model, move |model| model.stand_in(state != Stopped));
            let monitor = on_thread(&model, move |model| {
                let is_taken = model.first.replace(Polling, state, model.id);
                model.second.pass(if is_taken { Holding } else { Released }, model.id);
                is_taken
            });
            let uses = model.end_poll();
            assert_eq!(uses, Some(1 + u32::from(monitor.join().unwrap())));
        });
    }
}

#[test]
fn a_loan_against_a_resume() {
    for loan in [OnLoan, Excused] {
        bounded(3, move || {
            let model = Model::new(Stopped);
            model.second.set(Holding, model.id);
            on_thread(&model, |model| model.stand_in(false));
            on_thread(&model, move |model| {
                if model.first.replace(Stopped, loan, model.id) {
                    model.first.wake();
                    model.first.replace(loan, Stopped, model.id);
                }
            });
            assert_eq!(model.end_poll(), Some(2));
        });
    }
}

#[test]
fn a_guest_against_the_waking_of_its_host() {
    for overruns in [false, true] {
        loom::model(move || {
            let model = Model::new(Parked);
            let guest = on_thread(&model, move |model| {
                let has_core = model.first.replace(Parked, Away, model.id);
                if has_core {
                    model.use_core();
                    match overruns {
                        true => model.first.pass(Holding, model.id),
                        false => model.first.give_back(model.id),
                    }
                }
                has_core
            });
            model.first.unpark(model.id);
            assert_eq!(model.use_core(), 1 + u32::from(guest.join().unwrap()));
        });
    }
}

#[test]
fn a_release_frees_a_thread_that_is_about_to_sleep() {
    for state in [Stopped, Blocked, OnLoan] {
        loom::model(move || {
            let model = Model::new(state);
            on_thread(&model, |model| model.first.pass(Released, model.id));
            assert_eq!(model.end_poll(), None);
        });
    }
}
