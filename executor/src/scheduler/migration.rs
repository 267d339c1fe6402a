//! A started job on its way from one core to another.

use quantime_policies::{JobId, Nanos};

use super::record::{Pooled, Stopwatch};
use super::table::Table;
use crate::job_spec::{JobSpec, Site};
use crate::raw_task::{Runnable, TaskKey};

/// The cores' clocks have one origin, so its times hold on both.
pub(crate) struct MigratingJob<S> {
    pub(crate) task: Runnable<S>,
    pub(crate) job: JobSpec,
    pub(crate) site: Site,
    pub(crate) cpu: Nanos,
    pub(super) arrival: Nanos,
    blocked: Nanos,
    blocked_on_carrier: Nanos,
    longest_poll: Nanos,
    time_runnable: Stopwatch,
}

impl<S> MigratingJob<S> {
    /// Takes a job of this `class` out of the table. `time_runnable` is its stopwatch, still running.
    pub(super) fn take(
        table: &mut Table<S>,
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
            blocked: entry.blocked(),
            blocked_on_carrier: entry.blocked_on_carrier(),
            longest_poll: entry.longest_poll(),
            time_runnable,
        };
        table.remove_job(id);
        migrating
    }

    /// Gives the new job `id` its past.
    pub(super) fn restore(&self, table: &mut Table<S>, id: JobId) {
        let &Self { site, arrival, .. } = self;
        let extras = table.extras_of(id);
        extras.blocked = self.blocked;
        extras.blocked_on_carrier = self.blocked_on_carrier;
        extras.longest_poll = self.longest_poll;
        extras.pooled =
            Some(Pooled { site, arrival, is_placeholder: false, has_moved: true, may_move: true });
        let record = table.job(id).record;
        record.age = self.cpu + self.blocked;
        record.time_runnable = self.time_runnable;
    }
}
