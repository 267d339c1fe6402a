//! `auto` explains itself with what it has seen.

use std::time::Duration;

use quantime_policies::{
    Auto, Cause, Checked, ClassId, JobId, JobState, KindOfJob, Nanos, Policy, Settings, Variant,
};

const CLASSES: [&str; 3] = ["default", "report", "ping"];
const REPORT: usize = 1;
const PING: usize = 2;

struct Core {
    policy: Box<dyn Policy>,
    arrivals: u64,
}

impl Core {
    fn new() -> Self {
        Self::of(configured(Auto::new()))
    }

    fn of(mut policy: Box<dyn Policy>) -> Self {
        for (index, name) in CLASSES.into_iter().enumerate() {
            policy.class_added(ClassId::new(index as u16), name);
        }
        Self { policy, arrivals: 0 }
    }

    fn arrive(&mut self, id: u32, class: usize) -> JobState {
        let mut job = JobState::new(JobId::new(id), self.arrivals);
        job.class = ClassId::new(class as u16);
        self.arrivals += 1;
        self.policy.enqueue(&job, Cause::Arrived);
        job
    }

    /// Runs a job alone for `micros`, after which it finishes or `is_cancelled`.
    fn serve(&mut self, class: usize, micros: u64, is_cancelled: bool) {
        let mut job = self.arrive(0, class);
        self.policy.pick(Nanos::ZERO).unwrap();
        job.age = Nanos::from_micros(micros);
        self.policy.charge(&job, job.age);
        job.is_cancelled = is_cancelled;
        self.policy.left(&job);
    }

    fn finish(&mut self, class: usize, jobs: u64, micros: u64) {
        (0..jobs).for_each(|_| self.serve(class, micros, false));
    }

    fn kind(&self, class: usize) -> KindOfJob {
        let kinds = self.policy.explain().unwrap().kinds;
        kinds.into_iter().find(|kind| kind.name == CLASSES[class]).unwrap()
    }

    fn report(&self) -> String {
        self.policy.explain().unwrap().to_string()
    }

    #[track_caller]
    fn assert_says(&self, words: &str) {
        let report = self.report();
        assert!(report.contains(words), "no {words:?} in\n{report}");
    }
}

fn configured(auto: Auto) -> Box<dyn Policy> {
    let mut policy = Checked::new(auto);
    policy.configure(&Settings::default()).unwrap();
    Box::new(policy)
}

#[track_caller]
fn assert_near(found: Duration, micros: u64) {
    let expected = Duration::from_micros(micros);
    assert!(found.abs_diff(expected) <= expected / 8, "{found:?} is not {expected:?}");
}

#[test]
fn two_long_jobs_are_reported_as_long_and_as_too_few() {
    let mut core = Core::new();
    core.finish(REPORT, 1, 24_000);
    core.finish(REPORT, 1, 45_000);
    let kind = core.kind(REPORT);
    assert_near(kind.median, 24_000);
    assert_near(kind.p99, 45_000);
    core.assert_says("2 jobs, of which 2 finished, in 23.1ms to 46.1ms. That is too few");
    core.assert_says("Too few jobs have come to tell how busy the core is.");
}

#[test]
fn the_sizes_are_those_of_every_finished_job_at_any_count() {
    let (mut core, mut sizes) = (Core::new(), Vec::new());
    for job in 1..=3_000_u64 {
        // The sizes grow, so forgetting old jobs would show.
        let micros = 20 + job * job * 7_919 % (job * 40);
        core.finish(REPORT, 1, micros);
        sizes.insert(sizes.partition_point(|&size| size < micros), micros);
        let kind = core.kind(REPORT);
        assert_eq!((kind.jobs, kind.finished), (job, job));
        assert_near(kind.median, sizes[sizes.len().div_ceil(2) - 1]);
        assert_near(kind.p99, sizes[(sizes.len() * 99).div_ceil(100) - 1]);
        assert_near(kind.longest, sizes[sizes.len() - 1]);
    }
}

#[test]
fn the_report_gives_each_figure_once_it_has_seen_enough() {
    let mut core = Core::new();
    core.assert_says("No job has been seen");
    for (more, has_median, has_p99) in
        [(9, false, false), (1, true, false), (89, true, false), (1, true, true)]
    {
        core.finish(PING, more, 200);
        let report = core.report();
        assert_eq!(report.contains("median 213.0µs"), has_median, "{report}");
        assert_eq!(report.contains("p99 213.0µs"), has_p99, "{report}");
        assert_eq!(report.contains("That is too few"), !has_p99, "{report}");
    }
    core.finish(PING, 5_000, 200);
    core.assert_says("About 0% of new jobs find the core busy.");
}

