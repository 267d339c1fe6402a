//! The run loop: attend to events, ask the scheduler, poll, charge.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use quantime_policies::Nanos;

use super::{Core, Lap};
use crate::remote::{Message, RootWaker};
use crate::scheduler::{Next, Pause, TaskKey};
use crate::task::{self, Runnable};
use crate::time::Clock;

/// Why the run loop has stopped polling tasks.
pub(super) enum Stop {
    /// The `block_on` future is next.
    Root,
    Idle,
    /// The runtime that hosts us needs the thread.
    Visit,
}

impl Core {
    /// Runs until `root` is done, on a thread that is all ours.
    pub(crate) fn run<F: Future>(&self, root: Pin<&mut F>) -> F::Output {
        self.run_by(root, || self.run_until_stop())
    }

    pub(super) fn run_by<F: Future>(
        &self,
        mut root: Pin<&mut F>,
        run_until_stop: impl Fn() -> Stop,
    ) -> F::Output {
        let waker = self.start();
        loop {
            match run_until_stop() {
                Stop::Root => {
                    if let Poll::Ready(output) = self.poll_root(root.as_mut(), &waker) {
                        return output;
                    }
                }
                Stop::Idle => self.park(),
                Stop::Visit => {}
            }
        }
    }

    /// Gives the waker of the root future.
    pub(super) fn start(&self) -> Waker {
        self.meter.skip(&self.clock);
        self.scheduler.borrow_mut().start_root();
        Waker::from(Arc::new(RootWaker { shared: Arc::clone(&self.shared), core: self.index }))
    }

    pub(super) fn poll_root<F: Future>(&self, root: Pin<&mut F>, waker: &Waker) -> Poll<F::Output> {
        let poll = root.poll(&mut Context::from_waker(waker));
        let lap = self.meter.lap(&self.clock);
        self.scheduler.borrow_mut().root_polled(lap.charged, self.meter.now());
        if self.watchdog.is_overrun(lap) {
            self.scheduler.borrow_mut().observe_poll(lap, true);
            self.watchdog.report(None, self.root_site.get(), true, lap);
            self.meter.lap(&self.clock);
        }
        self.visit_if_out_of_budget();
        poll
    }

    /// Not generic, so that it is compiled once, here, with the scheduler inlined.
    pub(super) fn run_until_stop(&self) -> Stop {
        loop {
            if self.needs_attention() {
                if self.meter.now() >= self.guest.visit_at() {
                    return Stop::Visit;
                }
                self.attend();
            }
            let (next, budget) = match &self.shared.team {
                None => self.scheduler.borrow_mut().next(self.meter.now()),
                Some(team) => self.next_in_pool(team),
            };
            self.set_budget(budget);
            match next {
                Next::Task(mut runnable) => {
                    while let Some(next) = self.poll_task(runnable) {
                        runnable = next;
                    }
                }
                Next::Root => return Stop::Root,
                Next::Idle if self.scheduler.borrow().any_doomed() => self.attend_by(Nanos::ZERO),
                Next::Idle => return Stop::Idle,
            }
        }
    }

    #[inline]
    pub(super) fn needs_attention(&self) -> bool {
        self.meter.now() >= self.attend_at.get() || self.inbox.is_pending()
    }

    #[inline]
    fn set_budget(&self, budget: Nanos) {
        self.budget.set(budget.min(self.attend_at.get() - self.meter.now()));
    }

    /// Polls a task and charges it. If the scheduler names the next at once, that is returned.
    #[inline(always)]
    pub(super) fn poll_task(&self, runnable: Runnable) -> Option<Runnable> {
        let meta = runnable.metadata();
        let (key, site) = (meta.ticket.key(), meta.site());
        self.pause.set(Pause::WokeItself);
        self.checkpoints.set(0);
        let finished = if meta.ticket.is_aborted() {
            self.cancel_in_its_turn(runnable);
            true
        } else {
            task::poll(runnable)
        };
        let lap = self.meter.lap(&self.clock);
        if self.checkpoints.get() > 0 {
            self.forget_if_finished(key, finished);
            self.scheduler.borrow_mut().progressed(self.checkpoints.get());
        }
        self.visit_if_out_of_budget();
        if lap.wall >= self.inspect_from {
            self.inspect_and_charge(key, finished, lap, site);
        } else if !self.needs_attention()
            && let Some(paused) = self.paused.take()
        {
            let (why, now) = (self.pause.get(), self.meter.now());
            let (next, budget) =
                self.scheduler.borrow_mut().switch(key, paused, why, lap.charged, now)?;
            self.set_budget(budget);
            return Some(next);
        } else {
            self.charge(key, finished, lap);
        }
        None
    }

