//! The simulator on several cores. `--nocapture` shows the figures.

use std::collections::VecDeque;
use std::time::Duration;

use quantime_model::{
    Departure, Discipline, ModelError, Refill, Simulation, Tuning, Workload, pooling,
};
use quantime_policies::{Cause, JobId, JobState, Nanos, Policy, Turn, catalog};

use crate::kit::{assert_close, departures, named, replay, two_classes, workload};

fn pool(cores: usize) -> Simulation {
    Simulation::new().cores(cores)
}

#[test]
fn fcfs_matches_erlang_c() {
    for (cores, load) in [(2, 0.8), (8, 0.8), (10, 0.8), (64, 0.8), (64, 0.9)] {
        let workload = workload("exp:1s", load).on_cores(cores).unwrap();
        let theory = pooling(&workload).unwrap();
        let (jobs, mut waited) = (400_000, 0.0);
        let count = |job: &Departure| waited += f64::from(job.response > job.arrival.size + 1e-8);
        let run = pool(cores).jobs(jobs).run_watching(&workload, &named("fcfs"), count).unwrap();
        let (means, margin) = (run.overall.means, run.overall.response_margin.unwrap());
        let found = format!("{cores} at {load}: {} ± {margin}, {theory:?}", means.response);
        println!("{found}");
        // Each of the five means is within 1.5 margins with a chance of 99.5%, whatever the seed.
        assert!((means.response - theory.shared_queue).abs() < 1.5 * margin, "{found}");
        assert!(margin < 0.04 * means.response, "{found}");
        assert!((waited / jobs as f64 - theory.chance_of_waiting).abs() < 0.02, "{found}");
        assert_close(run.utilisation, load, 0.01, &found);
        assert_close(means.jobs, theory.shared_queue * load * cores as f64, 0.04, &found);
    }
}

#[test]
fn no_core_idles_while_a_job_waits_to_start() {
    let workload = workload("bimodal:1ms,100ms,0.02", 0.9);
    // Without preemption, a job starts its size before it ends. A core looks at 8 others at most.
    for policy in ["fcfs", "lcfs", "sjf", "wrr:unit=job"] {
        for cores in [2, 7, 70] {
            let mut changes = Vec::new();
            for job in departures(&pool(cores).jobs(20_000), &workload, policy) {
                let arrival = Nanos::from_seconds(job.arrival.time);
                let end = arrival + Nanos::from_seconds(job.response);
                let start = end - Nanos::from_seconds(job.arrival.size);
                changes.extend([(arrival, 1, 0), (start, -1, 1), (end, 0, -1)]);
            }
            changes.sort();
            let (mut waiting, mut running, mut most_waiting) = (0, 0, 0);
            for moment in changes.chunk_by(|a, b| a.0 == b.0) {
                waiting += moment.iter().map(|change| change.1).sum::<isize>();
                running += moment.iter().map(|change| change.2).sum::<isize>();
                most_waiting = most_waiting.max(waiting);
                let is_full = running == cores as isize;
                assert!(is_full || waiting == 0, "{policy} on {cores} at {:?}", moment[0].0);
            }
            assert!(most_waiting > 10, "{policy} on {cores}");
        }
    }
}

#[test]
fn a_core_that_ends_a_job_takes_an_unstarted_one_though_it_has_others() {
    // The third preempts the first, and ends at 2 s. The fourth waits behind the second until then.
    let workload = replay(&[(0.0, 10.0), (0.0, 2.4), (1.0, 1.0), (1.5, 5.0)]);
    assert_close(departures(&pool(2), &workload, "srpt")[3].response, 5.5, 1e-9, "the fourth");
}

#[test]
fn a_started_job_moves_to_an_idle_core_after_its_patience() {
    // The first and third share a core, and the other core is idle from 1 ms.
    let workload = replay(&[(0.0, 10e-3), (0.0, 1e-3), (0.0, 10e-3)]);
    let ends = |simulation: Simulation| {
        let jobs = departures(&simulation, &workload, "rr:quantum=100us");
        jobs[0].response + jobs[2].response
    };
    // For 1 ms and the 220 µs of patience, one of the two is always waiting.
    assert_close(ends(pool(2)), 20e-3 + 1.22e-3, 1e-9, "free");
    // Each core has its own s(n), so they are at half speed only until they part.
    let halved = pool(2).speed("table:1,0.5".parse().unwrap());
    assert_close(ends(halved), 20e-3 + 1.22e-3 + 1.12e-3 / 2.0, 1e-6, "halved");
}

