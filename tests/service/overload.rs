//! The layer under a latency target, and streams under the limits.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Router, http};
use futures::{StreamExt, stream};
use quantime::policy::Class;
use quantime::time::ManualClock;
use quantime::tower::JobLayer;
use quantime::{Builder, Handle, SubmitError};
use tower::ServiceExt;

use crate::kit::{Server, builder, in_time, until};

fn run(builder: Builder, test: impl AsyncFnOnce(Handle)) {
    let executor = builder.build().unwrap();
    executor.block_on(in_time(test(executor.handle())));
}

/// Runs `test` on a service whose one route takes `size`, and has been called once.
fn with_route(builder: Builder, size: Duration, test: impl AsyncFnOnce(Router, Handle)) {
    let clock = ManualClock::new();
    let builder = builder.max_per_class(1_000).on_overrun(Duration::MAX, |_| ());
    run(builder.clock(clock.clone()), async |handle| {
        let work = post(async move || clock.advance(size));
        let app = Router::new().route("/work", work).layer(JobLayer::new(handle.clone()));
        app.clone().oneshot(request(&[])).await.unwrap();
        test(app, handle).await;
    });
}

fn request(headers: &[(&str, &str)]) -> http::Request<Body> {
    let add =
        |request: http::request::Builder, &(name, value)| request.header::<&str, &str>(name, value);
    headers.iter().fold(http::Request::post("/work"), add).body(Body::empty()).unwrap()
}

async fn all_at_once(
    app: &Router,
    requests: impl Iterator<Item = http::Request<Body>>,
) -> Vec<http::Response<Body>> {
    futures::future::try_join_all(requests.map(|request| app.clone().oneshot(request)))
        .await
        .unwrap()
}

fn number(response: &http::Response<Body>, header: &str) -> u64 {
    response.headers()[header].to_str().unwrap().parse().unwrap()
}

#[test]
fn clients_that_are_refused_together_do_not_return_together() {
    let times = |responses: &[http::Response<Body>]| {
        Vec::from_iter(BTreeSet::from_iter(responses.iter().map(|it| number(it, "retry-after"))))
    };
    assert_eq!(times(&[(); 100].map(|()| SubmitError::Full.into_response())), [1, 2]);
    run(builder(), async |handle| {
        handle.shutdown(Duration::ZERO).await;
        let app = Router::new().layer(JobLayer::new(handle).retry_after(Duration::from_secs(2)));
        assert_eq!(times(&all_at_once(&app, (0..200).map(|_| request(&[]))).await), [2, 3, 4]);
    });
}

#[test]
fn a_grpc_call_that_is_dropped_is_told_whose_time_ran_out() {
    let clock = ManualClock::new();
    let builder = builder().latency_target(Duration::from_secs(1)).clock(clock.clone());
    run(builder.max_started(1), async |handle| {
        let _holder = handle.try_submit(std::future::pending::<()>()).unwrap();
        quantime::time::sleep(Duration::from_millis(1)).await;
        let app = Router::new().route("/work", post(async || ())).layer(JobLayer::new(handle));
        for (timeout, status) in [(None, 14), (Some("5S"), 14), (Some("500m"), 4)] {
            let mut headers = vec![("content-type", "application/grpc")];
            headers.extend(timeout.map(|timeout| ("grpc-timeout", timeout)));
            let response = app.clone().oneshot(request(&headers)).await.unwrap();
            assert_eq!(number(&response, "grpc-status"), status, "{timeout:?}");
            if status == 14 {
                assert!((1_000..3_000).contains(&number(&response, "grpc-retry-pushback-ms")));
            }
        }
    });
}

#[test]
fn a_refusal_says_how_long_the_backlog_is() {
    let builder = builder().latency_target(Duration::from_secs(10));
    with_route(builder, Duration::from_millis(1_100), async |app, handle| {
        let responses = all_at_once(&app, (0..10).map(|_| request(&[]))).await;
        let statuses = Vec::from_iter(responses.iter().map(|response| response.status().as_u16()));
        assert_eq!(statuses, [[200; 8].as_slice(), &[503; 2]].concat());
        assert!((9..=18).contains(&number(&responses[9], "retry-after")));
        until(&handle, "/work", |class| class.rejected_overloaded == 2).await;
    });
}

#[test]
fn a_grpc_timeout_is_a_target_for_that_call() {
    let builder = builder().latency_target(Duration::from_secs(10));
    with_route(builder, Duration::from_millis(100), async |app, _| {
        let call =
            |timeout| request(&[("content-type", "application/grpc"), ("grpc-timeout", timeout)]);
        let responses =
            all_at_once(&app, ["5S", "5S", "5S", "300m", "5S"].into_iter().map(call)).await;
        let is_refused =
            |response: &http::Response<Body>| response.headers().contains_key("grpc-status");
        assert_eq!(
            Vec::from_iter(responses.iter().map(is_refused)),
            [false, false, false, true, false]
        );
    });
}

#[test]
fn idle_streams_count_against_their_class_alone() {
    let builder = builder().max_started(1).latency_target(Duration::from_secs(100));
    run(builder.class(Class::new("/events").max_jobs(6)), async |handle| {
        let first = || stream::iter([Ok::<_, Infallible>("hello")]);
        let events = get(async move || Body::from_stream(first().chain(stream::pending())));
        let app = Router::new().route("/events", events).route("/ping", get(async || "pong"));
        let server = Server::start(app.layer(JobLayer::new(handle))).await;
        let mut streams = Vec::new();
        for _ in 0..6 {
            streams.push(server.get("/events").await.error_for_status().unwrap());
        }
        assert_eq!(server.get("/events").await.status(), 503);
        assert_eq!(server.text("/ping").await, "pong");
    });
}
