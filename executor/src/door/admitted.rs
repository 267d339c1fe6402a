//! The future of a submitted job, which holds its places for as long as it exists.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::Places;
use super::line::Take;
use crate::runtime::{Core, context};
use crate::scheduler::{Scheduler, Stopwatch};

pin_project! {
    pub(crate) struct Admitted<F> {
        // First, so that it is dropped before the places are.
        #[pin]
        future: F,
        pass: Pass,
    }
}

struct Pass {
    places: Places,
    stage: Stage,
}

enum Stage {
    New,
    /// Too many jobs have started. To the scheduler this one is blocked, but its time here is
    /// waiting, so its stopwatch is put back afterwards.
    AtGate(Take, Option<Stopwatch>),
    Started,
}

impl<F> Admitted<F> {
    pub(crate) fn new(future: F, places: Places) -> Self {
        Self { future, pass: Pass { places, stage: Stage::New } }
    }
}

impl<F: Future> Future for Admitted<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        if !matches!(this.pass.stage, Stage::Started) {
            ready!(context::expect("submit", |core| this.pass.poll_start(core, cx)));
        }
        // A guard, since the poll may spawn a child and then panic.
        let _handover = Handover(&mut this.pass.places);
        this.future.poll(cx)
    }
}

impl Pass {
    fn poll_start(&mut self, core: &Core, cx: &mut Context<'_>) -> Poll<()> {
        let stopwatch = |scheduler: &mut Scheduler| scheduler.time_runnable().copied();
        let place = match (&mut self.stage, &core.shared().door.started) {
            (Stage::AtGate(take, before), _) => {
                let place = ready!(Pin::new(take).poll(cx));
                core.with_scheduler(|scheduler| {
                    if let (Some(stopwatch), Some(before)) = (scheduler.time_runnable(), *before) {
                        *stopwatch = before;
                    }
                });
                place.ok()
            }
            (_, None) => None,
            (_, Some(line)) => match Arc::clone(line).try_take() {
                Ok(place) => Some(place),
                Err(_) => {
                    self.stage = Stage::AtGate(line.take(), core.with_scheduler(stopwatch));
                    return self.poll_start(core, cx);
                }
            },
        };
        (self.places.stage, self.stage) = (place, Stage::Started);
        Poll::Ready(())
    }
}

/// Children may outlive this future, so a job that has any takes over its places.
struct Handover<'a>(&'a mut Places);

impl Drop for Handover<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.0.class.is_some() || self.0.stage.is_some() {
            let hand_over = |scheduler: &mut Scheduler| scheduler.keep_places_for_children(self.0);
            context::with(|core| core.map(|core| core.with_scheduler(hand_over)));
        }
    }
}