    #[inline]
    fn charge(&self, key: TaskKey, finished: bool, lap: Lap) {
        let now = self.meter.now();
        if let Some(runnable) = self.paused.take() {
            self.scheduler.borrow_mut().paused(key, runnable, self.pause.get(), lap.charged, now);
        } else if finished {
            let _remains = self.scheduler.borrow_mut().stopped(key, true, lap.charged, now);
        } else if !self.hold_turn_if_deferred(key, lap.charged) {
            self.scheduler.borrow_mut().stopped(key, false, lap.charged, now);
        }
    }

    /// Comes before any call of the policy between a poll and its charge.
    #[inline]
    fn forget_if_finished(&self, key: TaskKey, finished: bool) {
        if finished {
            let _waker = self.scheduler.borrow_mut().forget_waker(key);
        }
    }

    #[cold]
    fn cancel_in_its_turn(&self, runnable: Runnable) {
        self.scheduler.borrow_mut().note_cancel(runnable.metadata().ticket.key());
        task::cancel(runnable);
    }

    #[inline(never)]
    fn inspect_and_charge(&self, key: TaskKey, finished: bool, lap: Lap, site: u32) {
        let is_overrun = self.watchdog.is_overrun(lap);
        self.forget_if_finished(key, finished);
        self.scheduler.borrow_mut().observe_poll(lap, is_overrun);
        if !is_overrun {
            return self.charge(key, finished, lap);
        }
        let class = self.scheduler.borrow_mut().polled_class();
        let location = self.scheduler.borrow().site(site);
        self.charge(key, finished, lap);
        self.watchdog.report(class.as_deref(), location, false, lap);
        self.meter.lap(&self.clock);
    }

    /// Takes in messages, timers and aborts. Their time is charged to no job.
    #[inline(never)]
    fn attend(&self) {
        if self.inbox.is_pending() && self.inbox.receive(|message| self.handle(message)) {
            self.wake_root();
        }
        if self.meter.now() >= self.attend_at.get() {
            self.attend_at.set(self.guest.visit_at());
            self.fire_timers();
            self.cancel_aborted();
        }
        self.meter.lap(&self.clock);
    }

    fn handle(&self, message: Message) {
        match message {
            Message::Spawn { runnable, job, site, at } => {
                self.admit(runnable, &job, site, Some(at))
            }
            Message::Wake { runnable, at } => {
                self.update(|scheduler| scheduler.wake(runnable, || self.meter.time_of(at)));
            }
            Message::Abort(key) => self.abort(key),
            Message::CancelTimer(key) => self.cancel_timer(key),
            Message::SetCap(cap) => self.scheduler.borrow_mut().policy().set_cap(cap),
            Message::Shelved(key) => self.adopt(key),
            Message::Taken(job) => self.scheduler.borrow_mut().withdraw_if_taken(job),
            Message::Move(emigrant) => self.immigrate(*emigrant),
            Message::Look => {}
            Message::Panic(payload) => {
                // The messages behind it must not wait for another to come.
                self.inbox.nudge();
                std::panic::resume_unwind(payload)
            }
        }
    }

    pub(super) fn cancel_aborted(&self) {
        loop {
            let doomed = self.scheduler.borrow_mut().next_doomed();
            if let Some(runnable) = doomed {
                let key = runnable.metadata().ticket.key();
                let is_hopeless = self.scheduler.borrow_mut().is_dropped(key);
                if is_hopeless {
                    task::drop_as_hopeless(runnable)
                } else {
                    task::cancel(runnable)
                }
                let _remains = self.scheduler.borrow_mut().task_ended(key, self.meter.now());
                continue;
            }
            let straggler = self.scheduler.borrow_mut().next_straggler();
            if let Some(waker) = straggler {
                waker.wake();
                continue;
            }
            let Some(key) = self.aborts.borrow_mut().pop_front() else { return };
            let waker = self.scheduler.borrow_mut().abort(key);
            if let Some(waker) = waker {
                waker.wake();
            }
        }
    }

    #[cold]
    pub(super) fn park(&self) {
        if self.meter.now() >= self.attend_at.get() || !self.may_rest() {
            return;
        }
        let clock = &self.clock;
        self.meter.sleep(clock, || match (clock, self.next_timer()) {
            (Clock::Manual(clock), Some(left)) => clock.idle(left),
            (_, timeout) => self.inbox.park(timeout),
        });
        self.end_rest();
        // The fast clock may lag the timers' own, or stop while the machine is suspended.
        self.attend_by(Nanos::ZERO);
    }
}
