//! Spawning a job under the limits of admission.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use crate::admission::{Acquire, Permits, SubmitError};
use crate::carried::Carried;
use crate::job_spec::{JobSpec, Site};
use crate::join::JoinHandle;
use crate::raw_task::box_if_large;
use crate::scheduler::Stopwatch;
use crate::shared::Shared;
use crate::spawner;
use crate::worker::{self, Worker};

/// Spawns a job if it was given its `permits` and admission is still open. Otherwise it counts a rejection.
#[inline(always)]
pub(crate) fn submit<F>(
    shared: &Arc<Shared>,
    mut job: JobSpec,
    permits: Result<Permits, SubmitError>,
    site: Site,
    prefers_here: bool,
    future: F,
) -> Result<JoinHandle<F::Output>, SubmitError>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    match permits.and_then(|permits| Ok((permits, shared.admission.hold_open()?))) {
        Ok((permits, _open)) => box_if_large!(future: F, Box::pin, {
            job.reservation = permits.reservation();
            // `Admitted` needs the worker, so it goes outside the part that a carrier may run.
            let (task, handle) = if shared.preempts(&job) {
                let future = Carried::future(future, site);
                spawner::new_task(Admitted { future, permits, stage: Stage::New }, shared)
            } else {
                spawner::new_task(Admitted { future, permits, stage: Stage::New }, shared)
            };
            spawner::send(shared, task, job, site, prefers_here);
            Ok(handle)
        }),
        Err(error) => {
            count_rejection(shared, &job, error);
            Err(error)
        }
    }
}

/// Waits for permits, and then submits the job.
pub(crate) async fn submit_when_room<F>(
    shared: Arc<Shared>,
    job: JobSpec,
    site: Site,
    future: F,
) -> Result<JoinHandle<F::Output>, SubmitError>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    let permits = shared.admission.reserve(job.class_name()).await;
    let permits = permits.and_then(|permits| shared.meet_target(permits, &job));
    submit(&shared, job, permits, site, false, future)
}

pub(crate) fn count_rejection(shared: &Shared, job: &JobSpec, why: SubmitError) {
    if let Some(registry) = shared.registries.first() {
        registry.class(job.class_name()).count_rejection(why);
    }
}

/// Call it when the stream of the current job has returned `Pending`. Unless it has only paused, the
/// job gives back its `max_started` permit, since it may stay idle for hours.
#[cfg(feature = "tower")]
pub(crate) fn stream_is_pending() {
    worker::with_current(|worker| worker.map(Worker::release_started_if_idle));
    crate::carried::with_current(|poll| poll.request(crate::carried::Request::StreamIsPending));
}

pin_project! {
    /// The future of a submitted job, which holds its permits for as long as it exists.
    struct Admitted<F> {
        // It comes first, so that it is dropped before the permits are.
        #[pin]
        future: F,
        permits: Permits,
        stage: Stage,
    }
}

enum Stage {
    New,
    /// Too many jobs have started. To the scheduler this one is blocked, but its time here counts as
    /// waiting, so its stopwatch is put back afterwards.
    Waiting(Acquire, Option<Stopwatch>),
    Started,
}

impl Stage {
    /// Trades the waiting permit for a started one, once there is one.
    fn poll_start(
        &mut self,
        permits: &mut Permits,
        worker: &Worker,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        let started = if let Self::Waiting(acquire, stopwatch) = self {
            let permit = Pin::new(acquire).poll(cx);
            worker.with_scheduler(|scheduler| scheduler.set_awaits_permit(permit.is_pending()));
            let permit = ready!(permit);
            if let Some(stopwatch) = *stopwatch {
                worker.with_scheduler(|scheduler| scheduler.restore_time_runnable(stopwatch));
            }
            permit.ok()
        } else {
            match worker.shared().admission.try_start() {
                Ok(permit) => permit,
                Err(acquire) => {
                    let job = worker.with_scheduler(|scheduler| scheduler.polled_job());
                    *self = Self::Waiting(acquire, job.map(|job| job.time_runnable));
                    return self.poll_start(permits, worker, cx);
                }
            }
        };
        permits.start(started);
        *self = Self::Started;
        Poll::Ready(())
    }
}

impl<F: Future> Future for Admitted<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        if !matches!(this.stage, Stage::Started) {
            ready!(worker::expect_current("submit", |worker| this.stage.poll_start(
                this.permits,
                worker,
                cx
            )));
        }
        // This is a guard, since the poll may spawn a child and then panic.
        let _handover = Handover(this.permits);
        this.future.poll(cx)
    }
}

/// Children may outlive the job's first future, so the worker takes the permits of a job that has any.
struct Handover<'a>(&'a mut Permits);

impl Drop for Handover<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.0.is_empty() {
            worker::with_current(|worker| {
                worker.map(|worker| worker.hold_permits_for_children(self.0))
            });
        }
    }
}
