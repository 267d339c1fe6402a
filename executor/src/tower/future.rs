//! The two ends of a request: the job, and the connection's wait for it.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use http::header::RETRY_AFTER;
use http::{Response, StatusCode};
use http_body::Body;
use pin_project_lite::pin_project;

use super::body::{BoxError, JobBody};
use crate::JoinHandle;
use crate::task::CancelOnDrop;

type Answer<D, E> = Result<Response<JobBody<D>>, E>;

pin_project! {
    /// Unlike an `async` block, it holds the handler's future only once.
    pub(super) struct Respond<F> {
        #[pin]
        handler: F,
    }
}

pub(super) fn respond<F>(handler: F) -> Respond<F> {
    Respond { handler }
}

impl<F, B, E> Future for Respond<F>
where
    F: Future<Output = Result<Response<B>, E>>,
    B: Body + Unpin + Send + 'static,
    B::Data: Send,
    B::Error: Into<BoxError>,
{
    type Output = Answer<B::Data, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let response = ready!(self.project().handler.poll(cx))?;
        Poll::Ready(Ok(response.map(|body| JobBody::start(body, cx))))
    }
}

/// The future of a [`JobService`](super::JobService). Dropping it cancels the job.
pub struct ResponseFuture<D, E> {
    /// `None` if it was refused.
    job: Option<CancelOnDrop<Answer<D, E>>>,
    is_new: bool,
    retry_after_seconds: u64,
}

impl<D, E> ResponseFuture<D, E> {
    pub(super) fn new(job: Option<JoinHandle<Answer<D, E>>>, retry_after_seconds: u64) -> Self {
        Self { job: job.map(JoinHandle::cancel_on_drop), is_new: true, retry_after_seconds }
    }
}

impl<D, E> Future for ResponseFuture<D, E> {
    type Output = Answer<D, E>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        if std::mem::take(&mut self.is_new) {
            self.job.as_ref().map(CancelOnDrop::poll_task_if_alone);
        }
        let has_panicked = match self.job.as_mut().map(|job| Pin::new(job).poll(cx)) {
            Some(Poll::Pending) => return Poll::Pending,
            Some(Poll::Ready(Ok(answer))) => return Poll::Ready(answer),
            Some(Poll::Ready(Err(error))) => error.is_panic(),
            None => false,
        };
        let mut response = Response::new(JobBody::default());
        if has_panicked {
            *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
        } else {
            *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
            response.headers_mut().insert(RETRY_AFTER, self.retry_after_seconds.into());
        }
        Poll::Ready(Ok(response))
    }
}

impl<D, E> fmt::Debug for ResponseFuture<D, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").field("job", &self.job).finish_non_exhaustive()
    }
}
