//! Streamed responses.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::Request;
use axum::routing::get;
use futures::{StreamExt, stream};
use quantime::tower::JobLayer;
use quantime::{Handle, job_times};
use tower::ServiceExt;

use crate::kit::{Server, until};

each_way!(
    a_streamed_body_stays_in_its_job,
    a_body_that_fails_or_panics_does_not_look_whole,
    a_slow_client_holds_the_job_back_and_leaving_cancels_it,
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
