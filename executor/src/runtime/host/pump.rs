//! The run loop as a task of tokio's current-thread runtime.
//!
//! As a task, the *pump*, it queues behind the tasks that the drivers have just woken, and they
//! wake it without a system call. But the `block_on` future may borrow, so only tokio's own root
//! can poll it. The run loop passes between the two, and stays where it is until the next visit.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use quantime_policies::Nanos;
use tokio::task::yield_now;

use super::alarm::Alarm;
use crate::runtime::run_loop::Stop;
use crate::runtime::{Core, context};
use crate::time::Clock;

/// How long a task of tokio's runs before `checkpoint` makes it give way.
const FOREIGN_SLICE: Nanos = Nanos::from_micros(100);

/// What tokio blocks on.
pub(super) async fn root<F: Future>(core: &Core, mut root: Pin<&mut F>) -> F::Output {
    let waker = core.start();
    let mut is_due = false;
    let outcome = poll_fn(|cx| {
        if let Some(payload) = core.guest.panic.take() {
            resume_unwind(payload);
        }
        if is_due && core.guest.root.take().is_some() {
            // A spurious poll: the run loop is still the pump's.
            core.guest.root.set(Some(cx.waker().clone()));
            return Poll::Pending;
        }
        core.guest.root.take();
        core.come_back();
        let mut stop = if is_due { Stop::Root } else { core.run_until_stop() };
        while let Stop::Root = stop {
            match catch_unwind(AssertUnwindSafe(|| core.poll_root(root.as_mut(), &waker))) {
                Ok(Poll::Pending) => {}
                Ok(Poll::Ready(output)) => return Poll::Ready(Ok(output)),
                Err(payload) => return Poll::Ready(Err(payload)),
            }
            stop = core.run_until_stop();
        }
        is_due = true;
        core.pass_to_pump(stop, cx.waker());
        Poll::Pending
    })
    .await;
    // tokio forgets deferred wakers when its `block_on` returns or unwinds.
    if core.scheduler.borrow().any_task() {
        core.guest.marker.flush().await;
    }
    outcome.unwrap_or_else(|payload| resume_unwind(payload))
}

pub(super) async fn task() {
    let remember = |cx: &mut Context<'_>| {
        context::with(|core| core.map(|core| core.guest.pump.set(cx.waker().clone())));
        Poll::Ready(())
    };
    poll_fn(remember).await;
    // The root may have asked for a visit before there was a waker to defer.
    yield_now().await;
    let mut alarm = Alarm::default();
    poll_fn(|cx| {
        context::with(|core| core.map(|core| core.pump(&mut alarm, cx)));
        Poll::Pending
    })
    .await
}

impl Core {
    pub(super) fn give_thread_to_tokio(&self) {
        self.budget.set(FOREIGN_SLICE);
        self.guest.tokio_has_thread.set(true);
    }

    fn pass_to_pump(&self, stop: Stop, root: &Waker) {
        self.guest.root.set(Some(root.clone()));
        self.give_thread_to_tokio();
        match (stop, self.guest.pump.get()) {
            (Stop::Visit, Some(pump)) => self.guest.marker.defer(pump),
            _ => self.guest.wake_pump(),
        }
    }

    fn pump(&self, alarm: &mut Alarm, cx: &mut Context<'_>) {
        let Some(root) = self.guest.root.take() else { return };
        let run = || {
            self.come_back();
            loop {
                match self.run_until_stop() {
                    Stop::Root => return true,
                    Stop::Visit => self.guest.marker.defer(cx.waker()),
                    Stop::Idle if self.try_to_sleep(alarm, cx) => {}
                    Stop::Idle => continue,
                }
                self.give_thread_to_tokio();
                return false;
            }
        };
        match catch_unwind(AssertUnwindSafe(run)) {
            Ok(false) => self.guest.root.set(Some(root)),
            outcome => {
                self.guest.panic.set(outcome.err());
                root.wake();
            }
        }
    }

    /// Says whether to return to tokio, which will wake the pump when there is work.
    fn try_to_sleep(&self, alarm: &mut Alarm, cx: &mut Context<'_>) -> bool {
        if self.needs_attention() {
            return false;
        }
        match (&self.clock, self.first_deadline()) {
            (_, None) => {}
            // An injected clock jumps to the next timer, but not past a task that only yielded.
            (Clock::Manual(_), Some(_)) if self.guest.marker.mark() => {
                self.guest.marker.defer(cx.waker());
                return true;
            }
            (Clock::Manual(_), Some(_)) => {
                self.park();
                return false;
            }
            (Clock::Real { .. }, Some(deadline)) => {
                if alarm.poll(deadline, cx).is_ready() {
                    self.meter.lap(&self.clock);
                    self.attend_by(Nanos::ZERO);
                    return false;
                }
            }
        }
        if !self.inbox.watch(cx.waker()) {
            self.inbox.unwatch();
            return false;
        }
        self.guest.is_watching.set(true);
        self.guest.is_asleep.set(true);
        true
    }
}
