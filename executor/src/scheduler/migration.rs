//! A started job on its way from one core to another.

use quantime_policies::{JobId, Nanos};

use super::record::{Pooled, Recorded};
use super::stopwatch::Stopwatch;
use super::table::Table;
use crate::account::Times;
use crate::job_spec::{JobSpec, Site};
use crate::raw_task::{Task, TaskKey};

/// The cores' clocks have one origin, so its times hold on both.
pub(crate) struct MigratingJob {
    pub(crate) task: Task,
    pub(crate) job: JobSpec,
    pub(crate) site: Site,
    pub(crate) cpu: Nanos,
    pub(super) arrival: Nanos,
    times: Times,
    recorded: Option<Box<Recorded>>,
    time_runnable: Stopwatch,
}

impl MigratingJob {
    /// Takes a job of this `class` out of the table. `time_runnable` is its stopwatch, still running.
    pub(super) fn take(
        table: &mut Table,
        id: JobId,
        class: &str,
        time_runnable: Stopwatch,
    ) -> Self {
        let task =
            table.take_ready(id, TaskKey::lead_of(id)).expect("a movable job has a ready task");
        assert!(!task.metadata().is_local(), "a local task must not leave its thread");
        task.metadata().state.clear();
        let entry = table.job(id);
        let Pooled { site, arrival, .. } =
            entry.pooled().expect("only a pooled job leaves its core");
        let migrating = Self {
            task,
            job: entry.spec(class, arrival),
            site,
            cpu: entry.cpu(),
            arrival,
            times: entry.noted_times(),
            recorded: table.extras_of(id).recorded.take(),
            time_runnable,
        };
        table.remove_job(id);
        migrating
    }

    /// Gives the new job `id` its past.
    pub(super) fn restore(&mut self, table: &mut Table, id: JobId) {
        let &mut Self { site, arrival, .. } = self;
        let extras = table.extras_of(id);
        extras.times = self.times;
        extras.recorded = self.recorded.take();
        extras.pooled = Some(Pooled { has_moved: true, ..Pooled::new(site, arrival) });
        let record = table.job(id).record;
        record.age = self.cpu + self.times.blocked;
        record.time_runnable = self.time_runnable;
    }
}
