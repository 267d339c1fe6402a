//! What a run needs of an executor.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::plan::PlannedJob;

/// Cancels a job, and does nothing if the job has ended.
pub type Abort = Box<dyn FnOnce() + Send>;

/// What differs between runtimes.
pub trait Runtime: Send + Sync + 'static {
    /// Starts a job, from any thread.
    fn spawn(&self, planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static);

    /// Starts a job that its client may abort. It drops the job and gives `None` if it refuses it.
    ///
    /// The default is for a runtime with no abort of its own: it skips a job that has not started.
    fn submit(
        &self,
        planned: &PlannedJob,
        job: impl Future<Output = ()> + Send + 'static,
    ) -> Option<Abort> {
        let is_aborted = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&is_aborted);
        self.spawn(planned, async move {
            if !is_aborted.load(Relaxed) {
                job.await;
            }
        });
        Some(Box::new(move || flag.store(true, Relaxed)))
    }

    /// What a job awaits when it has done `steps` steps and has more to do.
    fn between_steps(&self, _steps: u64) -> impl Future<Output = ()> + Send {
        async {}
    }
}
