//! Jobs that leave the core between their stretches.

use std::time::Duration;

use quantime_model::{Arrival, Departure, Fate, Simulation, Wait, Workload};

fn departures(simulation: &Simulation, workload: &Workload, policy: &str) -> Vec<Departure> {
    let mut left = Vec::new();
    simulation.run_watching(workload, &policy.parse().unwrap(), |job| left.push(*job)).unwrap();
    left.sort_by_key(|job| job.index);
    left
}

/// A job of 2 s that waits for 5 s halfway, and one of 1 s that is listed first but comes later.
fn pair() -> Workload {
    let jobs = vec![Arrival::new(2.0, 1.0), Arrival::new(0.0, 2.0)];
    let workload = Workload::new("exp:1s".parse().unwrap(), 0.5).unwrap();
    workload.replaying_with_waits(jobs, vec![vec![], vec![Wait::new(1.0, 5.0)]]).unwrap()
}

#[test]
fn a_job_that_waits_takes_no_core_and_slows_no_other() {
    for (cores, policy) in [(1, "lcfs"), (1, "ps"), (2, "auto")] {
        let simulation = Simulation::new().cores(cores).speed("table:1,0.5".parse().unwrap());
        let left = departures(&simulation, &pair(), policy);
        assert_eq!([left[0].response, left[1].response], [7.0, 1.0], "{policy}");
    }
    let run = Simulation::new().run(&pair(), &"lcfs".parse().unwrap()).unwrap();
    assert_eq!(run.utilisation, 3.0 / 7.0);
}

#[test]
fn a_client_can_give_up_during_a_wait() {
    for cores in [1, 2] {
        let workload = pair().with_patience(Duration::from_secs(4));
        let left = departures(&Simulation::new().cores(cores), &workload, "auto");
        assert_eq!((left[0].fate, left[0].response), (Fate::GivenUp, 4.0));
    }
}

#[test]
fn a_job_that_is_split_into_tasks_keeps_its_work_and_its_waits() {
    let left = departures(&Simulation::new().cores(2), &pair().with_tasks(2).unwrap(), "lcfs");
    assert_eq!(left[0].response, 6.0);
}

#[test]
fn every_job_leaves_and_none_sooner_than_it_could() {
    for cores in [1, 3] {
        let poisson =
            Workload::new("exp:1ms".parse().unwrap(), 0.9).unwrap().on_cores(cores).unwrap();
        let mut jobs = Vec::from_iter(poisson.arrivals(1).take(2_000));
        jobs.iter_mut().step_by(2).for_each(|job| job.longest_poll = job.size / 2.0);
        let waits = jobs.iter().map(|job| vec![Wait::new(job.size / 3.0, 2e-3); 4]).collect();
        let workload = poisson.replaying_with_waits(jobs, waits).unwrap();
        let impatient = workload.clone().with_patience(Duration::from_millis(15));
        let with_sockets =
            Simulation::new().preemptive(true).serving_sockets(Duration::from_micros(20));
        for simulation in [Simulation::new(), with_sockets] {
            for policy in ["auto", "fcfs", "ps-fcfs:2", "las", "wfq"] {
                for workload in [&workload, &impatient] {
                    let left = departures(&simulation, workload, policy);
                    assert_eq!(left.len(), 2_000);
                    let is_sound = |job: &Departure| {
                        job.was_dropped || job.response >= job.arrival.size + 7.999e-3
                    };
                    assert!(left.iter().all(is_sound), "{policy} on {cores}");
                }
            }
        }
    }
}
