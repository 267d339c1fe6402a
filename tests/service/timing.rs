//! The layer's reports of where a request's time went.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::Request;
use axum::routing::get;
use parking_lot::Mutex;
use quantime::time::{ManualClock, sleep};
use quantime::tower::JobLayer;
use quantime::{Handle, Job, job_breakdown};
use tower::ServiceExt;
use tracing::field::Field;
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::kit::{Server, builder, compute_for_ever};

each_way!(a_client_is_told_which_class_held_the_core);

/// Serves one request, which runs for 1 ms, sleeps for 2 ms, and waits 30 ms for a job of the class `hog`.
/// Gives its `Server-Timing` headers.
fn serve_one(hog: &'static str, settings: fn(JobLayer) -> JobLayer) -> Vec<String> {
    let clock = ManualClock::new();
    let executor =
        builder().clock(clock.clone()).on_overrun(Duration::MAX, |_| ()).build().unwrap();
    let handler = async move || {
        clock.advance(Duration::from_millis(1));
        sleep(Duration::from_millis(2)).await;
        Job::new().class(hog).spawn(async move { clock.advance(Duration::from_millis(30)) });
        quantime::yield_now().await;
        [("server-timing", "db;dur=5")]
    };
    let app =
        Router::new().route("/", get(handler)).layer(settings(JobLayer::new(executor.handle())));
    let response = executor.block_on(app.oneshot(Request::new(Body::empty()))).unwrap();
    let values = response.headers().get_all("server-timing").iter();
    values.map(|value| value.to_str().unwrap().to_owned()).collect()
}

#[test]
fn the_header_is_off_by_default_and_joins_the_handler_s_own() {
    assert_eq!(serve_one("/hog", |layer| layer), ["db;dur=5"]);
    assert_eq!(
        serve_one("/hog", JobLayer::server_timing),
        [
            "db;dur=5",
            r#"running;dur=1.000, waiting;dur=30.000, io;dur=2.000, held;dur=30.000;desc="/hog""#
        ]
    );
}

#[test]
fn a_class_name_cannot_forge_a_header_or_a_metric() {
    let headers = serve_one("a\", b;dur=1\r\n\\é", JobLayer::server_timing);
    assert!(headers[1].ends_with(r#"desc="a%22%2C b%3Bdur=1%0D%0A%5C%C3%A9""#), "{headers:?}");
}

struct Log(Arc<Mutex<String>>);

impl<S: Subscriber> Layer<S> for Log {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if event.metadata().target() == "quantime" {
            event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
                write!(self.0.lock(), "{field}={value:?} ").unwrap()
            });
        }
    }
}

#[test]
fn only_a_request_past_the_threshold_is_logged() {
    let log = Arc::new(Mutex::new(String::new()));
    let _default = tracing::subscriber::set_default(
        tracing_subscriber::registry().with(Log(Arc::clone(&log))),
    );
    serve_one("/hog", |layer| layer.log_slow_requests(Duration::from_millis(34)));
    assert_eq!(*log.lock(), "");
    let headers = serve_one("/hog", |layer| layer.log_slow_requests(Duration::from_millis(33)));
    assert_eq!(headers, ["db;dur=5"]);
    let log = log.lock();
    assert!(log.contains(r#"for the core ("/hog" 30.0ms)"#), "{log}");
    assert!(log.contains(r#"class="/" running_ms=1.0 waiting_ms=30.0 io_ms=2.0"#), "{log}");
}

/// On the real clock, and on a helper if the executor is preemptive.
async fn a_client_is_told_which_class_held_the_core(handle: Handle) {
    let handler = async || {
        let hog = |_| Job::new().class("hog").spawn(compute_for_ever()).cancel_on_drop();
        // There are enough for every core to have one.
        let _hogs = Vec::from_iter((0..8).map(hog));
        while job_breakdown().unwrap().held_by.iter().all(|(class, _)| class != "hog") {
            quantime::yield_now().await;
        }
    };
    let app = Router::new().route("/", get(handler)).layer(JobLayer::new(handle).server_timing());
    let response = Server::start(app).await.get("/").await;
    let header = response.headers()["server-timing"].to_str().unwrap();
    assert!(header.starts_with("running;dur=") && header.contains(r#"desc="hog""#), "{header}");
}
