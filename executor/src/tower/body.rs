//! A response body that is made in its request's job.

use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use axum::BoxError;
use bytes::{Buf, Bytes};
use http::response::Parts;
use http_body::{Body, Frame, SizeHint};
use tokio::sync::mpsc;
use tracing::Instrument;

use super::protocol::{Failure, Protocol};
use super::remaining::Remaining;
use crate::{JoinHandle, checkpoint, spawn_child};

type Item = Result<Frame<Bytes>, BoxError>;

/// How far the job may run ahead of a slow client.
const FRAMES_AHEAD: usize = 8;

/// The body of a handler's response.
///
/// The job makes the frames, up to eight ahead of the client. So their work is scheduled and
/// charged as the handler's is, and the job lasts until the body ends. It stops counting against
/// `max_started` when the body first waits, for its source or for the client. Dropping the
/// body cancels the job, unless the response is already whole, as when every byte of its
/// `Content-Length` has been taken.
pub(super) struct JobBody {
    first: Option<Bytes>,
    /// `None` for most bodies, which are one frame. The box keeps those cheap to move.
    rest: Option<Box<Rest>>,
    size: SizeHint,
}

struct Rest {
    frames: mpsc::Receiver<Item>,
    producer: JoinHandle<()>,
    /// Counts the frames that the server has taken.
    remaining: Remaining,
    protocol: Protocol,
}

impl Drop for Rest {
    fn drop(&mut self) {
        // If the response is whole, the producer returns once `frames` closes, and so finishes.
        if !self.remaining.is_zero() {
            self.producer.abort();
        }
    }
}

impl JobBody {
    /// Takes the first frame if it is ready, and leaves others to a child task. Call it in the job.
    pub(super) fn start<B>(
        mut body: B,
        response: &Parts,
        is_head: bool,
        cx: &mut Context<'_>,
    ) -> Self
    where
        B: Body + Unpin + Send + 'static,
        B::Error: Into<BoxError>,
    {
        let mut started = Self { first: None, rest: None, size: body.size_hint() };
        if body.is_end_stream() {
            return started;
        }
        // Trailers or an error, with no data before them.
        let mut only = None;
        match poll_bytes(&mut body, cx) {
            Poll::Pending => {}
            Poll::Ready(None) => return started,
            Poll::Ready(Some(Ok(frame))) => match frame.into_data() {
                Ok(data) if body.is_end_stream() => return Self { first: Some(data), ..started },
                Ok(data) => started.first = Some(data),
                Err(trailers) => only = Some(Ok(trailers)),
            },
            Poll::Ready(Some(Err(error))) => only = Some(Err(error)),
        }
        let remaining = Remaining::new(response, is_head, started.size);
        let mut unmade = remaining;
        if let Some(data) = &started.first {
            unmade.subtract(data);
        }
        let (sender, frames) = mpsc::channel(FRAMES_AHEAD);
        let producer = async move {
            match only {
                Some(only) => _ = sender.try_send(only),
                None => {
                    let mut frames = pin!(produce(body, sender, unmade));
                    let poll = |cx: &mut Context<'_>| {
                        let poll = frames.as_mut().poll(cx);
                        if poll.is_pending() {
                            crate::submit::stream_is_pending();
                        }
                        poll
                    };
                    poll_fn(poll).await
                }
            }
        };
        let producer = spawn_child(producer.in_current_span());
        let protocol = Protocol::of_content(&response.headers);
        started.rest = Some(Box::new(Rest { frames, producer, remaining, protocol }));
        started
    }
}

/// Data that is `Bytes` already is not copied.
#[inline]
fn poll_bytes<B>(body: &mut B, cx: &mut Context<'_>) -> Poll<Option<Item>>
where
    B: Body<Error: Into<BoxError>> + Unpin,
{
    let frame = Pin::new(body).poll_frame(cx).map_err(Into::into);
    frame.map_ok(|frame| frame.map_data(|mut data| data.copy_to_bytes(data.remaining())))
}

/// Sends the frames of `body` until it ends, or until the server drops the other end.
async fn produce<B: Body + Unpin>(mut body: B, sender: mpsc::Sender<Item>, mut unmade: Remaining)
where
    B::Error: Into<BoxError>,
{
    let mut closed = pin!(sender.closed());
    while let Ok(room) = sender.reserve().await {
        checkpoint().await;
        // The body is still polled after its last byte, since HTTP/2 can send trailers there.
        let next = poll_fn(|cx| {
            if unmade.is_zero() && closed.as_mut().poll(cx).is_ready() {
                return Poll::Ready(None);
            }
            poll_bytes(&mut body, cx)
        });
        let Some(item) = next.await else { return };
        let data = item.as_ref().ok().and_then(Frame::data_ref);
        if let Some(data) = data {
            unmade.subtract(data);
        }
        // Nothing follows trailers or an error.
        let is_last = data.is_none() || body.is_end_stream();
        room.send(item);
        if is_last {
            return;
        }
    }
    if !unmade.is_zero() {
        // Another thread aborted this task during this poll. To return would count as finishing.
        pending().await
    }
}

impl JobBody {
    fn poll_item(&mut self, cx: &mut Context<'_>) -> Poll<Option<Item>> {
        let (None, Some(rest)) = (&self.first, self.rest.as_deref_mut()) else {
            return Poll::Ready(self.first.take().map(|data| Ok(Frame::data(data))));
        };
        if let Some(item) = ready!(rest.frames.poll_recv(cx)) {
            if item.as_ref().is_ok_and(Frame::is_trailers) {
                rest.remaining = Remaining::ZERO;
                self.rest = None;
            }
            return Poll::Ready(Some(item));
        }
        // A body that was cut short must not look whole.
        let error = ready!(Pin::new(&mut rest.producer).poll(cx)).err();
        let last = error.map(|error| match rest.protocol {
            Protocol::Http => Err(error.into()),
            Protocol::Grpc => Ok(Frame::trailers(Failure::of(&error).grpc_status())),
        });
        self.rest = None;
        Poll::Ready(last)
    }
}

impl Body for JobBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Item>> {
        let item = ready!(self.poll_item(cx));
        if let Some(data) = item.iter().flatten().find_map(Frame::data_ref) {
            let less = |bytes: u64| bytes.saturating_sub(data.remaining() as u64);
            let (lower, upper) = (less(self.size.lower()), self.size.upper().map(less));
            self.size.set_lower(lower);
            if let Some(upper) = upper {
                self.size.set_upper(upper);
            }
            if let Some(rest) = &mut self.rest {
                rest.remaining.subtract(data);
            }
        }
        Poll::Ready(item)
    }

    fn is_end_stream(&self) -> bool {
        self.first.is_none() && self.rest.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.size
    }
}
