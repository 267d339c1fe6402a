//! tonic, with the health protocol as the application.

use std::future::pending;
use std::time::Duration;

use axum::http;
use futures::stream::{self, BoxStream, StreamExt};
use quantime::time::ManualClock;
use quantime::tower::JobLayer;
use quantime::{Handle, Job, policy};
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Endpoint, Server};
use tonic::{Code, Request, Response, Status};
use tonic_health::ServingStatus;
use tonic_health::pb::health_check_response::ServingStatus::{NotServing, Serving};
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::health_server::{Health, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};
use tower::ServiceExt;

use crate::kit::{
    self, MOST_PER_CLASS, builder, cancelled, compute_for_ever, in_time, listen, span_name,
    subscribe, until,
};

each_way!(
    unary_and_streaming_calls_are_jobs,
    the_span_of_trace_fn_reaches_the_handler_and_its_stream,
    a_panic_is_internal,
    a_refusal_and_a_shutdown_are_unavailable,
    a_layer_on_the_router_makes_a_class_of_each_service_and_of_nothing_else,
    only_grpc_itself_gets_a_grpc_status,
);

fn about(service: &str) -> HealthCheckRequest {
    HealthCheckRequest { service: service.to_owned() }
}

/// Does what the request's `service` says: at once in `check`, and after one message in `watch`.
#[derive(Clone, Default)]
struct Obedient {
    clock: Option<ManualClock>,
}

impl Obedient {
    async fn obey(self, order: String) -> Result<HealthCheckResponse, Status> {
        quantime::yield_now().await;
        match order.as_str() {
            "panic" => panic!("boom"),
            "wait" => pending().await,
            "name the span" => Err(Status::aborted(span_name())),
            "be late" => loop {
                self.clock.as_ref().unwrap().advance(Duration::from_secs(1));
                quantime::yield_now().await;
            },
            _ => Ok(HealthCheckResponse::default()),
        }
    }
}

#[tonic::async_trait]
impl Health for Obedient {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        self.clone().obey(request.into_inner().service).await.map(Response::new)
    }

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let first = stream::iter([Ok(HealthCheckResponse::default())]);
        let second = stream::once(self.clone().obey(request.into_inner().service));
        Ok(Response::new(first.chain(second).boxed()))
    }
}

async fn connect(address: std::net::SocketAddr) -> HealthClient<Channel> {
    let endpoint = Endpoint::from_shared(format!("http://{address}")).unwrap();
    HealthClient::new(endpoint.connect().await.unwrap())
}

async fn serve(layer: JobLayer, service: Obedient) -> HealthClient<Channel> {
    let (listener, address) = listen().await;
    let server = Server::builder().trace_fn(|_| tracing::info_span!("call"));
    let server = server.layer(layer).add_service(HealthServer::new(service));
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));
    connect(address).await
}

/// How a unary call ends, and how a stream ends after its first message.
async fn endings(client: &mut HealthClient<Channel>, order: &str) -> [Status; 2] {
    let unary = client.check(about(order)).await.unwrap_err();
    let mut watch = client.watch(about(order)).await.unwrap().into_inner();
    watch.message().await.unwrap().unwrap();
    [unary, watch.message().await.unwrap_err()]
}

async fn unary_and_streaming_calls_are_jobs(handle: Handle) {
    let (reporter, health) = tonic_health::server::health_reporter();
    let methods = ["/grpc.health.v1.Health/Check", "/grpc.health.v1.Health/Watch"];
    let layer = JobLayer::new(handle.clone()).classify(move |request| {
        let method = methods.into_iter().find(|&method| method == request.uri.path());
        Job::new().class(method.unwrap_or("default"))
    });
    let (listener, address) = listen().await;
    let server = Server::builder().layer(layer).add_service(health);
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));
    handle.spawn(compute_for_ever());

    let mut client = connect(address).await;
    assert_eq!(client.check(about("")).await.unwrap().get_ref().status(), Serving);
    assert_eq!(client.check(about("unknown")).await.unwrap_err().code(), Code::NotFound);
    until(&handle, "/grpc.health.v1.Health/Check", |class| class.queue_length == 0).await;

    let mut watch = client.watch(about("")).await.unwrap().into_inner();
    assert_eq!(watch.message().await.unwrap().unwrap().status(), Serving);
    reporter.set_service_status("", ServingStatus::NotServing).await;
    assert_eq!(watch.message().await.unwrap().unwrap().status(), NotServing);

    let report = handle.shutdown(Duration::ZERO).await;
    assert_eq!(cancelled(report), ["/grpc.health.v1.Health/Watch", "default"]);
    assert_eq!(watch.message().await.unwrap_err().code(), Code::Unavailable);
    assert_eq!(client.check(about("")).await.unwrap_err().code(), Code::Unavailable);
}

