//! Moving a job that has started to another core.

use quantime_policies::{ClassId, JobId, Nanos};

use super::{Scheduler, Site, Stopwatch};
use crate::Job;
use crate::task::Runnable;

/// The slots that one search looks at, which takes about a microsecond.
const SEARCHED: usize = 512;

/// A job between two cores. Their clocks have one origin, so its times hold on both.
pub(crate) struct Emigrant {
    pub(crate) runnable: Runnable,
    pub(crate) job: Job,
    pub(crate) site: Site,
    arrival: Nanos,
    age: Nanos,
    blocked: Nanos,
    time_runnable: Stopwatch,
}

impl Emigrant {
    pub(crate) fn cpu(&self) -> Nanos {
        self.age - self.blocked
    }
}

impl Scheduler {
    /// A queued job of one task that is `Send`, of `class` if one is named. It may miss one.
    pub(crate) fn find_movable(&mut self, class: Option<ClassId>) -> Option<JobId> {
        let (from, slots) = (&mut self.member.as_mut()?.search_from, self.table.capacity());
        (0..slots.min(SEARCHED)).find_map(|_| {
            *from = if *from + 1 < slots { *from + 1 } else { 0 };
            let job = self.table.find_job(JobId::new(*from as u32))?;
            (job.can_move() && class.is_none_or(|class| class == job.record.class))
                .then_some(job.id)
        })
    }

    /// For a job that `find_movable` gave.
    pub(crate) fn emigrate(&mut self, id: JobId) -> Emigrant {
        // The policy goes first: if it panics, the task must still be where a shutdown finds it.
        self.dequeue(id);
        let (state, arrival) = self.see_off(id);
        let arrival = arrival.unwrap_or(self.now.min(state.deadline.unwrap_or(Nanos::MAX)));
        let runnable = self.table.pop_ready(id).expect("a movable job has a ready task");
        assert!(!runnable.metadata().is_local(), "a local task must not leave its thread");
        runnable.metadata().ticket.clear();
        let (blocked, time_runnable) =
            (self.table.job(id).blocked(), self.table.job(id).record.time_runnable);
        self.table.remove_job(id);
        let mut job = Job::new().class(self.classes.name(state.class).to_string());
        (job.size, job.units) = (state.size, state.units);
        job.deadline = state.deadline.map(|deadline| deadline - arrival);
        let site = self.sites.site(runnable.metadata().site());
        Emigrant { runnable, job, site, arrival, age: state.age, blocked, time_runnable }
    }

    pub(crate) fn immigrate(&mut self, emigrant: Emigrant) {
        let Emigrant { runnable, job, site, arrival, age, blocked, time_runnable } = emigrant;
        runnable.metadata().set_home(self.core, self.sites.id(site));
        let key = self.insert_job(Some(runnable.waker()), &job, arrival);
        let extras = self.table.extras_of(key.as_job());
        extras.may_move = true;
        extras.has_moved = true;
        extras.site = Some(site);
        extras.blocked = blocked;
        let record = self.table.job(key.as_job()).record;
        (record.age, record.time_runnable) = (age, time_runnable);
        if runnable.metadata().ticket.admit(key) {
            return self.doomed.push_back(runnable);
        }
        self.table.push_ready(key.as_job(), key, runnable);
        self.announce(key.as_job(), site, arrival);
    }

    #[cfg(feature = "stackful")]
    pub(crate) fn keep_polled_job(&mut self) {
        if let Some(extras) = self.polled_job().and_then(|job| self.table.job(job).extras) {
            extras.may_move = false;
        }
    }
}
