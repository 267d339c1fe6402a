//! The run loop of a core in a pool: taking jobs from other cores, and handing them over.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::Nanos;
use quantime_policies::pool::patience;

use super::Core;
use crate::Job;
use crate::remote::{Message, Offer, ShelfKey, Team};
use crate::scheduler::{Emigrant, Next, Site};
use crate::task::{self, Runnable};

/// How soon to look again for a started job that can move, after finding none.
const SEARCH_EVERY: Nanos = Nanos::from_micros(250);

#[derive(Default)]
pub(super) struct Duties {
    is_resting: Cell<bool>,
    /// It was woken for a job, and must see that one started or wake another core.
    was_claimed: Cell<bool>,
    /// When a started job will have waited long enough, while another core idles, to move there.
    move_at: Cell<Option<Nanos>>,
}

impl Core {
    /// Takes a new task that any core may run. One that `stays_if_free` is about to be polled in place.
    #[inline(never)]
    pub(super) fn place(
        &self,
        team: &Team,
        runnable: Runnable,
        job: Job,
        site: Site,
        stays_if_free: bool,
    ) {
        if job.is_service {
            return match team.core_for_service() {
                core if core == self.index => self.admit(runnable, &job, site, None),
                core => self.shared.send_job(core, runnable, job, site),
            };
        }
        let offer = Offer::new(runnable, job, site, self.clock.read());
        team.unfinished.fetch_add(1, Relaxed);
        if stays_if_free && self.scheduler.borrow().is_free() {
            return self.shelve_here(team, offer);
        }
        let core = team.core_for(&offer.job, Some(self.index));
        match self.shared.shelve(team, core, offer) {
            Some(key) if core == self.index => self.adopt(key),
            Some(key) => self.shared.tell(core, Message::Shelved(key)),
            None => {}
        }
    }

    /// It wakes nobody, since this core looks at its shelf before its next poll.
    fn shelve_here(&self, team: &Team, offer: Offer) {
        match team.pool.shelf(self.index).put(offer, |offer, key| offer.label(self.index, key)) {
            Ok(key) => self.adopt(key),
            Err(offer) => task::refuse(offer.runnable),
        }
    }

    /// Tells the policy of the job at `key` on this core's shelf, or ends it if it was aborted.
    pub(super) fn adopt(&self, key: ShelfKey) {
        let mut aborted = None;
        self.update(|scheduler| aborted = scheduler.adopt(key, |at| self.meter.time_of(at)));
        aborted.inspect(|&key| self.abort(key));
    }

    fn take_over(&self, team: &Team, (from, mut offer): (usize, Offer)) {
        let stand_in = offer.unlabel();
        self.shelve_here(team, offer);
        match stand_in {
            Some(job) if from == self.index => self.scheduler.borrow_mut().withdraw_if_taken(job),
            Some(job) => self.shared.tell(from, Message::Taken(job)),
            None => {}
        }
    }

    /// Says whether there was a job to take.
    fn take_nearby(&self, team: &Team) -> bool {
        team.pool.take_nearby(self.index).map(|taken| self.take_over(team, taken)).is_some()
    }

    #[inline(never)]
    pub(super) fn next_in_pool(&self, team: &Team) -> (Next, Nanos) {
        let shelf = team.pool.shelf(self.index);
        if self.scheduler.borrow_mut().has_newly_ended_a_job() && shelf.load().unstarted == 0 {
            self.take_nearby(team);
        }
        loop {
            let mut scheduler = self.scheduler.borrow_mut();
            let (next, budget) = scheduler.next(self.meter.now());
            let (runnable, any_doomed) = (scheduler.runnable(), scheduler.any_doomed());
            drop(scheduler);
            shelf.set_runnable(runnable);
            if !matches!(next, Next::Idle) {
                return (self.share_work(team, runnable, next), budget);
            }
            // A job is still runnable if the one that was picked had gone to another core.
            if any_doomed || (runnable == 0 && !self.take_nearby(team)) {
                self.duties.move_at.set(None);
                return (next, budget);
            }
        }
    }

