//! The executor and the simulator, given the same jobs, finish them in the same order and at the same times.

use std::time::Duration;

use quantime::time::sleep;
use quantime::{Job, policy};
use quantime_model::{Arrival, Discipline, JobClass, Simulation, Wait, Workload};

use crate::own_policy::OldestFirst;
use crate::rig::{self, Rig, STEP, ms, us};

for_each_policy!(both_finish_the_same_jobs_at_the_same_times, both_agree_on_jobs_that_wait);

/// A job on the executor can stop only at a checkpoint. Sizes in units of 20 keep that from
/// mattering, even with a margin of 5% on them.
const UNIT: Duration = us(200);

fn workload(seed: u64, load: f64, jobs: usize) -> Workload {
    let mut search =
        JobClass::new("search", "discrete:200us=0.6,600us=0.3,4ms=0.1".parse().unwrap());
    (search.weight, search.cost, search.deadline) = (3.0, 2.0, Some(ms(5)));
    let mut batch =
        JobClass::new("batch", "discrete:400us=0.5,2ms=0.45,30ms=0.05".parse().unwrap());
    (batch.share, batch.deadline) = (0.3, Some(ms(40)));
    let plain = JobClass::new("default", "discrete:200us=0.5,1ms=0.5".parse().unwrap());
    let poisson = Workload::from_classes(vec![search, batch, plain], load).unwrap();
    let on_grid = poisson.arrivals(seed).take(jobs).map(|mut job| {
        job.time = (job.time / STEP.as_secs_f64()).ceil() * STEP.as_secs_f64();
        assert_eq!(span(job.size).as_nanos() % UNIT.as_nanos(), 0);
        job
    });
    let on_grid = on_grid.collect();
    poisson.replaying(on_grid).unwrap()
}

/// Of every three jobs, one waits halfway, and one also waits after all of its work.
fn with_waits(workload: Workload) -> Workload {
    let waits = |(index, job): (u32, Arrival)| {
        let wait = |turn: u32| {
            Wait::new(job.size / 2.0, (STEP * (7 + (index * 37 + turn) % 300)).as_secs_f64())
        };
        (0..index % 3).map(wait).collect()
    };
    let waits = (0..).zip(workload.arrivals(0)).map(waits).collect();
    workload.clone().replaying_with_waits(workload.arrivals(0).collect(), waits).unwrap()
}

fn span(seconds: f64) -> Duration {
    policy::Nanos::from_seconds(seconds).into()
}

/// When each job finished, in order of arrival. `None` if it was dropped.
fn on_the_executor(policy: &'static str, workload: &Workload) -> Vec<Option<Duration>> {
    let rig = Rig::with_classes(policy, workload.policy_classes());
    rig.block_on(async {
        let mut handles = Vec::new();
        for (index, arrival) in workload.arrivals(0).enumerate() {
            if span(arrival.time) > rig.cpu.now() {
                sleep(span(arrival.time) - rig.cpu.now()).await;
            }
            let class = &workload.classes()[arrival.class];
            let job = Job::new().class(class.name.clone()).size(span(arrival.size));
            let job = class.deadline.into_iter().fold(job, Job::deadline);
            let (cpu, waits) = (rig.cpu.clone(), workload.waits().get(index).cloned());
            handles.push(job.spawn(async move {
                let mut left = span(arrival.size);
                for wait in waits.unwrap_or_default() {
                    cpu.work('a', span(wait.stretch)).await;
                    left -= span(wait.stretch);
                    sleep(span(wait.length)).await;
                }
                cpu.work('a', left).await
            }));
        }
        let mut ends = Vec::new();
        for handle in handles {
            ends.push(handle.await.ok());
        }
        ends
    })
}

fn in_the_simulator(policy: &str, workload: &Workload) -> Vec<Option<Duration>> {
    // A bare name means the ideal policy, so spell out the executor's defaults.
    let with = |text: String, option: &str| {
        let key = option.split_inclusive('=').next().unwrap();
        let longer = format!("{text}:{option}");
        if !text.contains(key) && policy::parse(&longer).is_ok() { longer } else { text }
    };
    let guard = if policy.contains("prio") { "guard=off" } else { "guard=50ms" };
    let discipline = match policy {
        "own" => Discipline::new(OldestFirst::default()),
        "rank" => Discipline::new(rig::sawtooth()),
        _ => [guard, "margin=0.05", "hints=on"]
            .into_iter()
            .fold(policy.to_owned(), with)
            .parse()
            .unwrap(),
    };
    let mut ends = vec![None; workload.replayed_jobs().unwrap()];
    let run = Simulation::new().run_watching(workload, &discipline.with_quantum(us(100)), |job| {
        ends[job.index as usize] =
            (!job.was_dropped).then(|| span(job.arrival.time + job.response));
    });
    run.unwrap();
    ends
}

/// For `auto`, whose turns end between checkpoints: nearly the same mean, and with no waits the same last end.
fn assert_alike(workload: &Workload, real: &[Option<Duration>], simulated: &[Option<Duration>]) {
    let total_response = |ends: &[Option<Duration>]| -> f64 {
        ends.iter()
            .zip(workload.arrivals(0))
            .map(|(end, job)| end.unwrap().as_secs_f64() - job.time)
            .sum()
    };
    let has_waits = !workload.waits().is_empty();
    assert!(has_waits || real.iter().max() == simulated.iter().max());
    let ratio = total_response(real) / total_response(simulated);
    assert!((ratio - 1.0).abs() < if has_waits { 0.1 } else { 0.05 }, "{ratio}");
}

fn both_finish_the_same_jobs_at_the_same_times(rig: &Rig) {
    compare(rig, |workload| workload);
}

fn both_agree_on_jobs_that_wait(rig: &Rig) {
    compare(rig, with_waits);
}

fn compare(rig: &Rig, change: fn(Workload) -> Workload) {
    // One early difference changes what a policy learns, and a few large jobs set a short run's mean.
    let jobs = if rig.learns() { 3_000 } else { 300 };
    // The higher load keeps jobs waiting long enough for guards and deadlines to act.
    for (seed, load) in [(1, 0.8), (2, 0.8), (3, 1.6)] {
        let workload = change(workload(seed, load, jobs));
        let (real, simulated) =
            (on_the_executor(rig.policy, &workload), in_the_simulator(rig.policy, &workload));
        if rig.learns() {
            assert_alike(&workload, &real, &simulated);
            continue;
        }
        for (index, (real, simulated)) in real.iter().zip(&simulated).enumerate() {
            assert_eq!(real, simulated, "job {index} of seed {seed}");
        }
        assert_eq!(real.contains(&None), ["dih", "dlh"].contains(&rig.policy), "seed {seed}");
    }
}
