//! glommio, with one task queue, whose jobs take turns by its timer or by their own count.

use std::time::Duration;

use glommio::{LocalExecutor, LocalExecutorBuilder, TaskQueueHandle};
use quantime_cli::harness::{
    Outcome, Placement, Plan, PlannedJob, Runtime, STEP, TimeBase, Work, drive,
};

struct Glommio {
    steps_per_yield: Option<u64>,
}

fn executor(timer: Duration) -> Result<LocalExecutor, String> {
    // The thread is pinned already. Buffers for I/O would only count against the memlock limit.
    let builder = LocalExecutorBuilder::default().preempt_timer(timer).io_memory(0);
    builder.make().map_err(|error| error.to_string())
}

pub fn start() -> Result<(), String> {
    executor(super::LONG_SLICE)?.run(async {});
    Ok(())
}

pub fn run(
    timer: Duration,
    yield_every: Option<Duration>,
    plan: &Plan,
    work: &Work,
    placement: &Placement,
) -> Result<Outcome, String> {
    let steps_per_yield = yield_every.map(|span| (span.as_nanos() / STEP.as_nanos()) as u64);
    Ok(executor(timer)?.run(drive(
        Glommio { steps_per_yield },
        plan,
        work,
        TimeBase::Server,
        placement,
    )))
}

impl Runtime for Glommio {
    fn spawn(&self, _planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        // `spawn_local` would run the arrival inside the running job's poll, as no server could.
        let task = glommio::spawn_local_into(job, TaskQueueHandle::default());
        drop(task.expect("the default queue always exists").detach());
    }

    async fn between_steps(&self, steps: u64) {
        match self.steps_per_yield {
            None => glommio::yield_if_needed().await,
            Some(period) if steps.is_multiple_of(period) => glommio::executor().yield_now().await,
            Some(_) => {}
        }
    }
}
