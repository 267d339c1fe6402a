//! Streamed responses.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, Method, Request, StatusCode};
use axum::routing::get;
use futures::{StreamExt, stream};
use http_body::{Frame, SizeHint};
use http_body_util::{BodyExt, StreamBody};
use quantime::tower::JobLayer;
use quantime::{Handle, job_times};
use tower::ServiceExt;

use crate::kit::{Server, builder, until};

each_way!(
    a_streamed_body_stays_in_its_job,
    a_body_that_fails_or_panics_does_not_look_whole,
    a_slow_client_holds_the_job_back_and_leaving_cancels_it,
    a_response_is_finished_once_its_declared_length_is_sent,
    a_response_that_has_no_content_is_finished,
    a_client_that_leaves_before_the_last_byte_cancels_the_job,
    trailers_follow_a_declared_length_and_finish_the_job,
);

fn streaming(
    handle: &Handle,
    frame: impl Fn(u32) -> io::Result<String> + Clone + Send + Sync + 'static,
) -> Router {
    let body = async move || Body::from_stream(stream::iter(0..1_000).map(frame));
    Router::new().route("/", get(body)).layer(JobLayer::new(handle.clone()))
}

async fn a_streamed_body_stays_in_its_job(handle: Handle) {
    let app = streaming(&handle, |_| Ok(format!("{}\n", job_times().unwrap().cpu.as_nanos())));
    let text = Server::start(app).await.text("/").await;
    let ages = Vec::from_iter(text.lines().map(|age| age.parse::<u64>().unwrap()));
    assert!(ages.len() == 1_000 && ages[999] > ages[0]);
    until(&handle, "/", |class| class.finished == 1).await;
    let classes = handle.metrics().unwrap().classes;
    assert!(classes.len() == 1 && classes[0].size.sum() >= Duration::from_nanos(ages[500]));
}

async fn a_body_that_fails_or_panics_does_not_look_whole(handle: Handle) {
    for (bad, panics) in [(0, false), (1, false), (1, true), (500, false), (500, true)] {
        let app = streaming(&handle, move |index| {
            assert!(!(index == bad && panics), "boom");
            if index == bad { Err(io::Error::other("broken")) } else { Ok("frame".to_owned()) }
        });
        let whole = async { Server::start(app).await.request("/").send().await?.text().await };
        assert!(whole.await.is_err());
    }
}

async fn a_slow_client_holds_the_job_back_and_leaving_cancels_it(handle: Handle) {
    let made = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&made);
    let app = streaming(&handle, move |_| Ok(count.fetch_add(1, Relaxed).to_string()));
    let response = app.oneshot(Request::new(Body::empty())).await.unwrap();
    until(&handle, "/", |_| made.load(Relaxed) >= 9).await;
    tokio::time::sleep(Duration::from_millis(10)).await;
    assert_eq!(made.load(Relaxed), 9);
    until(&handle, "/", |class| class.queue_length == 1).await;
    drop(response);
    until(&handle, "/", |class| class.queue_length == 0).await;
    assert_eq!(made.load(Relaxed), 9);
}

/// Gives its frames, and then waits for ever without saying that it has ended.
struct Unending {
    frames: Vec<&'static str>,
    size: SizeHint,
}

impl Unending {
    fn of(frames: &[&'static str], size: SizeHint) -> Body {
        Body::new(Self { frames: frames.to_vec(), size })
    }
}

impl http_body::Body for Unending {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        if self.frames.is_empty() {
            return Poll::Pending;
        }
        Poll::Ready(Some(Ok(Frame::data(self.frames.remove(0).into()))))
    }

    fn size_hint(&self) -> SizeHint {
        self.size
    }
}

/// Waits until `jobs` of the class have ended, and gives how many of those were cancelled.
async fn cancelled_of(handle: &Handle, class: &str, jobs: u64) -> u64 {
    until(handle, class, |class| class.finished + class.cancelled == jobs).await;
    handle.metrics().unwrap().class(class).unwrap().cancelled
}

/// Reads at least `bytes` of the body, and leaves.
async fn read(mut response: reqwest::Response, bytes: usize) -> Vec<u8> {
    let mut text = Vec::new();
    while text.len() < bytes {
        text.extend(response.chunk().await.unwrap().unwrap());
    }
    text
}

