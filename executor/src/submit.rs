//! Spawning a job under the limits of admission.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use crate::admission::{Acquire, Permits, SubmitError};
use crate::core::Core;
use crate::job_spec::{JobSpec, Site};
use crate::join::JoinHandle;
use crate::raw_task::{Task, box_if_large};
use crate::scheduler::HoldUp;
use crate::shared::Shared;
use crate::{spawner, thread};

/// Spawns a job through `send`, if it was given its `permits` and admission is still open. Otherwise it
/// counts a rejection.
#[inline(always)]
pub(crate) fn submit<F>(
    shared: &Arc<Shared>,
    mut job: JobSpec,
    permits: Result<Permits, SubmitError>,
    site: Site,
    send: impl FnOnce(&Arc<Shared>, Task, &mut JobSpec, Site),
    future: F,
) -> Result<JoinHandle<F::Output>, SubmitError>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    match permits.and_then(|permits| Ok((permits, shared.admission.hold_open()?))) {
        Ok((permits, _open)) => box_if_large!(future: F, Box::pin, {
            job.reservation = permits.reservation();
            let future = Admitted { future, permits, start: shared.admission.start(), has_started: false };
            Ok(spawner::spawn_through(send, shared, &mut job, site, future))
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
    submit(&shared, job, permits, site, spawner::send, future)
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
    if thread::with_runner(|runner| runner.is_some_and(|runner| !runner.has_paused())) {
        thread::wait_for_core(|core| core.map(|core| core.release_started()));
    }
}

pin_project! {
    /// The future of a submitted job, which holds its permits for as long as it exists.
    struct Admitted<F> {
        // It comes first, so that it is dropped before the permits are.
        #[pin]
        future: F,
        permits: Permits,
        // The wait for a permit to start, if those are limited and it has none yet.
        start: Option<Acquire>,
        has_started: bool,
    }
}

impl<F: Future> Future for Admitted<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        if !*this.has_started {
            let started = this.start.as_mut().map(|start| Pin::new(start).poll(cx));
            if let Some(Poll::Pending) = started {
                let hold_up = |core: &Core| {
                    core.with_scheduler(|scheduler| scheduler.hold_up(HoldUp::Permit))
                };
                thread::wait_for_core(|core| core.map(hold_up));
                return Poll::Pending;
            }
            this.permits.start(if let Some(Poll::Ready(Ok(permit))) = started {
                Some(permit)
            } else {
                None
            });
            *this.has_started = true;
        }
        // This is a guard, since the poll may spawn a child and then panic.
        let _handover = Handover(this.permits);
        this.future.poll(cx)
    }
}

/// Children may outlive the job's first future, so the core takes the permits of a job that has any.
struct Handover<'a>(&'a mut Permits);

impl Drop for Handover<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.0.is_empty() {
            thread::wait_for_core(|core| core.map(|core| core.hold_permits_for_children(self.0)));
        }
    }
}
