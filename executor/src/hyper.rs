//! An executor for the tasks that hyper spawns. It needs the feature `hyper`.

use std::panic::Location;

use crate::handle::Handle;
use crate::job::Job;
use crate::job_spec::{JobSpec, Site};
use crate::raw_task::box_if_large;
use crate::spawner;

/// Replaces hyper-util's `TokioExecutor`, in a client or a server. Any thread can use it.
///
/// Each task is a [service](Job::service), unless you ask for [`stream_jobs`](Self::stream_jobs). That suits
/// a client, whose connections live long and would age as jobs. It also suits a server with a
/// `JobLayer`, which makes each request a job already. A [shutdown](Handle::shutdown) leaves services running.
#[derive(Clone, Debug)]
#[must_use]
pub struct HyperExecutor {
    handle: Handle,
    stream_job: Option<JobSpec>,
    site: Site,
}

impl HyperExecutor {
    /// For the executor behind `handle`.
    #[track_caller]
    pub fn new(handle: Handle) -> Self {
        Self { handle, stream_job: None, site: Location::caller() }
    }

    /// For the [current](Handle::current) executor, which outside any other is the default one.
    #[track_caller]
    pub fn current() -> Self {
        Self::new(Handle::current())
    }

    /// Makes each stream of an HTTP/2 server a `job`, which runs the handler and its response body.
    ///
    /// Do not use it in a client, whose connections would become jobs, or with a `JobLayer`, under
    /// which each request would be two. hyper spawns nothing for HTTP/1, so such requests are not jobs.
    ///
    /// - The jobs are spawned, so no limit, latency target or shutdown refuses one. An executor
    ///   cannot answer a request, whereas `JobLayer` answers 503.
    /// - If the client resets the stream or leaves, hyper drops the handler when that next pauses at
    ///   an await point. The job counts as finished.
    /// - If the job panics or is cancelled, as at the end of a shutdown, the stream is reset.
    /// - The task that carries the bytes of an upgraded stream, such as a WebSocket, is a service.
    pub fn stream_jobs(mut self, job: Job) -> Self {
        self.stream_job = Some(job.spec);
        self
    }

    fn spawn<F>(&self, mut job: JobSpec, future: F)
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        box_if_large!(future: F, Box::pin, {
            drop(spawner::spawn(&self.handle.shared, &mut job, self.site, future))
        })
    }
}

impl<F> hyper::rt::Executor<F> for HyperExecutor
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    fn execute(&self, future: F) {
        let is_in_stream = IN_STREAM.try_with(|()| ()).is_ok();
        match &self.stream_job {
            Some(job) if !is_in_stream => self.spawn(job.clone(), IN_STREAM.scope((), future)),
            _ => self.spawn(JobSpec::service(), future),
        }
    }
}

tokio::task_local! {
    /// It is set in the task of an HTTP/2 stream. hyper's task types are private, so this is what
    /// tells them apart: a connection spawns streams, and a stream spawns the task of its upgrade.
    static IN_STREAM: ();
}