async fn a_response_is_finished_once_its_declared_length_is_sent(handle: Handle) {
    let declared = |frames: &'static [&'static str]| {
        get(async move || ([("content-length", "12")], Unending::of(frames, SizeHint::new())))
    };
    let app = Router::new()
        .route("/one", declared(&["abcdefghijkl"]))
        .route("/many", declared(&["a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l"]))
        .route(
            "/hint",
            get(async || Unending::of(&["abcdef", "ghijkl"], SizeHint::with_exact(12))),
        );
    let server = Server::start(app.layer(JobLayer::new(handle.clone()))).await;
    for (jobs, server) in (1..).zip([server.clone(), server.over_http2()]) {
        for path in ["/one", "/many", "/hint"] {
            assert_eq!(read(server.get(path).await, 12).await, b"abcdefghijkl");
            assert_eq!(cancelled_of(&handle, path, jobs).await, 0, "{path}");
        }
    }
}

async fn a_response_that_has_no_content_is_finished(handle: Handle) {
    let with = |status| get(async move || (status, Unending::of(&[], SizeHint::new())));
    let endless = || Body::from_stream(stream::repeat(Ok::<_, Infallible>("more")));
    let app = Router::new()
        .route("/head", get(async move || endless()))
        .route("/204", with(StatusCode::NO_CONTENT))
        .route("/304", with(StatusCode::NOT_MODIFIED))
        .route("/0", get(async || ([("content-length", "0")], Unending::of(&[], SizeHint::new()))));
    let server = Server::start(app.layer(JobLayer::new(handle.clone()))).await;
    for (jobs, server) in (1..).zip([server.clone(), server.over_http2()]) {
        for (method, path, status) in [
            (Method::HEAD, "/head", 200),
            (Method::GET, "/204", 204),
            (Method::GET, "/304", 304),
            (Method::GET, "/0", 200),
        ] {
            assert_eq!(server.request_by(method, path).send().await.unwrap().status(), status);
            assert_eq!(cancelled_of(&handle, path, jobs).await, 0, "{path}");
        }
    }
}

async fn a_client_that_leaves_before_the_last_byte_cancels_the_job(handle: Handle) {
    let short =
        async || ([("content-length", "7")], Unending::of(&["abc", "def"], SizeHint::new()));
    let app = Router::new().route("/", get(short)).layer(JobLayer::new(handle.clone()));
    let server = Server::start(app).await;
    for (jobs, server) in (1..).zip([server.clone(), server.over_http2()]) {
        assert_eq!(read(server.get("/").await, 6).await, b"abcdef");
        assert_eq!(cancelled_of(&handle, "/", jobs).await, jobs);
    }
}

async fn trailers_follow_a_declared_length_and_finish_the_job(handle: Handle) {
    let handler = async || {
        let trailers = stream::once(async {
            quantime::yield_now().await;
            Frame::trailers(HeaderMap::from_iter([("sum".parse().unwrap(), 294.into())]))
        });
        let frames = stream::iter([Frame::data(Bytes::from("abc"))]).chain(trailers);
        let frames = frames.chain(stream::pending()).map(Ok::<_, Infallible>);
        ([("content-length", "3")], Body::new(StreamBody::new(frames)))
    };
    let app = Router::new().route("/", get(handler)).layer(JobLayer::new(handle.clone()));
    let response = Server::start(app).await.over_http2().get("/").await;
    let body = reqwest::Body::from(response).collect().await.unwrap();
    assert_eq!(body.trailers().unwrap()["sum"], "294");
    assert_eq!(body.to_bytes(), "abc");
    assert_eq!(cancelled_of(&handle, "/", 1).await, 0);
}

#[tokio::test]
async fn a_client_that_leaves_while_another_thread_makes_a_frame_cancels_the_job() {
    let background = builder().start().unwrap();
    let handle = background.handle();
    let meeting = Arc::new(Barrier::new(2));
    let in_job = Arc::clone(&meeting);
    let app = streaming(&handle, move |index| {
        if index == 1 {
            in_job.wait();
            in_job.wait();
        }
        Ok("frame".to_owned())
    });
    let response = app.oneshot(Request::new(Body::empty())).await.unwrap();
    meeting.wait();
    drop(response);
    meeting.wait();
    assert_eq!(cancelled_of(&handle, "/", 1).await, 1);
}
