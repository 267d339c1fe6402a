//! A response body that is made in its request's job.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{error, fmt};

use bytes::Buf;
use http_body::{Body, Frame, SizeHint};
use tokio::sync::mpsc;
use tracing::Instrument;

use crate::task::CancelOnDrop;
use crate::{checkpoint, spawn_child};

pub(super) type BoxError = Box<dyn error::Error + Send + Sync>;
type Item<D> = Result<Frame<D>, BoxError>;

/// How far the job may run ahead of a slow client.
const FRAMES_AHEAD: usize = 8;

/// The body of a response from a [`JobService`](super::JobService).
///
/// The job makes the frames, up to eight ahead of the client. So their work is scheduled and
/// charged as the handler's is, and the job keeps its place until the body ends. Dropping the
/// body cancels the job.
pub struct JobBody<D> {
    first: Option<D>,
    /// `None` for most bodies, which are one frame. The box keeps those cheap to move.
    rest: Option<Box<Rest<D>>>,
    size: SizeHint,
}

struct Rest<D> {
    frames: mpsc::Receiver<Item<D>>,
    producer: CancelOnDrop<()>,
}

impl<D: Buf + Send + 'static> JobBody<D> {
    /// Called in the job.
    pub(super) fn start<B>(mut body: B, cx: &mut Context<'_>) -> Self
    where
        B: Body<Data = D> + Unpin + Send + 'static,
        B::Error: Into<BoxError>,
    {
        let mut started = Self { first: None, rest: None, size: body.size_hint() };
        if body.is_end_stream() {
            return started;
        }
        // Trailers or an error, with no data before them.
        let mut only = None;
        match Pin::new(&mut body).poll_frame(cx).map_err(Into::into) {
            Poll::Pending => {}
            Poll::Ready(None) => return started,
            Poll::Ready(Some(Ok(frame))) => match frame.into_data() {
                Ok(data) if body.is_end_stream() => return Self { first: Some(data), ..started },
                Ok(data) => started.first = Some(data),
                Err(trailers) => only = Some(Ok(trailers)),
            },
            Poll::Ready(Some(Err(error))) => only = Some(Err(error)),
        }
        let (sender, frames) = mpsc::channel(FRAMES_AHEAD);
        let producer = async move {
            match only {
                Some(only) => _ = sender.try_send(only),
                None => produce(body, sender).await,
            }
        };
        let producer = spawn_child(producer.in_current_span()).cancel_on_drop();
        started.rest = Some(Box::new(Rest { frames, producer }));
        started
    }
}

async fn produce<B: Body + Unpin>(mut body: B, sender: mpsc::Sender<Item<B::Data>>)
where
    B::Error: Into<BoxError>,
{
    while let Ok(room) = sender.reserve().await {
        checkpoint().await;
        let next = poll_fn(|cx| Pin::new(&mut body).poll_frame(cx).map_err(Into::into));
        let Some(item) = next.await else { return };
        let is_last = item.is_err() || body.is_end_stream();
        room.send(item);
        if is_last {
            return;
        }
    }
}

impl<D> JobBody<D> {
    fn poll_item(&mut self, cx: &mut Context<'_>) -> Poll<Option<Item<D>>> {
        let (None, Some(Rest { frames, producer })) = (&self.first, self.rest.as_deref_mut())
        else {
            return Poll::Ready(self.first.take().map(|data| Ok(Frame::data(data))));
        };
        if let Some(item) = ready!(frames.poll_recv(cx)) {
            return Poll::Ready(Some(item));
        }
        // A body that was cut short must not look whole.
        let failure = ready!(Pin::new(producer).poll(cx)).err();
        self.rest = None;
        Poll::Ready(failure.map(|error| Err(error.into())))
    }
}

impl<D: Buf> Body for JobBody<D> {
    type Data = D;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Item<D>>> {
        let item = ready!(self.poll_item(cx));
        if let Some(data) = item.iter().flatten().find_map(Frame::data_ref) {
            let less = |bytes: u64| bytes.saturating_sub(data.remaining() as u64);
            let (lower, upper) = (less(self.size.lower()), self.size.upper().map(less));
            self.size.set_lower(lower);
            upper.inspect(|&upper| self.size.set_upper(upper));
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

/// No frame is ever pinned.
impl<D> Unpin for JobBody<D> {}

impl<D> Default for JobBody<D> {
    /// An empty body.
    fn default() -> Self {
        Self { first: None, rest: None, size: SizeHint::with_exact(0) }
    }
}

impl<D> fmt::Debug for JobBody<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobBody").field("size", &self.size).finish_non_exhaustive()
    }
}
