//! Requests as jobs.

use std::future::{Ready, ready};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use axum::extract::Path;
use axum::http::{Request, Response};
use axum::routing::get;
use http_body::Body as _;
use http_body_util::{BodyExt, Full};
use quantime::tower::JobLayer;
use quantime::{Handle, Job, job_times};
use reqwest::StatusCode;
use tower::util::option_layer;
use tower::{Layer, Service, ServiceExt};

use crate::kit::{MOST_PER_CLASS, Server, cancelled, compute_for_ever, until};

each_way!(
    a_cheap_request_does_not_wait_for_dear_ones,
    the_class_is_the_route_unless_a_closure_says_otherwise,
    a_full_class_gets_503_until_clients_hang_up,
    a_panic_gets_500_and_the_connection_lives_on,
    a_panic_before_the_job_gets_500_and_frees_its_place,
    a_shutdown_answers_every_request,
    a_request_refused_by_a_shutdown_never_reaches_the_service,
    a_job_can_read_its_request_and_call_another_server,
    the_layer_can_be_optional,
    the_data_of_a_body_may_be_any_buffer,
);

async fn for_ever_by_budget() {
    loop {
        tokio::task::coop::consume_budget().await;
    }
}

fn routes() -> Router {
    Router::new()
        .route("/ping", get(async || if job_times().is_some() { "pong" } else { "not a job" }))
        .route("/users/{id}", get(async |Path(id): Path<String>| id))
        .route("/panic", get(async || -> &'static str { panic!("boom") }))
        .route("/heavy", get(compute_for_ever))
        .route("/budget", get(for_ever_by_budget))
}

async fn serve(handle: &Handle) -> Server {
    Server::start(routes().layer(JobLayer::new(handle.clone()))).await
}

async fn a_cheap_request_does_not_wait_for_dear_ones(handle: Handle) {
    let server = serve(&handle).await;
    for path in ["/heavy", "/budget"] {
        let client = tokio::spawn(server.request(path).send());
        until(&handle, path, |class| class.cpu > Duration::from_millis(2)).await;
        assert_eq!(server.text("/ping").await, "pong");
        client.abort();
        until(&handle, path, |class| class.cancelled == 1).await;
    }
}

async fn the_class_is_the_route_unless_a_closure_says_otherwise(handle: Handle) {
    let layer = JobLayer::new(handle.clone()).classify(|request| {
        let job = Job::new().size(Duration::from_millis(1));
        match request.headers.get("tenant").and_then(|name| name.to_str().ok()) {
            Some(tenant) => job.class(tenant.to_owned()),
            None => job,
        }
    });
    let server = Server::start(routes().layer(layer)).await;
    assert_eq!(server.text("/users/1").await + &server.text("/users/2").await, "12");
    server.request("/ping").header("tenant", "acme").send().await.unwrap();
    assert_eq!(server.get("/nowhere").await.status(), StatusCode::NOT_FOUND);
    for (class, count) in [("/users/{id}", 2), ("acme", 1), ("default", 1)] {
        until(&handle, class, |class| class.finished == count).await;
    }
    assert_eq!(handle.metrics().unwrap().classes.len(), 3);
}

async fn a_full_class_gets_503_until_clients_hang_up(handle: Handle) {
    let layer = JobLayer::new(handle.clone()).retry_after(Duration::from_millis(2_500));
    let server = Server::start(routes().layer(layer)).await;
    for round in 1..=2 {
        let clients = [(); MOST_PER_CLASS].map(|()| tokio::spawn(server.request("/heavy").send()));
        until(&handle, "/heavy", |class| class.queue_length == MOST_PER_CLASS as u64).await;
        let refused = server.get("/heavy").await;
        assert_eq!(refused.status(), StatusCode::SERVICE_UNAVAILABLE);
        let seconds = refused.headers()["retry-after"].to_str().unwrap().parse().unwrap();
        assert!((3..=6).contains(&seconds));
        assert_eq!(server.text("/ping").await, "pong");
        clients.iter().for_each(tokio::task::JoinHandle::abort);
        until(&handle, "/heavy", |class| class.queue_length == 0 && class.rejected == round).await;
    }
}

async fn a_panic_gets_500_and_the_connection_lives_on(handle: Handle) {
    let server = serve(&handle).await;
    for _ in 0..=MOST_PER_CLASS {
        assert_eq!(server.get("/panic").await.status(), StatusCode::INTERNAL_SERVER_ERROR);
        assert_eq!(server.text("/ping").await, "pong");
    }
}

/// Panics in its first `poll_ready`, and in `call` for the path `/call`.
struct Fragile {
    is_new: bool,
}

impl Service<Request<()>> for Fragile {
    type Response = Response<String>;
    type Error = ();
    type Future = Ready<Result<Response<String>, ()>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), ()>> {
        assert!(!std::mem::take(&mut self.is_new), "boom");
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<()>) -> Self::Future {
        assert!(request.uri() != "/call", "boom");
        ready(Ok(Response::default()))
    }
}

async fn a_panic_before_the_job_gets_500_and_frees_its_place(handle: Handle) {
    let layer = JobLayer::new(handle).classify(|request| {
        assert!(request.uri != "/classify", "boom");
        Job::new()
    });
    let mut service = layer.layer(Fragile { is_new: true });
    let mut status = async |path| {
        let request = Request::get(path).body(()).unwrap();
        service.ready().await.unwrap().call(request).await.unwrap().status()
    };
    assert_eq!(status("/").await, StatusCode::INTERNAL_SERVER_ERROR);
    for _ in 0..=MOST_PER_CLASS {
        assert_eq!(status("/call").await, StatusCode::INTERNAL_SERVER_ERROR);
        assert_eq!(status("/classify").await, StatusCode::INTERNAL_SERVER_ERROR);
        assert_eq!(status("/").await, StatusCode::OK);
    }
}

async fn a_shutdown_answers_every_request(handle: Handle) {
    let server = serve(&handle).await;
    let heavy = tokio::spawn(server.request("/heavy").send());
    until(&handle, "/heavy", |class| class.queue_length == 1).await;
    let report = handle.shutdown(Duration::from_millis(5));
    assert_eq!(server.get("/ping").await.status(), StatusCode::SERVICE_UNAVAILABLE);
    assert_eq!(cancelled(report.await), ["/heavy"]);
    assert_eq!(heavy.await.unwrap().unwrap().status(), StatusCode::SERVICE_UNAVAILABLE);
}

async fn a_job_can_read_its_request_and_call_another_server(handle: Handle) {
    let upstream = serve(&handle).await;
    let relay =
        async move |body: String| format!("{} {}", body.len(), upstream.text("/ping").await);
    let app = Router::new().route("/relay", get(relay)).layer(JobLayer::new(handle));
    let request = Server::start(app).await.request("/relay").body("x".repeat(1 << 20));
    let response = request.send().await.unwrap();
    assert_eq!(response.content_length(), Some(12));
    assert_eq!(response.text().await.unwrap(), "1048576 pong");
}

async fn a_request_refused_by_a_shutdown_never_reaches_the_service(handle: Handle) {
    let inner = tower::service_fn(|_: Request<()>| -> Ready<Result<Response<String>, ()>> {
        panic!("the client is told to retry, so this would happen twice")
    });
    handle.shutdown(Duration::ZERO).await;
    let response = JobLayer::new(handle).layer(inner).oneshot(Request::new(())).await.unwrap();
    assert_eq!(response.status(), StatusCode::SERVICE_UNAVAILABLE);
}

async fn the_layer_can_be_optional(handle: Handle) {
    for (layer, answer) in [(Some(JobLayer::new(handle)), "pong"), (None, "not a job")] {
        let server = Server::start(routes().layer(option_layer(layer))).await;
        assert_eq!(server.text("/ping").await, answer);
    }
}

async fn the_data_of_a_body_may_be_any_buffer(handle: Handle) {
    let inner = tower::service_fn(async |_| Ok::<_, ()>(Response::new(Full::new(&b"pong"[..]))));
    let response = JobLayer::new(handle).layer(inner).oneshot(Request::new(())).await.unwrap();
    assert_eq!(response.size_hint().exact(), Some(4));
    assert_eq!(response.collect().await.unwrap().to_bytes(), "pong");
}
