//! Moving each task that DataFusion spawns into the job that spawned it.
//!
//! DataFusion hands a task's future to the tracer, in the parent, and gives what comes back to `tokio::spawn`.

use std::any::Any;
use std::sync::OnceLock;

use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use datafusion::error::{DataFusionError, Result};
use futures::future::BoxFuture;
use quantime::JobHandle;

type Output = Box<dyn Any + Send>;
type Work = BoxFuture<'static, Output>;
type Closure = Box<dyn FnOnce() -> Output + Send>;

/// Sets the process's tracer, unless an earlier call has.
pub(crate) fn set() -> Result<()> {
    static IS_OURS: OnceLock<bool> = OnceLock::new();
    if *IS_OURS.get_or_init(|| set_join_set_tracer(&JobTracer).is_ok()) {
        return Ok(());
    }
    Err(DataFusionError::Configuration(
        "quantime-datafusion needs DataFusion's `JoinSetTracer`, but another has been set, and a \
         process has only one: remove the other call of `set_join_set_tracer`"
            .to_owned(),
    ))
}

struct JobTracer;

impl JoinSetTracer for JobTracer {
    fn trace_future(&self, work: Work) -> Work {
        Box::pin(JobHandle::adopt(work))
    }

    /// These closures mostly wait, for a file or a channel, so they stay on tokio's blocking threads.
    /// In the job each would take a thread too, and a place under the cap.
    fn trace_block(&self, closure: Closure) -> Closure {
        closure
    }
}
