//! What a run needs of an executor.

use super::plan::PlannedJob;

/// What differs between runtimes.
pub trait Runtime: Send + Sync + 'static {
    /// Starts a job, from any thread.
    fn spawn(&self, planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static);

    /// What a job awaits when it has done `steps` steps and has more to do.
    fn between_steps(&self, steps: u64) -> impl Future<Output = ()> + Send;
}