    /// Lets other cores have some of the `runnable` jobs, before `next` is polled.
    fn share_work(&self, team: &Team, runnable: usize, next: Next) -> Next {
        // If the policy panics during a move, a shutdown must find the task that was picked.
        let is_task = matches!(next, Next::Task(_));
        if let Next::Task(task) = next {
            self.paused.set(Some(task));
        }
        self.call_for_relief(team);
        self.hand_over_if_it_pays(team, runnable);
        if team.weighs_classes && runnable > 1 {
            self.spread_running_class();
        }
        if is_task {
            Next::Task(self.paused.take().expect("no task ran meanwhile"))
        } else {
            Next::Root
        }
    }

    /// Wakes an idle core if a job waits that this one is not about to start.
    pub(super) fn call_for_relief(&self, team: &Team) {
        let relief = team.pool.relief(self.index, self.duties.was_claimed.take());
        relief.inspect(|&core| self.shared.tell(core, Message::Look));
    }

    /// Runs `body` with this core open for new tasks. Afterwards the others get those that have not started.
    pub(crate) fn while_present<R>(&self, body: impl FnOnce() -> R) -> R {
        struct Presence<'a>(&'a Team, usize);

        impl Drop for Presence<'_> {
            fn drop(&mut self) {
                self.0.set_absent(self.1, true);
                self.0.pool.shelf(self.1).set_runnable(0);
            }
        }

        let Some(team) = &self.shared.team else { return body() };
        team.set_absent(self.index, false);
        let presence = Presence(team, self.index);
        let output = body();
        drop(presence);
        let shelf = team.pool.shelf(self.index);
        for _ in 0..shelf.load().unstarted {
            let Some(mut offer) = shelf.take_oldest() else { break };
            offer.unlabel();
            self.shared.place(team, offer);
        }
        self.scheduler.borrow_mut().withdraw_all_taken();
        self.call_for_relief(team);
        output
    }

    fn hand_over_if_it_pays(&self, team: &Team, runnable: usize) {
        let (move_at, now) = (self.duties.move_at.take(), self.meter.now());
        if runnable < 2 || team.pool.any_idle().is_none() {
            return;
        }
        let mut scheduler = self.scheduler.borrow_mut();
        let afresh = now + patience(scheduler.policy());
        let (mut move_at, mut leaving) = (move_at.unwrap_or(afresh), None);
        if now >= move_at {
            let job = scheduler.find_movable(None);
            move_at = if job.is_some() { afresh } else { now + SEARCH_EVERY };
            leaving = job.and_then(|job| Some((team.pool.claim_idle()?, scheduler.emigrate(job))));
        }
        drop(scheduler);
        self.duties.move_at.set(Some(move_at));
        self.attend_by(move_at);
        if let Some((core, emigrant)) = leaving {
            self.send_to(core, emigrant);
        }
    }

    fn spread_running_class(&self) {
        let mut scheduler = self.scheduler.borrow_mut();
        let Some((job, core)) = scheduler.find_job_to_spread() else { return };
        let emigrant = scheduler.emigrate(job);
        drop(scheduler);
        self.send_to(core, emigrant);
    }

    /// The job stays if that core is gone.
    fn send_to(&self, core: usize, emigrant: Emigrant) {
        if let Err(Message::Move(emigrant)) =
            self.shared.inboxes[core].try_send(Message::Move(Box::new(emigrant)))
        {
            self.immigrate(*emigrant);
        }
    }

    pub(super) fn immigrate(&self, emigrant: Emigrant) {
        self.update(|scheduler| scheduler.immigrate(emigrant));
    }

    /// Tells the pool that this core is about to sleep. It says no if it has found a job instead.
    pub(super) fn may_rest(&self) -> bool {
        let Some(team) = &self.shared.team else { return true };
        self.duties.is_resting.set(true);
        if let Some(taken) = team.pool.rest(self.index) {
            self.end_rest();
            self.take_over(team, taken);
            return false;
        }
        team.pool.crowded_near(self.index).inspect(|&core| self.shared.tell(core, Message::Look));
        true
    }

    pub(super) fn end_rest(&self) {
        if let Some(team) = self.shared.team.as_ref().filter(|_| self.duties.is_resting.take()) {
            self.duties
                .was_claimed
                .set(team.pool.resume(self.index) | self.duties.was_claimed.get());
        }
    }

    /// Keeps the job that is being polled on this thread for the rest of its life.
    #[cfg(feature = "stackful")]
    pub(crate) fn keep_job_here(&self) {
        if self.shared.team.is_some() {
            self.scheduler.borrow_mut().keep_polled_job();
        }
    }
}