#[test]
fn a_move_is_charged_as_a_switch() {
    // The third preempts the first, which moves and is never switched to again.
    let workload = replay(&[(0.0, 10e-3), (0.0, 1e-3), (0.5e-3, 10e-3)]);
    let moved = |simulation: Simulation| departures(&simulation, &workload, "plcfs")[0].response;
    let free = moved(pool(2));
    assert_close(free, 10.72e-3, 1e-9, "free");
    let fixed = moved(pool(2).switch_cost(Duration::from_micros(30)));
    assert_close(fixed - free, 30e-6, 1e-6, "a fixed cost");
    let curve = (Duration::from_micros(100), "table:1,1,0.5".parse().unwrap());
    let cold = moved(pool(2).refill(Refill::new([curve]).unwrap()));
    assert_close(cold - free, 50e-6, 1e-6, "a cold cache");
    assert_eq!(pool(2).run(&workload, &named("plcfs")).unwrap().switches_per_job, Some(1.0 / 3.0));
}

#[test]
fn every_policy_runs_on_a_pool_and_loses_no_job() {
    let mut classes = two_classes(0.9).classes().to_vec();
    classes[0].deadline = Some(Duration::from_millis(3));
    let workload = Workload::from_classes(classes, 0.9).unwrap();
    for policy in catalog().iter().map(|entry| entry.name.replace(":N", ":2")) {
        for cores in [2, 11] {
            let (mut left, mut work, mut last_end) = (Vec::new(), 0.0, 0.0);
            let watch = |job: &Departure| {
                assert!(job.was_dropped || job.response > job.arrival.size - 1e-9, "{policy}");
                left.push(job.index);
                (work, last_end) = (work + job.arrival.size, job.arrival.time + job.response);
            };
            let run = pool(cores).jobs(4_000).run_watching(&workload, &named(&policy), watch);
            let run = run.unwrap();
            left.sort_unstable();
            assert!(left.into_iter().eq(0..4_000), "{policy} on {cores}");
            let by_class = run.classes.iter().map(|class| class.means.jobs).sum();
            assert_close(run.overall.means.jobs, by_class, 1e-6, (&policy, "Little's law"));
            if run.overall.dropped == 0 {
                assert_close(run.utilisation * last_end * cores as f64, work, 1e-6, &policy);
            }
        }
    }
}

#[test]
fn auto_is_near_gittins() {
    for sizes in ["pareto:1.2,50us,100ms", "bimodal:50us,20ms,0.01", "const:250us"] {
        for cores in [2, 8, 64] {
            let [auto, gittins] = ["auto", "gittins"].map(|policy| {
                let jobs = departures(&pool(cores).jobs(60_000), &workload(sizes, 0.8), policy);
                jobs[12_000..].iter().map(|job| job.response).sum::<f64>()
            });
            println!("{sizes} on {cores}: {:.3}", auto / gittins);
            assert!(auto < 1.05 * gittins, "{sizes} on {cores}: {}", auto / gittins);
        }
    }
}

#[test]
fn an_ideal_policy_gets_a_short_quantum_on_several_cores_only() {
    let workload = workload("exp:1ms", 0.8);
    let run = |cores, policy| pool(cores).jobs(2_000).run(&workload, &named(policy)).unwrap();
    assert_eq!(run(1, "ps").stand_in_quantum, None);
    assert_eq!(run(2, "ps").stand_in_quantum, Some(Duration::from_micros(50)));
    assert_eq!(run(2, "ps").overall, run(2, "rr:quantum=50us").overall);
    assert_eq!(run(2, "rr:quantum=50us").stand_in_quantum, None);
}

