//! What a scrape of `MetricsCollector` reads.

use std::collections::BTreeSet;
use std::time::Duration;

use metrics_exporter_prometheus::PrometheusBuilder;
use prometheus_client::encoding::{prometheus_text, text as open_metrics};
use prometheus_client::registry::Registry;
use quantime::prometheus::MetricsCollector;
use quantime::time::ManualClock;
use quantime::{Executor, Job};

use crate::kit::builder;

struct Watched {
    executor: Executor,
    clock: ManualClock,
}

impl Watched {
    fn new() -> Self {
        let clock = ManualClock::new();
        let builder = builder().clock(clock.clone()).latency_target(Duration::from_secs(600));
        Self { executor: builder.on_overrun(Duration::MAX, |_| ()).build().unwrap(), clock }
    }

    fn run(&self, class: &'static str, millis: u64) {
        let clock = self.clock.clone();
        let work = async move { clock.advance(Duration::from_millis(millis)) };
        let job = Job::new().class(class).spawn_on(&self.executor.handle(), work);
        self.executor.block_on(job).unwrap();
    }

    fn registry(&self) -> Registry {
        registry_of(MetricsCollector::new(self.executor.handle()))
    }
}

fn registry_of(collector: MetricsCollector) -> Registry {
    let mut registry = Registry::default();
    registry.register_collector(Box::new(collector));
    registry
}

fn scrape(registry: &Registry) -> String {
    let mut text = String::new();
    prometheus_text::encode(&mut text, registry).unwrap();
    text
}

#[track_caller]
fn assert_has_once(text: &str, lines: &[&str]) {
    for line in lines {
        assert_eq!(text.lines().filter(|found| found == line).count(), 1, "{line} in\n{text}");
    }
}

fn series(text: &str) -> impl Iterator<Item = &str> {
    text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
}

#[test]
fn each_scrape_gives_the_histograms_so_far() {
    let watched = Watched::new();
    let registry = watched.registry();
    assert_has_once(&scrape(&registry), &["quantime_cores 1"]);
    for millis in [3, 4, 30, 90_000] {
        watched.run("a", millis);
        scrape(&registry);
    }
    let lines = [
        "# TYPE quantime_size_seconds histogram",
        r#"quantime_size_seconds_bucket{class="a",le="0.002"} 0"#,
        r#"quantime_size_seconds_bucket{class="a",le="0.005"} 2"#,
        r#"quantime_size_seconds_bucket{class="a",le="0.05"} 3"#,
        r#"quantime_size_seconds_bucket{class="a",le="60"} 3"#,
        r#"quantime_size_seconds_bucket{class="a",le="+Inf"} 4"#,
        r#"quantime_size_seconds_sum{class="a"} 90.037"#,
        r#"quantime_size_seconds_count{class="a"} 4"#,
        r#"quantime_waiting_seconds_bucket{class="a",le="1e-05"} 4"#,
        "# TYPE quantime_cpu_seconds_total counter",
        r#"quantime_cpu_seconds_total{class="a"} 90.037"#,
        r#"quantime_jobs_finished_total{class="a"} 4"#,
        "# TYPE quantime_queue_length gauge",
    ];
    assert_has_once(&scrape(&registry), &lines);
    drop(watched);
    assert_has_once(&scrape(&registry), &lines);
}

#[test]
fn class_names_stay_text_in_both_formats() {
    let watched = Watched::new();
    let names = [
        ("x\"} 1\nforged", r#"x\"} 1\nforged"#),
        (r"a\n", r"a\\n"),
        (r"a\\n\", r"a\\\\n\\"),
        ("/größe/検索", "/größe/検索"),
    ];
    names.iter().for_each(|(name, _)| watched.run(name, 1));
    let mut open = String::new();
    open_metrics::encode(&mut open, &watched.registry()).unwrap();
    for text in [scrape(&watched.registry()), open] {
        for (_, escaped) in names {
            let line = format!("quantime_jobs_finished_total{{class=\"{escaped}\"}} 1");
            assert_has_once(&text, &[&line]);
        }
        assert!(series(&text).all(|line| line.starts_with("quantime_")), "{text}");
        assert_eq!(series(&text).count(), 6 + 84 * names.len());
    }
}

#[test]
fn the_names_are_those_of_publish() {
    let watched = Watched::new();
    watched.run("a", 1);
    let recorder = PrometheusBuilder::new().build_recorder();
    let snapshot = watched.executor.handle().metrics().unwrap();
    metrics::with_local_recorder(&recorder, || snapshot.publish(&[]));
    let [published, collected] =
        [recorder.handle().render(), scrape(&watched.registry())].map(|text| {
            BTreeSet::from_iter(
                series(&text).map(|line| line.split(['{', ' ']).next().unwrap().to_owned()),
            )
        });
    let differing = Vec::from_iter(published.symmetric_difference(&collected));
    assert_eq!(differing, ["quantime_cores", "quantime_utilisation"]);
}

#[test]
fn several_executors_share_each_description() {
    let [api, batch] = [Watched::new(), Watched::new()];
    api.run("a", 1);
    (0..2).for_each(|_| batch.run("a", 1));
    let named = [("api", api.executor.handle()), ("batch", batch.executor.handle())];
    assert_has_once(
        &scrape(&registry_of(MetricsCollector::named(named))),
        &[
            "# TYPE quantime_jobs_finished_total counter",
            r#"quantime_jobs_finished_total{executor="api",class="a"} 1"#,
            r#"quantime_jobs_finished_total{executor="batch",class="a"} 2"#,
            r#"quantime_cores{executor="batch"} 1"#,
        ],
    );
}

#[test]
#[should_panic = "two executors are named \"api\""]
fn a_name_is_for_one_executor() {
    let handle = Watched::new().executor.handle();
    MetricsCollector::named([("api", handle.clone()), ("api", handle)]);
}

#[test]
#[should_panic = "enable_metrics"]
fn an_executor_without_metrics_is_refused() {
    MetricsCollector::new(Executor::builder().unpinned().build().unwrap().handle());
}
