//! Jobs of several tasks. `--nocapture` shows the figures.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use quantime_model::{
    Arrival, Departure, Discipline, Fate, JobClass, ModelError, Simulation, Speed, Tuning,
    Workload, pooling, predict,
};
use quantime_policies::{
    Auto, Cause, Cbs, Checked, Edf, Explanation, Fcfs, JobState, Las, Nanos, Policy, PsFcfs,
    Random, RoundRobin, Soap, Turn, Wfq, Wrr, catalog,
};

use crate::kit::{assert_close, class, departures, named, replay, two_classes, workload};

/// What the policies of all cores have been told, and what they had learned by the end.
#[derive(Default)]
struct Log {
    /// The jobs that left for good, and not as moving.
    ended: Vec<JobState>,
    charged: Nanos,
    explanations: Vec<Explanation>,
}

#[derive(Clone)]
struct Logged<P: Policy>(P, Arc<Mutex<Log>>);

impl<P: Policy> Policy for Logged<P> {
    fn wrapped(&self) -> Option<&dyn Policy> {
        Some(&self.0)
    }

    fn wrapped_mut(&mut self) -> Option<&mut dyn Policy> {
        Some(&mut self.0)
    }

    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        self.0.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.0.pick(now)
    }

    fn remove(&mut self, job: &JobState) {
        self.0.remove(job);
    }

    fn charge(&mut self, job: &JobState, ran: Nanos) {
        self.1.lock().unwrap().charged += ran;
        self.0.charge(job, ran);
    }

    fn left(&mut self, job: &JobState) {
        assert!(job.is_cancelled || !job.is_moving, "{job:?}");
        self.1.lock().unwrap().ended.extend((!job.is_moving).then_some(*job));
        self.0.left(job);
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(Logged(self.0.fork()?, Arc::clone(&self.1))))
    }
}

impl<P: Policy> Drop for Logged<P> {
    fn drop(&mut self) {
        self.1.lock().unwrap().explanations.extend(self.0.explain());
    }
}

/// Runs `policy` under `Checked`, and gives the jobs in order of arrival.
fn run_checked(
    simulation: &Simulation,
    workload: &Workload,
    policy: impl Policy + Clone + Sync,
) -> (Vec<Departure>, Log) {
    let (mut jobs, log) = (Vec::new(), Arc::default());
    let discipline = Discipline::new(Logged(Checked::new(policy), Arc::clone(&log)));
    simulation.run_watching(workload, &discipline, |job| jobs.push(*job)).unwrap();
    jobs.sort_by_key(|job| job.index);
    (jobs, std::mem::take(&mut log.lock().unwrap()))
}

fn pool(cores: usize) -> Simulation {
    Simulation::new().cores(cores)
}

fn built_in() -> impl Iterator<Item = String> {
    catalog().iter().map(|entry| entry.name.replace(":N", ":2"))
}

/// Jobs as (arrival, size, class).
fn replay_of(classes: Vec<JobClass>, jobs: &[(f64, f64, usize)]) -> Workload {
    let arrival = |&(time, size, class): &(f64, f64, usize)| {
        let mut job = Arrival::new(time, size);
        job.class = class;
        job
    };
    let workload = Workload::from_classes(classes, 0.5).unwrap();
    workload.replaying(jobs.iter().map(arrival).collect()).unwrap()
}

/// Jobs of 1, 3 and 40 tasks, which can end in every way.
fn mixed() -> Workload {
    let millis = |count| Some(Duration::from_millis(count));
    let classes = vec![
        class("plain", "exp:1ms", |class| class.weight = 2.0),
        class("few", "exp:1ms", |class| {
            class.tasks = Some(3);
            class.deadline = millis(3);
        }),
        class("many", "cox:1ms,0.3,5ms", |class| {
            class.tasks = Some(40);
            class.patience = millis(4);
        }),
        class("limited", "exp:1ms", |class| {
            class.tasks = Some(3);
            class.latency_target = millis(6);
        }),
    ];
    Workload::from_classes(classes, 0.95).unwrap()
}

#[test]
fn tasks_change_nothing_on_one_core_and_one_task_changes_nothing_on_several() {
    let whole = two_classes(0.8);
    for policy in built_in() {
        for (cores, tasks) in [(1, 8), (3, 1)] {
            let run = |workload| pool(cores).jobs(500).run(workload, &named(&policy)).unwrap();
            let split = whole.clone().with_tasks(tasks).unwrap();
            assert_eq!(run(&split), run(&whole), "{policy} on {cores}");
        }
    }
}

