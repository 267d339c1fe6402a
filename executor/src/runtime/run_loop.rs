//! The run loop: attend to events, ask the scheduler, poll, charge.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use quantime_policies::Nanos;

use super::{Core, Lap};
use crate::remote::Message;
use crate::scheduler::{Next, Pause, TaskKey};
use crate::task::{self, Runnable};
use crate::time::Clock;

impl Core {
    pub(crate) fn run<F: Future>(&self, mut root: Pin<&mut F>) -> F::Output {
        let waker = Waker::from(Arc::clone(&self.shared));
        self.start();
        loop {
            self.run_until_root_is_due();
            let poll = root.as_mut().poll(&mut Context::from_waker(&waker));
            let lap = self.meter.lap(&self.shared.clock);
            self.scheduler.borrow_mut().root_polled(lap.cpu, self.meter.now());
            if let Poll::Ready(output) = poll {
                return output;
            }
        }
    }

    fn start(&self) {
        self.meter.skip(&self.shared.clock, || ());
        self.scheduler.borrow_mut().start_root();
    }

    /// Not generic, so that it is compiled once, here, with the scheduler inlined.
    fn run_until_root_is_due(&self) {
        loop {
            if self.needs_attention() {
                self.attend();
            }
            let (next, budget) = self.scheduler.borrow_mut().next(self.meter.now());
            self.set_budget(budget);
            match next {
                Next::Task(mut runnable) => {
                    while let Some(next) = self.poll_task(runnable) {
                        runnable = next;
                    }
                }
                Next::Root => return,
                Next::Idle if self.scheduler.borrow().any_doomed() => self.attend_by(Nanos::ZERO),
                Next::Idle => self.park(),
            }
        }
    }

    #[inline]
    fn needs_attention(&self) -> bool {
        self.meter.now() >= self.attend_at.get() || self.shared.inbox.is_pending()
    }

    #[inline]
    fn set_budget(&self, budget: Nanos) {
        self.budget.set(budget.min(self.attend_at.get() - self.meter.now()));
    }

    /// Polls a task and charges it. If the scheduler names the next at once, that is returned.
    #[inline]
    fn poll_task(&self, runnable: Runnable) -> Option<Runnable> {
        let meta = runnable.metadata();
        let (key, site) = (meta.ticket.key(), meta.site());
        self.pause.set(Pause::WokeItself);
        let finished = if meta.ticket.is_aborted() {
            task::cancel(runnable);
            true
        } else {
            task::poll(runnable)
        };
        let lap = self.meter.lap(&self.shared.clock);
        if self.watchdog.is_overrun(lap) {
            self.charge_overrun(key, finished, lap, site);
        } else if !self.needs_attention()
            && let Some(paused) = self.paused.take()
        {
            let (why, now) = (self.pause.get(), self.meter.now());
            let (next, budget) =
                self.scheduler.borrow_mut().switch(key, paused, why, lap.cpu, now)?;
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
            self.scheduler.borrow_mut().paused(key, runnable, self.pause.get(), lap.cpu, now);
        } else {
            let _waker = self.scheduler.borrow_mut().stopped(key, finished, lap.cpu, now);
        }
    }

    #[cold]
    fn charge_overrun(&self, key: TaskKey, finished: bool, lap: Lap, site: u32) {
        let class = self.scheduler.borrow_mut().polled_class();
        let location = self.scheduler.borrow().site(site);
        self.charge(key, finished, lap);
        self.watchdog.report(class.as_deref(), location, lap);
        self.meter.lap(&self.shared.clock);
    }

    /// Takes in messages, timers and aborts. Their time is charged to no job.
    #[inline(never)]
    fn attend(&self) {
        if self.shared.inbox.is_pending()
            && self.shared.inbox.receive(|message| self.handle(message))
        {
            self.wake_root();
        }
        if self.meter.now() >= self.attend_at.get() {
            self.attend_at.set(Nanos::MAX);
            self.fire_timers();
            self.cancel_aborted();
        }
        self.meter.lap(&self.shared.clock);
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
        }
    }

    fn cancel_aborted(&self) {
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
                let _waker = self.scheduler.borrow_mut().task_ended(key);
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
    fn park(&self) {
        if self.meter.now() >= self.attend_at.get() {
            return;
        }
        let clock = &self.shared.clock;
        self.meter.skip(clock, || match (clock, self.next_timer()) {
            (Clock::Manual(clock), Some(left)) => clock.stall(left),
            (_, timeout) => self.shared.inbox.park(timeout),
        });
        // The fast clock may lag the timers' own, or stop while the machine is suspended.
        self.attend_by(Nanos::ZERO);
    }
}