async fn the_span_of_trace_fn_reaches_the_handler_and_its_stream(handle: Handle) {
    subscribe();
    let mut client = serve(JobLayer::new(handle), Obedient::default()).await;
    for status in endings(&mut client, "name the span").await {
        assert_eq!(status.message(), "call");
    }
}

async fn a_panic_is_internal(handle: Handle) {
    let mut client = serve(JobLayer::new(handle), Obedient::default()).await;
    for status in endings(&mut client, "panic").await {
        assert_eq!((status.code(), status.message()), (Code::Internal, "the handler panicked"));
    }
    client.check(about("")).await.unwrap();
}

async fn a_refusal_and_a_shutdown_are_unavailable(handle: Handle) {
    let mut client = serve(JobLayer::new(handle.clone()), Obedient::default()).await;
    let calls = [(); MOST_PER_CLASS].map(|()| {
        let mut client = client.clone();
        tokio::spawn(async move { client.check(about("wait")).await })
    });
    until(&handle, "default", |class| class.queue_length == MOST_PER_CLASS as u64).await;
    let refusal = client.check(about("")).await.unwrap_err();
    assert_eq!(refusal.code(), Code::Unavailable);
    assert!(["1", "2"].contains(&refusal.metadata().get("retry-after").unwrap().to_str().unwrap()));
    handle.shutdown(Duration::ZERO).await;
    for call in calls {
        let status = call.await.unwrap().unwrap_err();
        assert_eq!(
            (status.code(), status.message()),
            (Code::Unavailable, "the server is shutting down")
        );
    }
}

async fn a_layer_on_the_router_makes_a_class_of_each_service_and_of_nothing_else(handle: Handle) {
    let routes = Routes::new(HealthServer::new(Obedient::default())).into_axum_router();
    let routes = Routes::from(routes.layer(JobLayer::new(handle.clone())));
    let (listener, address) = listen().await;
    tokio::spawn(
        Server::builder().add_routes(routes).serve_with_incoming(TcpIncoming::from(listener)),
    );
    connect(address).await.check(about("")).await.unwrap();
    let client = reqwest::Client::builder().no_proxy().http2_prior_knowledge().build().unwrap();
    for path in ["grpc.health.v1.Health/Invented", "invented.Service/Check"] {
        let response = client.post(format!("http://{address}/{path}")).send().await.unwrap();
        assert_eq!(response.headers()["grpc-status"], "12");
    }
    until(&handle, "/grpc.health.v1.Health/{*rest}", |class| class.finished == 2).await;
    until(&handle, "default", |class| class.finished == 1).await;
    assert_eq!(handle.metrics().unwrap().classes.len(), 2);
}

async fn only_grpc_itself_gets_a_grpc_status(handle: Handle) {
    handle.shutdown(Duration::ZERO).await;
    let app = axum::Router::new().layer(JobLayer::new(handle));
    for (content_type, is_grpc) in [
        ("application/grpc", true),
        ("application/grpc+proto", true),
        ("application/grpc-web+proto", false),
        ("application/json", false),
    ] {
        let request = http::Request::post("/").header("content-type", content_type);
        let response = app.clone().oneshot(request.body(String::new()).unwrap()).await.unwrap();
        assert_eq!(response.status(), if is_grpc { 200 } else { 503 }, "{content_type}");
        assert_eq!(response.headers().contains_key("grpc-status"), is_grpc, "{content_type}");
    }
}

async fn late_jobs_are_dropped(handle: Handle, clock: ManualClock) {
    let layer = JobLayer::new(handle).classify(|_| Job::new().deadline(Duration::from_secs(5)));
    let mut client = serve(layer.clone(), Obedient { clock: Some(clock.clone()) }).await;
    for status in endings(&mut client, "be late").await {
        assert_eq!(status.code(), Code::DeadlineExceeded);
    }
    let late = async || _ = Obedient { clock: Some(clock) }.obey("be late".to_owned()).await;
    let app = axum::Router::new().route("/", axum::routing::get(late)).layer(layer);
    assert_eq!(kit::Server::start(app).await.get("/").await.status(), 503);
}

#[test]
fn a_job_that_is_dropped_for_its_deadline_is_deadline_exceeded() {
    let clock = ManualClock::new();
    let dropping = || builder().policy(policy::parse("dih").unwrap()).clock(clock.clone());
    let executor = dropping().build().unwrap();
    executor.block_on(in_time(late_jobs_are_dropped(executor.handle(), clock.clone())));
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let background = dropping().start().unwrap();
        in_time(late_jobs_are_dropped(background.handle(), clock.clone())).await;
    });
}
