//! The two ends of a request: the job, and the connection's wait for it.

use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use axum::BoxError;
use http::Response;
use http_body::Body;
use pin_project_lite::pin_project;

use super::body::JobBody;
use super::protocol::{Failure, Protocol};
use super::routes::Routes;
use super::timing::Timing;
use crate::admission::SubmitError;
use crate::join::{CancelOnDrop, JoinHandle};

type Answer<E> = Result<Response<JobBody>, E>;

/// Who may have dropped a job, which only gRPC tells a client.
#[derive(Clone)]
pub(super) enum Dropper {
    Deadline,
    Target,
    /// The job has a deadline after its target. That drops it only until it has started, which this says.
    Either(Arc<AtomicBool>),
}

impl Dropper {
    fn failure(&self) -> Failure {
        match self {
            Self::Deadline => Failure::Late,
            Self::Either(has_started) if has_started.load(Relaxed) => Failure::Late,
            _ => Failure::Refused,
        }
    }
}

pin_project! {
    /// Unlike an `async` block, it holds the handler's future only once.
    pub(super) struct Respond<F> {
        #[pin]
        pub(super) handler: F,
        pub(super) is_head: bool,
        pub(super) timing: Timing,
        pub(super) dropper: Dropper,
    }
}

impl<F, B, E> Future for Respond<F>
where
    F: Future<Output = Result<Response<B>, E>>,
    B: Body + Unpin + Send + 'static,
    B::Error: Into<BoxError>,
{
    type Output = Answer<E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        if let Dropper::Either(has_started) = this.dropper {
            has_started.store(true, Relaxed);
        }
        let (mut parts, body) = ready!(this.handler.poll(cx))?.into_parts();
        this.timing.report(&mut parts.headers);
        let body = JobBody::start(body, &parts, *this.is_head, cx);
        Poll::Ready(Ok(Response::from_parts(parts, body)))
    }
}

/// How far a request has come.
pub(super) enum State<E> {
    /// The first poll submits its job. The mutex is never locked: it keeps the future `Sync`.
    Deferred(Mutex<Box<dyn FnOnce() -> Self + Send>>),
    Submitted(CancelOnDrop<Answer<E>>),
    /// It has no job.
    Failed(Failure),
}

impl<E> State<E> {
    pub(super) fn deferred(submit: impl FnOnce() -> Self + Send + 'static) -> Self {
        Self::Deferred(Mutex::new(Box::new(submit)))
    }

    pub(super) fn submitted(job: Result<JoinHandle<Answer<E>>, SubmitError>) -> Self {
        job.map_or(Self::Failed(Failure::Refused), |job| Self::Submitted(job.cancel_on_drop()))
    }

    /// Does what is left for the first poll, and gives `Submitted` or `Failed`.
    fn start(self) -> Self {
        match self {
            Self::Deferred(submit) => {
                let submit = submit.into_inner().unwrap_or_else(PoisonError::into_inner);
                submit()
            }
            started => started,
        }
    }
}

/// The future of a [`JobService`](super::JobService). Dropping it cancels the job.
pub struct ResponseFuture<E> {
    pub(super) state: State<E>,
    pub(super) protocol: Protocol,
    pub(super) retry_after_seconds: u64,
    pub(super) dropper: Dropper,
    /// It is set if the response may show that the layer sees no routes.
    pub(super) unrouted: Option<Routes>,
}

impl<E> Future for ResponseFuture<E> {
    type Output = Result<Response<axum::body::Body>, E>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let failure = loop {
            match &mut self.state {
                State::Submitted(job) => match ready!(Pin::new(job).poll(cx)) {
                    Ok(answer) => {
                        let response = answer?;
                        if let Some(routes) = self.unrouted.take() {
                            routes.check(&response);
                        }
                        return Poll::Ready(Ok(response.map(axum::body::Body::new)));
                    }
                    Err(error) if error.is_hopeless() => break self.dropper.failure(),
                    Err(error) => break Failure::of(&error),
                },
                State::Failed(failure) => break *failure,
                // The state that stands in meanwhile is the right one if `start` unwinds.
                new => *new = mem::replace(new, State::Failed(Failure::Panicked)).start(),
            }
        };
        Poll::Ready(Ok(self.protocol.response(failure, self.retry_after_seconds)))
    }
}

impl<E> fmt::Debug for ResponseFuture<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").field("protocol", &self.protocol).finish_non_exhaustive()
    }
}
