//! The report of a layer that sees no routes. It comes once in a process, so each case has its own.

use std::process::Command;
use std::{env, thread};

use axum::Router;
use axum::body::Body;
use axum::http::Request;
use axum::routing::get;
use quantime::Job;
use quantime::tower::JobLayer;
use tonic::service::Routes;
use tower::{Layer, ServiceExt};

use crate::kit::{builder, in_time};

/// Runs the calling test again in a child. That sends `requests`, each a method and a path, to what `app`
/// makes of a layer, and must print this many `reports`.
fn expect(reports: usize, requests: &[(&str, &str)], app: impl Fn(JobLayer) -> Router) {
    const CHILD: &str = "QUANTIME_TEST_CHILD";
    if env::var_os(CHILD).is_some() {
        return builder().build().unwrap().block_on(in_time(async {
            let app = app(JobLayer::current());
            for &(method, path) in requests {
                let request = Request::builder().method(method).uri(path);
                let request = request.header("content-type", "application/grpc");
                app.clone().oneshot(request.body(Body::empty()).unwrap()).await.unwrap();
            }
        }));
    }
    let mut child = Command::new(env::current_exe().unwrap());
    child.args(["--exact", thread::current().name().unwrap()]).env(CHILD, "1");
    let output = child.output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains(" 1 passed"), "{output:?}");
    let errors = String::from_utf8_lossy(&output.stderr);
    let words = ["quantime: ", "`Router::layer`", "0.8", "classify"];
    let is_report = |line: &&str| words.iter().all(|word| line.contains(word));
    assert_eq!(errors.lines().filter(is_report).count(), reports, "{errors}");
}

const CHECK: &str = "/grpc.health.v1.Health/Check";

fn ping() -> Router {
    Router::new().route("/ping", get(async || "pong"))
}

fn health() -> Router {
    Routes::new(tonic_health::server::health_reporter().1).into_axum_router()
}

/// Puts `layer` before routing, where it sees what it would under another version of axum.
fn around(routes: Router, layer: JobLayer) -> Router {
    Router::new().fallback_service(layer.layer(routes))
}

#[test]
fn a_layer_before_routing_is_reported_once() {
    expect(1, &[("GET", "/nowhere"), ("GET", "/ping"), ("GET", "/ping")], |layer| {
        around(ping(), layer)
    });
}

#[test]
fn a_layer_before_grpc_routing_is_reported() {
    expect(1, &[("POST", CHECK)], |layer| around(health(), layer));
}

#[test]
fn a_404_or_405_is_not_reported() {
    expect(0, &[("GET", "/nowhere"), ("PUT", "/ping")], |layer| around(ping(), layer));
}

#[test]
fn an_unknown_grpc_service_is_not_reported() {
    expect(0, &[("POST", "/no.Such/Service"), ("POST", CHECK)], |layer| health().layer(layer));
}

#[test]
fn a_layer_that_classifies_is_not_reported() {
    expect(0, &[("GET", "/ping")], |layer| around(ping(), layer.classify(|_| Job::new())));
}

#[test]
fn a_fallback_is_not_reported_once_there_has_been_a_route() {
    let app = |layer| ping().fallback(async || "index").layer(layer);
    expect(0, &[("GET", "/ping"), ("GET", "/nowhere")], app);
}
