//! `tracing` spans, and metrics as Prometheus reads them.

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use axum::routing::get;
use metrics_exporter_prometheus::PrometheusBuilder;
use quantime::time::ManualClock;
use quantime::tower::JobLayer;
use quantime::{Handle, Job};
use tower::ServiceExt;
use tracing::Instrument;

use crate::kit::{builder, name_the_spans, span_name, subscribe};

each_way!(the_callers_span_follows_the_job_and_its_body);

async fn the_callers_span_follows_the_job_and_its_body(handle: Handle) {
    subscribe();
    let app = Router::new().route("/", get(name_the_spans)).layer(JobLayer::new(handle.clone()));
    let response = app.oneshot(Request::new(Body::empty())).instrument(tracing::info_span!("ab"));
    assert_eq!(to_bytes(response.await.unwrap().into_body(), 100).await.unwrap(), "ababab");
    assert_eq!(handle.spawn(async { span_name() }).await.unwrap(), "none");
}

#[test]
fn prometheus_gets_every_figure_and_class_names_stay_text() {
    let clock = ManualClock::new();
    let executor = builder().clock(clock.clone()).build().unwrap();
    for class in ["x\"} 1\nforged", r"a\b", r"a\\b"] {
        let clock = clock.clone();
        let work = async move { clock.advance(std::time::Duration::from_millis(3)) };
        executor.block_on(Job::new().class(class).spawn_on(&executor.handle(), work)).unwrap();
    }
    let recorder = PrometheusBuilder::new().build_recorder();
    let snapshot = executor.handle().metrics().unwrap();
    // Publishing twice must not count twice.
    metrics::with_local_recorder(&recorder, || {
        (0..2).for_each(|_| snapshot.publish(&[("pool", "p")]))
    });
    let text = recorder.handle().render();
    for line in [
        r#"quantime_jobs_finished_total{pool="p",class="x\"} 1\nforged"} 1"#,
        r#"quantime_jobs_finished_total{pool="p",class="a\\b"} 1"#,
        r#"quantime_queue_length{pool="p",class="a\\\\b"} 0"#,
        r#"quantime_size_seconds_bucket{pool="p",class="a\\b",le="0.002"} 0"#,
        r#"quantime_size_seconds_bucket{pool="p",class="a\\b",le="0.005"} 1"#,
        r#"quantime_response_seconds_bucket{pool="p",class="a\\b",le="+Inf"} 1"#,
        r#"quantime_response_seconds_sum{pool="p",class="a\\b"} 0.003"#,
    ] {
        assert!(text.lines().any(|found| found == line), "no {line} in\n{text}");
    }
    assert!(text.lines().all(|line| line.is_empty() || line.starts_with(['#', 'q'])));
}
