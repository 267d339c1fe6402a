//! Making a job of each message of a WebSocket.
//!
//! To make the whole handler one job instead, give it to [`Job::try_submit_on`].

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use crate::{Handle, Job, JoinError, SubmitError};

/// The most messages that are read while a job runs. It bounds the memory that one peer can take.
const MESSAGES_AHEAD: usize = 8;

/// A socket that runs work as jobs, and cancels a job if the peer leaves.
///
/// The socket can be any stream that ends when its connection does, such as axum's `WebSocket` or
/// tokio-tungstenite's `WebSocketStream`. Any thread or runtime can use it. One job runs at a time, so
/// replies keep the order of their messages.
///
/// ```
/// use quantime::websocket::{JobSocket, RunError};
/// use quantime::{Handle, Job};
///
/// async fn shout(lines: impl futures_core::Stream<Item = String> + Unpin) -> Result<(), RunError> {
///     let mut socket = JobSocket::new(lines, Handle::current());
///     while let Some(line) = socket.recv().await {
///         let work = async move { line.to_uppercase() };
///         println!("{}", socket.run(Job::new().class("shout"), work).await?);
///     }
///     Ok(())
/// }
/// ```
pub struct JobSocket<S: Stream> {
    socket: S,
    handle: Handle,
    /// The messages that came while a job ran, oldest first.
    unread: VecDeque<S::Item>,
    has_ended: bool,
}

impl<S: Stream + Unpin> JobSocket<S> {
    /// Wraps `socket`, whose jobs will run on the executor behind `handle`.
    pub fn new(socket: S, handle: Handle) -> Self {
        Self { socket, handle, unread: VecDeque::new(), has_ended: false }
    }

    /// The next item of the socket, or `None` at its end. Dropping the future loses no item.
    pub async fn recv(&mut self) -> Option<S::Item> {
        match self.unread.pop_front() {
            Some(item) => Some(item),
            None => poll_fn(|cx| self.poll_socket(cx)).await,
        }
    }

    /// Submits `work` as a `job`, as [`Job::try_submit_on`] does, and waits for its output.
    ///
    /// Meanwhile it reads the socket, so that pings are answered, and keeps the messages for
    /// [`recv`](Self::recv). If the socket ends, or the returned future is dropped, the job is cancelled.
    /// Reading stops while eight messages are kept, so a peer who leaves after those is noticed later.
    ///
    /// # Errors
    ///
    /// If the job is refused or cancelled, or the socket has ended.
    ///
    /// # Panics
    ///
    /// If `work` panics, with the same payload.
    #[track_caller]
    pub fn run<F>(&mut self, job: Job, work: F) -> impl Future<Output = Result<F::Output, RunError>>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        // An `async fn` would lose the caller's location, which reports give as the job's.
        let submitted = if self.has_ended {
            Err(RunError::Disconnected)
        } else {
            let submitted = job.try_submit_on(&self.handle, work);
            submitted.map(|job| job.cancel_on_drop()).map_err(RunError::Refused)
        };
        async move {
            let mut job = submitted?;
            poll_fn(|cx| match Pin::new(&mut job).poll(cx) {
                Poll::Ready(result) => Poll::Ready(result.map_err(resume_if_panic)),
                Poll::Pending => self.poll_end(cx).map(|()| Err(RunError::Disconnected)),
            })
            .await
        }
    }

    /// The socket, to send on. Reading from it would skip the messages that `run` has kept.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.socket
    }

    /// Reads ahead, and is ready if the socket ends. With no room left it sets no waker.
    fn poll_end(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while self.unread.len() < MESSAGES_AHEAD {
            match ready!(self.poll_socket(cx)) {
                Some(item) => self.unread.push_back(item),
                None => return Poll::Ready(()),
            }
        }
        Poll::Pending
    }

    /// Polls for an item, but never polls a stream that has ended, which may panic.
    fn poll_socket(&mut self, cx: &mut Context<'_>) -> Poll<Option<S::Item>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        let item = ready!(Pin::new(&mut self.socket).poll_next(cx));
        self.has_ended = item.is_none();
        Poll::Ready(item)
    }
}

impl<S: Stream> fmt::Debug for JobSocket<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobSocket")
            .field("unread", &self.unread.len())
            .field("has_ended", &self.has_ended)
            .finish_non_exhaustive()
    }
}

/// Why [`JobSocket::run`] gave no output.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// A limit, a latency target or a shutdown refused the job. The socket is still open.
    #[error(transparent)]
    Refused(SubmitError),
    /// A shutdown cancelled the job, or it could not meet its deadline or target. The socket is still open.
    #[error(transparent)]
    Cancelled(JoinError),
    /// The socket has ended, so the job was cancelled or never started.
    #[error("the socket closed before the job had finished")]
    Disconnected,
}

fn resume_if_panic(error: JoinError) -> RunError {
    match error.try_into_panic() {
        Ok(payload) => resume_unwind(payload),
        Err(error) => RunError::Cancelled(error),
    }
}
