//! tonic, with its own health service as the application.

use std::time::Duration;

use quantime::tower::JobLayer;
use quantime::{Handle, Job};
use tonic::Code;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Endpoint, Server};
use tonic_health::ServingStatus;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus::{NotServing, Serving};
use tonic_health::pb::health_client::HealthClient;

use crate::kit::{compute_for_ever, listen, until};

each_way!(unary_and_streaming_calls_are_jobs);

async fn unary_and_streaming_calls_are_jobs(handle: Handle) {
    let (reporter, health) = tonic_health::server::health_reporter();
    let layer = JobLayer::new(handle.clone())
        .classify(|request| Job::new().class(request.uri.path().to_owned()));
    let (listener, address) = listen().await;
    let server = Server::builder().layer(layer).add_service(health);
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));
    handle.spawn(compute_for_ever());

    let endpoint = Endpoint::from_shared(format!("http://{address}")).unwrap();
    let mut client = HealthClient::new(endpoint.connect().await.unwrap());
    let about = |service: &str| HealthCheckRequest { service: service.to_owned() };
    assert_eq!(client.check(about("")).await.unwrap().get_ref().status(), Serving);
    assert_eq!(client.check(about("unknown")).await.unwrap_err().code(), Code::NotFound);
    until(&handle, "/grpc.health.v1.Health/Check", |class| class.queue_length == 0).await;

    let mut watch = client.watch(about("")).await.unwrap().into_inner();
    assert_eq!(watch.message().await.unwrap().unwrap().status(), Serving);
    reporter.set_service_status("", ServingStatus::NotServing).await;
    assert_eq!(watch.message().await.unwrap().unwrap().status(), NotServing);

    let report = handle.shutdown(Duration::ZERO).await;
    // A pool lists them core by core.
    let mut cancelled = Vec::from_iter(report.cancelled.iter().map(|job| job.class.as_str()));
    cancelled.sort_unstable();
    assert_eq!(cancelled, ["/grpc.health.v1.Health/Watch", "default"]);
    assert!(watch.message().await.is_err());
    assert_eq!(client.check(about("")).await.unwrap_err().code(), Code::Unavailable);
}
