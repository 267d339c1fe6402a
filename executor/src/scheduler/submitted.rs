//! What the front door and a graceful shutdown need of the scheduler.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::task::Waker;

use quantime_policies::JobId;

use super::{Scheduler, Site, Stopwatch, TaskKey};
use crate::door::Places;
use crate::remote::{Cancelled, Unfinished};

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

    /// The order of the job that arrived last.
    pub(crate) fn last_order(&self) -> u64 {
        self.table.last_order()
    }

    /// Whether any job is left that arrived no later than the one of this `order`.
    pub(crate) fn any_job_up_to(&mut self, order: u64) -> bool {
        let mut keys = self.table.job_tasks().into_iter();
        keys.any(|key| {
            self.table.find_job(key.as_job()).is_some_and(|job| job.record.order <= order)
        })
    }

    /// Marks each ready task of a job as aborted. Gives their keys, and the jobs to report.
    pub(crate) fn mark_ready_jobs_aborted(&mut self) -> (Vec<TaskKey>, Vec<Cancelled>) {
        let (mut marked, mut cancelled) = (Vec::new(), Vec::new());
        for key in self.table.job_tasks() {
            let Some(meta) = self.table.ready_task(key).map(|task| task.metadata()) else {
                continue;
            };
            let site = self.sites.site(meta.site());
            if meta.ticket.abort().is_some() {
                marked.push(key);
                cancelled.extend(self.report_once(key, site));
            }
        }
        (marked, cancelled)
    }

    /// Describes the job of task `key`, unless a report has it already.
    fn report_once(&mut self, key: TaskKey, location: Site) -> Option<Cancelled> {
        let id = self.table.job_of(key)?;
        if std::mem::replace(&mut self.table.extras_of(id).is_reported, true) {
            return None;
        }
        Some(self.describe(id).at(location))
    }

    fn describe(&mut self, id: JobId) -> Unfinished {
        let job = self.table.job(id);
        let class = Arc::clone(self.classes.name(job.record.class));
        Unfinished { core: self.core, order: job.record.order, class, cpu: job.cpu() }
    }

    /// How many jobs are here, stand-ins apart, and those that no report has, each by one of its tasks.
    pub(crate) fn unfinished_jobs(&mut self) -> (usize, HashMap<TaskKey, Unfinished>) {
        let (mut count, mut unreported, mut orphaned) = (0, HashMap::new(), HashSet::new());
        for key in self.table.job_tasks() {
            let Some(id) = self.table.job_of(key) else { continue };
            if self.table.shelf_key(id).is_some() {
                continue;
            }
            let (job, is_lead) = (self.table.job(id), id == key.as_job());
            count += usize::from(is_lead);
            let stands_for_job =
                if job.lead_is_alive { is_lead } else { !is_lead && orphaned.insert(id) };
            if stands_for_job && !job.extras.is_some_and(|extras| extras.is_reported) {
                unreported.insert(key, self.describe(id));
            }
        }
        (count, unreported)
    }
}
