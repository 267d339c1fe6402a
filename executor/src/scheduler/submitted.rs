//! What the front door and a graceful shutdown need of the scheduler.

use std::task::Waker;

use super::{Scheduler, Stopwatch, TaskKey};
use crate::CancelledJob;
use crate::door::Places;

impl Scheduler {
    /// The polled job's record of its time in line.
    pub(crate) fn time_runnable(&mut self) -> Option<&mut Stopwatch> {
        let job = self.polled_job()?;
        Some(&mut self.table.job(job).record.time_runnable)
    }

    /// If the polled job has children, it keeps `places` until its last task ends.
    #[inline]
    pub(crate) fn keep_places_for_children(&mut self, places: &mut Places) {
        let Some(job) = self.polled_job() else { return };
        if let Some(family) = self.table.job(job).family() {
            family.places = Some(Box::new(std::mem::take(places)));
        }
    }

    pub(crate) fn any_job(&self) -> bool {
        self.table.any_job()
    }

    pub(crate) fn wakers_of_jobs(&self) -> Vec<Waker> {
        self.table.job_tasks().into_iter().filter_map(|key| self.table.waker(key)).collect()
    }

    /// Marks each ready task of a job as aborted. With its key come the job's place in the
    /// order of arrival, and its description.
    pub(crate) fn mark_ready_jobs_aborted(&mut self) -> Vec<(TaskKey, u64, CancelledJob)> {
        let tasks = self.table.job_tasks().into_iter();
        let mark = |key: TaskKey| {
            let meta = self.table.ready_task(key)?.metadata();
            let location = self.sites.site(meta.site());
            meta.ticket.abort()?;
            let record = self.table.job(self.table.job_of(key)?).record;
            let class = self.classes.name(record.class).to_owned();
            Some((key, record.order, CancelledJob { class, location, cpu: record.age.into() }))
        };
        tasks.filter_map(mark).collect()
    }
}
