//! Dropping every future exactly once, on the executor's own thread.

use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use quantime_policies::Nanos;

use super::{Core, Intake};
use crate::Job;
use crate::remote::{Cancelled, Message, Shelf, Unfinished};
use crate::scheduler::Site;
use crate::task::{self, Runnable};

impl Core {
    pub(crate) fn shut_down(&self) {
        self.shared.door.close();
        self.intake.set(Intake::Closed);
        let shelf = self.shared.team.as_ref().map(|team| team.pool.shelf(self.index));
        let shelved = shelf.map(Shelf::close).unwrap_or_default();
        let stand_ins = shelved.iter().filter_map(|offer| offer.stand_in).collect();
        let (jobs_here, mut unreported) = self.scheduler.borrow_mut().unfinished_jobs();
        let (wakers, ready, _places) = self.scheduler.borrow_mut().dismantle(&stand_ins);
        let mut unfinished = wakers.len();
        // A task is still paused if the policy panicked before or after its poll.
        self.leftovers.borrow_mut().extend(ready.into_iter().chain(self.paused.take()));
        let mut cancelled = Vec::new();
        self.inbox.close(|message| cancelled.extend(self.handle_late(message)));
        for offer in shelved {
            cancelled.push(self.cancel_job(offer.runnable, &offer.job, offer.site, Nanos::ZERO));
        }
        if let Some(team) = &self.shared.team {
            team.unfinished.fetch_sub(jobs_here + cancelled.len(), Relaxed);
        }

        // Waking a task is the only way to get hold of its runnable.
        wakers.into_iter().for_each(Waker::wake);
        while unfinished > 0 {
            let next = self.leftovers.borrow_mut().pop_front();
            if let Some(runnable) = next {
                let meta = runnable.metadata();
                if let Some(job) = unreported.remove(&meta.ticket.key()) {
                    cancelled.push(job.at(self.scheduler.borrow().site(meta.site())));
                }
                task::cancel(runnable);
                unfinished -= 1;
            } else {
                // Another thread woke the rest first, and is about to send them.
                self.inbox.park(None);
                self.inbox.receive(|message| cancelled.extend(self.handle_late(message)));
            }
        }
        drop(self.timers.take());
        self.shared.cancelled.core_ended(cancelled);
    }

    /// Gives the job that the message brought, if any.
    fn handle_late(&self, message: Message) -> Option<Cancelled> {
        match message {
            Message::Spawn { runnable, job, .. } if job.is_service => task::cancel(runnable),
            Message::Spawn { runnable, job, site, .. } => {
                return Some(self.cancel_job(runnable, &job, site, Nanos::ZERO));
            }
            Message::Move(emigrant) => {
                let cpu = emigrant.cpu();
                return Some(self.cancel_job(emigrant.runnable, &emigrant.job, emigrant.site, cpu));
            }
            Message::Wake { runnable, .. } => self.wake(runnable),
            Message::Abort(_)
            | Message::CancelTimer(_)
            | Message::SetCap(_)
            | Message::Shelved(_)
            | Message::Taken(_)
            | Message::Look
            | Message::Panic(_) => {}
        }
        None
    }

    /// Cancels a job that is not in the scheduler. It is reported as the youngest.
    fn cancel_job(&self, runnable: Runnable, job: &Job, site: Site, cpu: Nanos) -> Cancelled {
        task::cancel(runnable);
        let class = self.shared.declared.shorten(job.class_name()).into();
        Unfinished { core: self.index, order: u64::MAX, class, cpu }.at(site)
    }
}
