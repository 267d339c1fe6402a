//! Giving a job its first poll from the task that awaits it, when nothing else could run.
//!
//! A request that is done in one poll then costs its connection no second poll, and frees its
//! memory while that is warm. The policy picks and charges the job as ever.

use std::panic::{AssertUnwindSafe, catch_unwind};

use quantime_policies::Nanos;

use crate::runtime::Core;
use crate::scheduler::Next;
use crate::task::Meta;

/// The most that such polls take between two runs of the pump. Without a limit, requests would
/// queue unseen in tokio, in its order, and none would ever be refused.
const MOST_IN_PLACE: Nanos = Nanos::from_micros(100);

impl Core {
    /// Polls `task`, if it is the only one that can run and the run loop is asleep.
    pub(crate) fn poll_if_alone(&self, task: &Meta) {
        let guest = &self.guest;
        let allowed = MOST_IN_PLACE - guest.used_in_place.get();
        if !guest.is_watching.get()
            || allowed == Nanos::ZERO
            || self.inbox.is_pending()
            || !self.scheduler.borrow().has_one_job_only()
        {
            self.shared.team.as_ref().inspect(|team| self.call_for_relief(team));
            return;
        }
        let poll = || {
            self.meter.excuse(&self.clock, true);
            guest.tokio_has_thread.set(false);
            let start = self.meter.now();
            // The pump sees to whatever follows this one poll.
            self.visit_now();
            let (next, budget) = match &self.shared.team {
                None => self.scheduler.borrow_mut().next(start),
                Some(team) => self.next_in_pool(team),
            };
            match next {
                Next::Task(runnable) if std::ptr::eq(runnable.metadata(), task) => {
                    self.budget.set(budget.min(allowed));
                    let next = self.poll_task(runnable);
                    debug_assert!(next.is_none(), "a visit is due");
                }
                // Another request's job must not see the caller's task-locals or its span.
                Next::Task(other) => self.scheduler.borrow_mut().put_back(other),
                Next::Root | Next::Idle => {}
            }
            guest.used_in_place.set(guest.used_in_place.get() + (self.meter.now() - start));
            self.give_thread_to_tokio();
        };
        if let Err(payload) = catch_unwind(AssertUnwindSafe(poll)) {
            guest.used_in_place.set(Nanos::MAX);
            guest.panic.set(Some(payload));
            guest.root.take().into_iter().for_each(std::task::Waker::wake);
        }
    }
}
