//! Spawning a job under the limits of admission.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use pin_project_lite::pin_project;

use crate::admission::{Acquire, Borrow, Permits, Started, SubmitError};
use crate::core::Core;
use crate::job_spec::{JobSpec, Site};
use crate::join::JoinHandle;
use crate::raw_task::{Task, box_if_large};
use crate::scheduler::HoldUp;
use crate::shared::Shared;
use crate::time::{Sleep, sleep_until};
use crate::{spawner, thread};

/// A job at the gate is woken this long after its target, which is surely after its latest start.
const GRACE: Duration = Duration::from_millis(1);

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
    let gate = permits.as_ref().ok().and_then(|permits| Gate::new(shared, permits));
    match permits.and_then(|permits| Ok((permits, shared.admission.hold_open()?))) {
        Ok((permits, _open)) => box_if_large!(future: F, Box::pin, {
            job.reservation = permits.reservation();
            let future = Admitted { future, permits, gate, has_started: false };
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
    let permits = {
        let mut parent = borrow_from_caller(&shared);
        let mut own = pin!(shared.admission.reserve(job.class_name()));
        poll_fn(|cx| match own.as_mut().poll(cx) {
            Poll::Pending => poll_parent(&mut parent, cx).map(|place| Ok(Permits::borrowed(place))),
            ready => ready,
        })
        .await
    };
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
        let _place = thread::wait_for_core(|core| core?.with_permits(|own| own.place.take()));
    }
}

/// The wait for the calling job's place, if it has one under the limits of `shared`.
fn borrow_from_caller(shared: &Arc<Shared>) -> Option<Borrow> {
    if !shared.admission.has_places() {
        return None;
    }
    let place = thread::with_runner(|runner| {
        let runner = runner.filter(|runner| Arc::ptr_eq(runner.shared(), shared))?;
        let lent = runner.started.take();
        runner.started.set(lent.clone());
        lent.or_else(|| thread::wait_for_core(|core| core?.with_permits(|own| own.place.clone())))
    });
    Some(place?.borrow())
}

/// It stays pending once there is no `parent`.
fn poll_parent(parent: &mut Option<Borrow>, cx: &mut Context<'_>) -> Poll<Arc<Started>> {
    let Some(borrow) = parent else { return Poll::Pending };
    let place = ready!(Pin::new(borrow).poll(cx));
    *parent = None;
    place.map_or(Poll::Pending, Poll::Ready)
}

/// A job's wait to start under `max_started`.
struct Gate {
    permit: Acquire,
    parent: Option<Borrow>,
    /// Wakes the job at the end of its latency target, since only a job that is ready can be dropped.
    timer: Option<Sleep>,
}

impl Gate {
    #[inline]
    fn new(shared: &Arc<Shared>, permits: &Permits) -> Option<Box<Self>> {
        let permit = shared.admission.start().filter(|_| permits.place.is_none())?;
        let end = |within| sleep_until(shared.clock.instant() + Duration::from(within) + GRACE);
        let timer = permits.within().map(end);
        Some(Box::new(Self { permit, parent: borrow_from_caller(shared), timer }))
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Arc<Started>> {
        if let Poll::Ready(permit) = Pin::new(&mut self.permit).poll(cx) {
            return Poll::Ready(Started::new(permit.ok()));
        }
        let place = poll_parent(&mut self.parent, cx);
        if place.is_pending() {
            self.timer.take_if(|timer| Pin::new(timer).poll(cx).is_ready());
            let hold_up = |core: &Core| core.with_scheduler(|own| own.hold_up(HoldUp::Permit));
            thread::wait_for_core(|core| core.map(hold_up));
        }
        place
    }
}

pin_project! {
    /// The future of a submitted job, which holds its permits for as long as it exists.
    struct Admitted<F> {
        // It comes first, so that it is dropped before the permits are.
        #[pin]
        future: F,
        permits: Permits,
        gate: Option<Box<Gate>>,
        has_started: bool,
    }
}

impl<F: Future> Future for Admitted<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        if !*this.has_started {
            if let Some(gate) = this.gate {
                this.permits.place = Some(ready!(gate.poll(cx)));
                *this.gate = None;
            }
            this.permits.start();
            *this.has_started = true;
        }
        if let Some(place) = &this.permits.place {
            thread::with_runner(|runner| {
                runner.map(|own| own.started.set(Some(Arc::clone(place))))
            });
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
            thread::with_runner(|runner| runner.map(|runner| runner.started.take()));
            thread::wait_for_core(|core| core.map(|core| core.hold_permits_for_children(self.0)));
        }
    }
}