#[test]
fn a_replay_keeps_its_times_unless_it_was_given_a_load() {
    let own = replay(&[(0.0, 3.0), (4.0, 1.0)]);
    let seen = |workload: Workload| (workload.load(), workload.arrivals(1).last().unwrap().time);
    assert_eq!(seen(own.clone().on_cores(4).unwrap()), (0.25, 4.0));
    assert_eq!(seen(own.clone().on_cores(4).unwrap().with_load(0.5).unwrap()), (0.5, 2.0));
    assert_eq!(seen(own.with_load(0.5).unwrap().on_cores(4).unwrap()), (0.5, 2.0));
}

#[test]
fn a_workload_keeps_its_cores_unless_it_is_given_others() {
    let one = workload("exp:1ms", 0.5);
    let four = one.clone().on_cores(4).unwrap();
    let run = |simulation: Simulation, workload| {
        simulation.jobs(1_000).run(workload, &named("fcfs")).unwrap()
    };
    assert_eq!(run(Simulation::new(), &four), run(pool(4), &one));
    assert_eq!(run(pool(1), &four), run(Simulation::new(), &one));
    assert!(Tuning::new().jobs(500).run(&four).unwrap().means_by_formula.is_empty());
    assert!(Tuning::new().for_threads().run(&four).is_err());
}

#[test]
fn memory_does_not_grow_with_the_jobs() {
    let workload = workload("exp:1ms", 0.9);
    let run = || drop(pool(64).jobs(1_000_000).run(&workload, &named("srpt")).unwrap());
    let peak = allocation_counter::measure(run).bytes_max;
    assert!(peak < 1_000_000, "{peak}");
}

#[derive(Clone, Default)]
struct NeverForks(VecDeque<JobId>);

impl Policy for NeverForks {
    fn enqueue(&mut self, job: &JobState, _: Cause) {
        self.0.push_back(job.id);
    }

    fn pick(&mut self, _: Nanos) -> Option<Turn> {
        self.0.pop_front().map(Turn::unlimited)
    }

    fn remove(&mut self, job: &JobState) {
        self.0.retain(|&id| id != job.id);
    }
}

#[test]
fn what_a_pool_cannot_run_is_refused() {
    let refusal = |cores, load, discipline: Discipline| {
        pool(cores).jobs(100).run(&workload("exp:1ms", load), &discipline).unwrap_err()
    };
    assert!(refusal(0, 0.5, named("fcfs")).to_string().contains("1 to 1024"));
    assert!(refusal(1_025, 0.5, named("fcfs")).to_string().contains("1 to 1024"));
    assert!(refusal(2, 0.5, Discipline::new(NeverForks::default())).to_string().contains("fork"));
    assert!(matches!(refusal(2, 1.0, named("fcfs")), ModelError::Unstable { .. }));
    let threads = Tuning::new().for_threads().cores(2).run(&workload("exp:1ms", 0.5));
    assert!(threads.unwrap_err().to_string().contains("shares one core"));
}

#[test]
fn tuning_finds_that_a_large_pool_needs_less_sharing() {
    let workload = workload("cox:0.5s,0.1,5s", 0.6);
    let advice = |cores| {
        let tuning = Tuning::new().speed("ratio:30,29".parse().unwrap());
        tuning.cores(cores).jobs(10_000).run(&workload).unwrap()
    };
    let (two, many) = (advice(2), advice(32));
    assert!(two.caps.best > 1 && two.contest.unwrap().policy != "fcfs");
    assert_eq!(many.contest.unwrap().policy, "fcfs");
    // What the formulas say of one core would mislead.
    assert!(two.means_by_formula.is_empty());
    assert!(two.candidates.iter().all(|candidate| candidate.predicted.is_none()));
}

#[test]
fn the_simulator_keeps_the_contract_of_a_policy() {
    use quantime_policies::{Auto, Cbs, Checked, Edf, Las};

    let workload = workload("bimodal:1ms,100ms,0.02", 0.9);
    let disciplines = [
        Discipline::new(Checked::new(Auto::new())),
        Discipline::new(Checked::new(Las::new())),
        Discipline::new(Checked::new(Cbs::new())),
        Discipline::new(Checked::new(Edf::drop_if_hopeless())),
    ];
    for discipline in disciplines {
        for cores in [1, 3] {
            let run = pool(cores).jobs(5_000).run(&workload, &discipline).unwrap();
            assert!(run.overall.means.response > 0.0);
        }
    }
}
