//! Jobs that are still on this core's shelf, where another core may take them.
//!
//! The policy ranks a *stand-in*: a queued job with no task. The task comes off the shelf only
//! when the stand-in is picked, so the policy's order holds among jobs that any core may start.

use quantime_policies::{JobId, JobState, Nanos};

use super::{Polling, Scheduler, TaskKey};
use crate::remote::{Offer, ShelfKey};
use crate::task::Runnable;
use crate::time::Reading;

impl Scheduler {
    /// Gives the job at `key` a stand-in, unless it has one or is gone. If it has been aborted,
    /// it is taken off the shelf, and its task is returned.
    pub(crate) fn adopt(
        &mut self,
        key: ShelfKey,
        time_of: impl FnOnce(Reading) -> Nanos,
    ) -> Option<TaskKey> {
        let team = self.member.as_ref()?.team();
        let (job, is_aborted) = team.pool.shelf(self.core).with(key, |offer| {
            let Offer { runnable, job, site, at, stand_in, is_moving } = offer;
            let job = *stand_in.get_or_insert_with(|| {
                let at = time_of(*at);
                let id = self.insert_job(None, job, at).as_job();
                let place = self.stand_ins.insert(id);
                let extras = self.table.extras_of(id);
                extras.shelved = Some((key, place));
                extras.site = Some(site);
                extras.may_move = true;
                extras.has_moved = *is_moving;
                self.table.job(id).record.time_runnable.start(at);
                self.announce(id, site, at);
                id
            });
            (job, runnable.metadata().ticket.is_aborted())
        })?;
        (is_aborted && self.fetch(job)).then(|| TaskKey::leading(job))
    }

    /// Gives a stand-in its task. Says whether `job` has one now, as any other job has.
    pub(super) fn fetch(&mut self, job: JobId) -> bool {
        let (Some(member), Some(key)) = (&self.member, self.table.shelf_key(job)) else {
            return true;
        };
        let Some(offer) = member.shelf().take_if(key, |offer| offer.stand_in == Some(job)) else {
            return false;
        };
        let meta = offer.runnable.metadata();
        meta.ticket.clear();
        meta.set_home(self.core, self.sites.id(offer.site));
        // An abort that has come meanwhile is seen before the first poll.
        meta.ticket.admit(TaskKey::leading(job));
        self.unlist_stand_in(job);
        self.table.embody(job, offer.runnable);
        true
    }

    /// The policy has picked a stand-in. Gives its task, or else closes the turn.
    #[cold]
    pub(super) fn start_stand_in(&mut self, job: JobId) -> Option<Runnable> {
        if self.fetch(job) {
            return Some(self.table.pop_ready(job).expect("a queued job has a ready task"));
        }
        self.polling = Polling::Nothing;
        self.close_turn_as_blocked();
        self.forget(job);
        None
    }

    /// Another core says that it has taken `job`. The news may be stale, and the id reused.
    pub(crate) fn withdraw_if_taken(&mut self, job: JobId) {
        let (Some(member), Some(key)) = (&self.member, self.table.shelf_key(job)) else { return };
        if member.shelf().with(key, |offer| offer.stand_in == Some(job)) != Some(true) {
            self.withdraw(job);
        }
    }

    pub(crate) fn withdraw_all_taken(&mut self) {
        for job in Vec::from_iter(self.stand_ins.iter().map(|(_, &job)| job)) {
            self.withdraw_if_taken(job);
        }
        if self.stand_ins.is_empty() {
            // Otherwise the next call would walk the empty places.
            self.stand_ins.clear();
        }
    }

    fn unlist_stand_in(&mut self, job: JobId) {
        if let Some((_, place)) = self.table.extras_of(job).shelved.take() {
            self.stand_ins.remove(place);
        }
    }

    /// Leaves no stand-in, so that a shutdown can reach every task.
    pub(crate) fn fetch_all(&mut self) {
        for job in self.table.job_tasks().into_iter().map(TaskKey::as_job) {
            if !self.fetch(job) {
                self.withdraw(job);
            }
        }
    }

    /// As [`forget`](Self::forget), for one that is queued.
    fn withdraw(&mut self, job: JobId) {
        self.dequeue(job);
        self.forget(job);
    }

    pub(super) fn dequeue(&mut self, job: JobId) {
        self.queued -= 1;
        let site = self.table.extras_of(job).site;
        self.policy.remove(&self.table.job(job).queued_state(site));
    }

    /// The job of a stand-in that is blocked has gone to another core.
    pub(super) fn forget(&mut self, job: JobId) {
        self.see_off(job);
        self.unlist_stand_in(job);
        self.table.remove_job(job);
    }

    /// Tells the policy and the observer that `job` goes on elsewhere. Gives the time of its
    /// arrival, if metrics keep it.
    pub(super) fn see_off(&mut self, job: JobId) -> (JobState, Option<Nanos>) {
        let mut state = self.table.job(job).state();
        (state.is_cancelled, state.is_moving) = (true, true);
        self.policy.left(&state);
        (state, self.observer.as_mut().map(|observer| observer.moved(&state)))
    }
}
