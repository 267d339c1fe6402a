//! What docs/moving.md says of the order of layers. With `Router::layer`, the last added is outermost.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{Request, Response, StatusCode};
use axum::routing::get;
use parking_lot::Mutex;
use quantime::Handle;
use quantime::tower::JobLayer;
use tokio::time::timeout;
use tower::{Layer, Service, ServiceExt};
use tower_http::timeout::TimeoutLayer;
use tower_http::trace::TraceLayer;
use tracing::{Instrument, Span, info_span};

use crate::kit::{Server, builder, compute_for_ever, in_time, name_the_spans, subscribe, until};

each_way!(
    a_timeout_outside_cancels_the_job_and_one_inside_finishes_it,
    a_trace_layer_gives_its_span_either_way_but_sees_failures_only_from_outside,
    a_span_that_is_entered_in_call_follows_the_job,
);

const LIMIT: Duration = Duration::from_millis(5);

/// `/inside` and `/outside` compute for ever. Each is named for where its timeout is.
fn timed(handle: &Handle) -> Router {
    let jobs = JobLayer::new(handle.clone());
    let limit = TimeoutLayer::with_status_code(StatusCode::GATEWAY_TIMEOUT, LIMIT);
    let heavy = |path| Router::new().route(path, get(compute_for_ever));
    let inside = heavy("/inside").layer(limit).layer(jobs.clone());
    // As one stack, so that the job is made even if the time is up by the first poll.
    inside.merge(heavy("/outside").layer((limit, jobs)))
}

async fn a_timeout_outside_cancels_the_job_and_one_inside_finishes_it(handle: Handle) {
    let server = Server::start(timed(&handle)).await;
    assert_eq!(server.get("/inside").await.status(), StatusCode::GATEWAY_TIMEOUT);
    until(&handle, "/inside", |class| class.finished == 1).await;
    assert_eq!(server.get("/outside").await.status(), StatusCode::GATEWAY_TIMEOUT);
    until(&handle, "/outside", |class| class.cancelled == 1).await;
}

#[tokio::test]
async fn only_a_timeout_outside_covers_the_wait_to_start() {
    let background = builder().max_started(1).start().unwrap();
    let handle = background.handle();
    in_time(async {
        let (started, has_started) = tokio::sync::oneshot::channel();
        let blocker = handle.try_submit(async {
            started.send(()).unwrap();
            pending::<()>().await;
        });
        has_started.await.unwrap();
        let server = Server::start(timed(&handle)).await;
        let mut inside = tokio::spawn(server.request("/inside").send());
        until(&handle, "/inside", |class| class.queue_length == 1).await;
        assert_eq!(server.get("/outside").await.status(), StatusCode::GATEWAY_TIMEOUT);
        assert!(timeout(4 * LIMIT, &mut inside).await.is_err());
        blocker.unwrap().abort();
        assert_eq!(inside.await.unwrap().unwrap().status(), StatusCode::GATEWAY_TIMEOUT);
    })
    .await;
}

async fn a_trace_layer_gives_its_span_either_way_but_sees_failures_only_from_outside(
    handle: Handle,
) {
    subscribe();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let trace = |side: &'static str| {
        let seen = Arc::clone(&seen);
        TraceLayer::new_for_http().make_span_with(|_: &Request<Body>| info_span!("ab")).on_response(
            move |response: &Response<Body>, _: Duration, _: &Span| {
                seen.lock().push((side, response.status().as_u16()));
            },
        )
    };
    let jobs = JobLayer::new(handle.clone());
    let routes = Router::new()
        .route("/", get(name_the_spans))
        .route("/panic", get(async || -> &'static str { panic!("boom") }));
    let inside = Server::start(routes.clone().layer(trace("inside")).layer(jobs.clone())).await;
    let outside = Server::start(routes.layer(jobs).layer(trace("outside"))).await;
    for server in [&inside, &outside] {
        assert_eq!(server.text("/").await, "ababab");
        assert_eq!(server.get("/panic").await.status(), 500);
    }
    handle.shutdown(Duration::ZERO).await;
    for server in [&inside, &outside] {
        assert_eq!(server.get("/").await.status(), 503);
    }
    assert_eq!(
        *seen.lock(),
        [("inside", 200), ("outside", 200), ("outside", 500), ("outside", 503)]
    );
}

async fn a_span_that_is_entered_in_call_follows_the_job(handle: Handle) {
    subscribe();
    let mut service = JobLayer::new(handle).layer(Router::new().route("/", get(name_the_spans)));
    let service = ServiceExt::<Request<Body>>::ready(&mut service).await.unwrap();
    let span = info_span!("ab");
    let response = span.in_scope(|| service.call(Request::new(Body::empty()))).instrument(span);
    let body = Body::new(response.await.unwrap().into_body());
    assert_eq!(to_bytes(body, 100).await.unwrap(), "ababab");
}