#[test]
fn a_job_that_did_not_finish_has_no_size_but_is_mentioned() {
    let mut core = Core::new();
    core.serve(REPORT, 45_000, true);
    let kind = core.kind(REPORT);
    assert_eq!((kind.finished, kind.median, kind.p99), (0, Duration::ZERO, Duration::ZERO));
    assert!(kind.gives_way_from.is_some());
    core.assert_says("none measured to its end");
    core.finish(REPORT, 200, 200);
    assert_near(core.kind(REPORT).p99, 200);
    core.assert_says("One that was not seen to finish ran for 46.1ms.");
}

#[test]
fn the_order_in_the_report_is_the_order_in_which_jobs_start() {
    for reports in [2, 200] {
        let mut core = Core::new();
        core.finish(REPORT, reports, 30_000);
        core.finish(PING, 4_000, 200);
        let report = core.report();
        println!("{report}\n");
        let jobs = [core.arrive(0, REPORT), core.arrive(1, PING)];
        let first = jobs[core.policy.pick(Nanos::ZERO).unwrap().job().index()].class.index();
        assert!(report.contains(&format!("\n1. {:?}", CLASSES[first])), "{report}");
        // A kind that is hardly known gets a short try ahead of the cheap one.
        assert_eq!(first, if reports == 2 { REPORT } else { PING });
        assert_eq!(report.contains("paused for a new job of place 2"), reports == 2, "{report}");
    }
}

#[test]
fn a_long_job_is_said_to_give_way_only_while_it_does() {
    let mut alike = Core::new();
    alike.finish(REPORT, 200, 30_000);
    alike.assert_says("After that it stays ahead of newcomers of its kind.");

    let mut spread = Core::new();
    for job in 1..=1_024_u64 {
        spread.finish(REPORT, 1, 100 << (2 * job.trailing_zeros()));
    }
    spread.assert_says("or more may be paused for a newer one.");
}

#[test]
fn a_core_of_a_pool_counts_its_own_jobs_at_once_and_those_of_others_later() {
    let mut first = configured(Auto::new());
    let mut other = Core::of(first.fork().unwrap());
    let mut first = Core::of(first);
    for job in 1..=100 {
        first.finish(REPORT, 1, 30_000);
        assert_eq!(first.kind(REPORT).finished, job);
    }
    other.finish(REPORT, 1_000, 200);
    let kind = first.kind(REPORT);
    assert!((1_100 - 64..=1_100).contains(&kind.finished), "{kind:?}");
    assert_near(kind.median, 200);
    assert_near(kind.p99, 30_000);
    first.assert_says("Other cores report in batches");
}

#[test]
fn a_frozen_policy_claims_no_sizes() {
    let mut core = Core::new();
    core.finish(REPORT, 200, 30_000);
    let mut frozen = Core::of(configured(core.policy.explain().unwrap().freeze()));
    frozen.finish(REPORT, 20, 30_000);
    frozen.assert_says("20 jobs, none measured to its end");
}

#[test]
fn the_cores_of_a_pool_share_each_variant_apart() {
    let mut first = configured(Auto::new());
    let mut second = Core::of(first.fork().unwrap());
    for (order, variant) in (0..200).zip([Variant::Default, Variant::Post].into_iter().cycle()) {
        let mut job = JobState::new(JobId::new(0), order);
        (job.class, job.variant) = (ClassId::new(PING as u16), variant);
        second.policy.enqueue(&job, Cause::Arrived);
        second.policy.pick(Nanos::ZERO).unwrap();
        job.age = Nanos::from_micros(if variant == Variant::Post { 5_000 } else { 500 });
        second.policy.charge(&job, job.age);
        second.policy.left(&job);
    }
    let kinds = first.explain().unwrap().kinds;
    let is_long = |kind: &KindOfJob| kind.median > Duration::from_millis(1);
    let kinds = Vec::from_iter(kinds.iter().map(|kind| (kind.name.as_str(), is_long(kind))));
    assert_eq!(kinds, [("ping", false), ("ping, POST", true)]);
}