#[test]
fn a_lone_job_uses_as_many_cores_as_it_has_tasks_for() {
    for (tasks, cores, share) in [(8, 2, 0.5), (8, 3, 0.375), (8, 70, 0.125), (3, 2, 2.0 / 3.0)] {
        let workload = replay(&[(0.0, 24e-3)]).with_tasks(tasks).unwrap();
        for policy in built_in() {
            let [job] = departures(&pool(cores), &workload, &policy)[..] else { panic!() };
            assert_close(job.response, 24e-3 * share, 1e-9, (&policy, tasks, cores));
        }
        let run = pool(cores).run(&workload, &named("fcfs")).unwrap();
        assert_close(run.overall.means.slowdown.unwrap(), share, 1e-9, "slowdown");
        assert_eq!((run.overall.means.waiting, run.switches_per_job), (0.0, Some(0.0)));
    }
}

#[test]
fn every_policy_loses_no_job_and_no_work() {
    let unlimited = two_classes(0.9).with_tasks(5).unwrap();
    for policy in built_in() {
        for cores in [2, 11] {
            let simulation = pool(cores).jobs(1_000);
            let jobs = departures(&simulation, &mixed(), &policy);
            assert!(jobs.iter().map(|job| job.index).eq(0..1_000), "{policy} on {cores}");

            let (mut work, mut last_end) = (0.0, 0.0);
            let watch = |job: &Departure| {
                work += job.arrival.size;
                last_end = job.arrival.time + job.response;
            };
            let run = simulation.run_watching(&unlimited, &named(&policy), watch).unwrap();
            assert_eq!(run.overall.finished, 1_000, "{policy} on {cores}");
            assert_close(run.utilisation * last_end * cores as f64, work, 1e-6, &policy);
        }
    }
}

#[test]
fn parts_keep_the_contract_and_the_last_leaves_with_the_whole_age() {
    fn check(policy: impl Policy + Clone + Sync) {
        for (cores, switch_cost) in [(2, 0), (5, 0), (5, 7)] {
            let simulation =
                pool(cores).jobs(1_000).switch_cost(Duration::from_micros(switch_cost));
            let (jobs, log) = run_checked(&simulation, &mixed(), policy.clone());
            assert!(jobs.iter().map(|job| job.index).eq(0..1_000));
            let finished = || log.ended.iter().filter(|job| !job.is_cancelled);
            assert!(finished().all(|job| Some(job.age) == job.size));
            assert_eq!(finished().count(), jobs.iter().filter(|job| !job.was_dropped).count());
            let ages = log.ended.iter().map(|job| job.age.get()).sum::<u64>();
            assert_eq!(ages, log.charged.get());
            assert!(log.ended.iter().any(|job| job.is_parallel && job.is_cancelled));
        }
    }
    check(Auto::new());
    check(Fcfs::new());
    check(RoundRobin::new());
    check(Random::new(1));
    check(PsFcfs::new(2));
    check(Las::new());
    check(Soap::srpt());
    check(Soap::plcfs());
    check(Soap::gittins());
    check(Edf::drop_if_hopeless());
    check(Edf::drop_largest_hopeless());
    check(Cbs::new());
    check(Wfq::new());
    check(Wrr::new().whole_jobs());
}

#[test]
fn two_hundred_tasks_buy_no_more_of_a_contended_pool_than_two() {
    let classes = || {
        let split = |name, tasks| class(name, "const:20ms", |class| class.tasks = Some(tasks));
        vec![split("few", 2), split("many", 200)]
    };
    // Two jobs of one size. The first to end has had size / response of the two cores.
    for jobs in [[(0.0, 0.2, 0), (0.0, 0.2, 1)], [(0.0, 0.2, 1), (0.0, 0.2, 0)]] {
        for policy in ["rr:quantum=100us", "las:quantum=100us", "cbs:quantum=100us"] {
            let jobs = departures(&pool(2), &replay_of(classes(), &jobs), policy);
            let many = jobs.iter().find(|job| job.arrival.class == 1).unwrap();
            let share = many.arrival.size / many.response / 2.0;
            println!("{policy}: a share of {share:.3}");
            assert!(share <= 0.55, "{policy}: {share}");
        }
    }
    let workload = Workload::from_classes(classes(), 0.85).unwrap();
    for policy in ["auto", "fcfs", "rr:quantum=100us", "las:quantum=100us", "srpt"] {
        let run = pool(2).jobs(4_000).run(&workload, &named(policy)).unwrap();
        let [few, many] = [0, 1].map(|class| run.classes[class].means.response);
        println!("{policy}: {:.3} of the response time", many / few);
        assert!(few / (few + many) <= 0.55, "{policy}: {many} against {few}");
    }
}

#[test]
fn under_fcfs_a_part_goes_ahead_of_younger_jobs() {
    // The third job starts at 1 s. The other core is free from 2 s, and has younger jobs queued.
    let mut jobs = vec![(0.0, 1.0, 0), (0.0, 2.0, 0), (0.1, 4.0, 1)];
    jobs.extend([(0.2, 5.0, 0); 4]);
    for (tasks, end) in [(2, 4.0), (8, 3.5)] {
        let split = class("split", "exp:1s", |class| class.tasks = Some(tasks));
        let workload = replay_of(vec![class("plain", "exp:1s", |_| ()), split], &jobs);
        let (jobs, _) = run_checked(&pool(2), &workload, Fcfs::new());
        assert_close(jobs[2].response, end - 0.1, 1e-9, tasks);
    }
}

