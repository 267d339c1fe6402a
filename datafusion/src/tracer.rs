//! Moving each task that DataFusion spawns into the job that spawned it.
//!
//! 1. DataFusion hands a task's future to the tracer, in the parent, and gives what comes back to
//!    `tokio::spawn`. The tracer spawns the future in the parent's job, and returns a proxy that
//!    awaits it.
//! 2. DataFusion aborts the proxy, and dropping that aborts the job's task. A panic goes the other way.
//! 3. If quantime cancels the job, the task sends its unfinished future to the proxy, which keeps it
//!    running until DataFusion aborts it. Dropping it sooner would close its channels, and
//!    `RepartitionExec` takes that for the end of its input. A reader on another core, or outside
//!    the job, would then return a part of the rows as if it were all.

use std::any::Any;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::OnceLock;
use std::task::{Context, Poll};

use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use datafusion::error::{DataFusionError, Result};
use futures::FutureExt;
use futures::channel::oneshot;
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
        let Some(job) = JobHandle::current() else { return work };
        let (sender, unfinished) = oneshot::channel();
        let task = job.spawn(Task(Some((work, sender)))).cancel_on_drop();
        Box::pin(async move {
            match task.await {
                Ok(output) => output,
                Err(error) if error.is_panic() => resume_unwind(error.into_panic()),
                Err(_cancelled) => unfinished.await.expect("a dropped task sends its work").await,
            }
        })
    }

    /// These closures mostly wait, for a file or a channel, so they stay on tokio's blocking threads.
    /// In the job each would take a thread too, and a place under the cap.
    fn trace_block(&self, closure: Closure) -> Closure {
        closure
    }
}

/// Runs the work, and sends it to the proxy if it is dropped first. It is `None` once the work is done.
struct Task(Option<(Work, oneshot::Sender<Work>)>);

impl Future for Task {
    type Output = Output;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Output> {
        let (work, _) = self.0.as_mut().expect("a task is not polled after its end");
        let poll = work.poll_unpin(cx);
        if poll.is_ready() {
            self.0 = None;
        }
        poll
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        if let Some((work, proxy)) = self.0.take() {
            // This fails if DataFusion has aborted the proxy, and the work is then dropped here.
            drop(proxy.send(work));
        }
    }
}