#[test]
fn an_idle_core_takes_a_waiting_task_at_once() {
    // At 1 s the second job preempts one of two tasks. That task has 1 s left when the other ends at 2 s.
    let split = class("split", "exp:1s", |class| class.tasks = Some(2));
    let classes = vec![split, class("plain", "exp:1s", |_| ())];
    let workload = replay_of(classes, &[(0.0, 4.0, 0), (1.0, 9.0, 1)]);
    let response =
        |simulation| run_checked(&simulation, &workload, Soap::plcfs().guard(None)).0[0].response;
    assert_close(response(pool(2)), 3.0, 1e-9, "free");
    // The task has begun, so its move is a switch.
    let dear = pool(2).switch_cost(Duration::from_millis(100));
    assert_close(response(dear), 3.1, 1e-9, "dear");
}

#[test]
fn a_client_that_gives_up_frees_every_core() {
    let workload = replay(&[(0.0, 8.0), (0.75, 1.0)]).with_patience(Duration::from_secs(1));
    let (jobs, log) = run_checked(&pool(2), &workload.with_tasks(4).unwrap(), Fcfs::new());
    let ends = Vec::from_iter(jobs.iter().map(|job| (job.fate, job.response)));
    assert_eq!(ends, [(Fate::GivenUp, 1.0), (Fate::Finished, 0.75)]);
    let told = Vec::from_iter(log.ended.iter().map(|job| (job.is_cancelled, job.age.seconds())));
    assert_eq!(told, [(true, 2.0), (false, 1.0)]);
}

#[test]
fn shedding_one_part_ends_the_whole_job() {
    // The urgent job holds one core from 1 s to 3 s. The part there is then hopeless, while the other runs.
    let split = class("split", "exp:1s", |class| {
        class.tasks = Some(2);
        class.deadline = Some(Duration::from_secs(9));
    });
    let urgent = class("urgent", "exp:1s", |class| class.deadline = Some(Duration::from_secs(3)));
    let workload = replay_of(vec![split, urgent], &[(0.0, 8.0, 0), (1.0, 2.0, 1)]);
    let (jobs, log) = run_checked(&pool(2), &workload, Edf::drop_if_hopeless());
    let ends = Vec::from_iter(jobs.iter().map(|job| (job.fate, job.response)));
    assert_eq!(ends, [(Fate::Dropped, 3.0), (Fate::Finished, 2.0)]);
    assert_eq!(log.charged.seconds(), 6.0);
}

#[test]
fn auto_learns_the_size_of_the_whole_job() {
    let workload = workload("bimodal:1100us,9ms,0.3", 0.7).with_tasks(8).unwrap();
    let (_, log) = run_checked(&pool(4).jobs(4_000), &workload, Auto::new().hints(false));
    let kinds = Vec::from_iter(log.explanations.iter().flat_map(|core| &core.kinds));
    assert_eq!(kinds.len(), 4);
    for kind in kinds {
        assert_close(kind.median.as_secs_f64(), 1.1e-3, 0.125, kind);
        assert_close(kind.p99.as_secs_f64(), 9e-3, 0.125, kind);
        // The other cores may not have reported their latest arrivals.
        assert!((3_800..=4_000).contains(&kind.jobs), "{kind:?}");
    }
}

#[test]
fn a_class_keeps_its_own_number_of_tasks_and_a_bad_number_is_refused() {
    let with = |tasks| {
        let classes = vec![class("own", "exp:1ms", |class| class.tasks = Some(tasks))];
        Workload::from_classes(classes, 0.5)
    };
    assert!(!with(1).unwrap().with_tasks(8).unwrap().has_parallel_jobs());
    for tasks in [0, Workload::MOST_TASKS + 1] {
        for refused in [with(tasks), workload("exp:1ms", 0.5).with_tasks(tasks)] {
            let expected = format!("invalid number of tasks \"{tasks}\": expected 1 to 10000");
            assert_eq!(refused.unwrap_err().to_string(), expected);
        }
    }
    // A job may have more tasks than nanoseconds.
    let tiny = workload("const:1us", 0.5).with_tasks(Workload::MOST_TASKS).unwrap();
    assert_eq!(pool(3).jobs(20).run(&tiny, &named("fcfs")).unwrap().overall.finished, 20);
}

#[test]
fn formulas_and_tuning_refuse_jobs_of_several_tasks() {
    let workload = workload("exp:1ms", 0.5).with_tasks(2).unwrap();
    for error in [
        predict(&workload, &named("fcfs"), &Speed::default()).err(),
        pooling(&workload).err(),
        Tuning::new().run(&workload).err(),
    ] {
        assert!(matches!(error, Some(ModelError::NoFormula { .. })), "{error:?}");
    }
}
