//! Jobs that give way only between polls, and cores that serve sockets between them.

use std::time::Duration;

use quantime_model::{Arrival, Departure, Fate, Simulation, Workload};

/// Each job has its arrival, its size and its longest poll, in milliseconds.
fn workload(jobs: &[[f64; 3]]) -> Workload {
    let job = |&[time, size, poll]: &[f64; 3]| {
        let mut job = Arrival::new(time / 1e3, size / 1e3);
        job.longest_poll = poll / 1e3;
        job
    };
    let sizes = Workload::new("exp:1ms".parse().unwrap(), 0.5).unwrap();
    sizes.replaying(jobs.iter().map(job).collect()).unwrap()
}

/// In order of arrival.
fn departures(simulation: &Simulation, workload: &Workload, policy: &str) -> Vec<Departure> {
    let mut left = Vec::new();
    simulation.run_watching(workload, &policy.parse().unwrap(), |job| left.push(*job)).unwrap();
    left.sort_by_key(|job| job.index);
    left
}

/// In milliseconds, to the microsecond.
fn responses(simulation: &Simulation, workload: &Workload, policy: &str) -> Vec<f64> {
    let left = departures(simulation, workload, policy);
    left.iter().map(|job| (job.response * 1e6).round() / 1e3).collect()
}

#[test]
fn a_newcomer_waits_for_the_end_of_the_poll() {
    for (poll, expected) in
        [(0.0, [21.0, 1.0]), (5.0, [21.0, 4.0]), (20.0, [20.0, 19.0]), (8.0, [21.0, 3.0])]
    {
        let jobs = workload(&[[0.0, 20.0, poll], [2.0, 1.0, 1.0]]);
        assert_eq!(responses(&Simulation::new(), &jobs, "srpt"), expected, "{poll}");
    }
}

#[test]
fn an_ideal_policy_cannot_share_the_core_within_a_poll() {
    let jobs = workload(&[[0.0, 20.0, 20.0], [2.0, 1.0, 1.0]]);
    for policy in ["ps", "las", "gps", "auto"] {
        assert_eq!(responses(&Simulation::new(), &jobs, policy), [20.0, 19.0], "{policy}");
    }
}

#[test]
fn each_core_of_a_pool_keeps_to_its_poll() {
    let jobs = workload(&[[0.0, 20.0, 20.0], [0.0, 20.0, 20.0], [2.0, 1.0, 1.0]]);
    assert_eq!(responses(&Simulation::new().cores(2), &jobs, "srpt"), [20.0, 20.0, 19.0]);
}

#[test]
fn preemption_lets_a_newcomer_in_and_ends_turns_on_ticks() {
    let (simulation, jobs) =
        (Simulation::new().preemptive(true), workload(&[[0.0, 20.0, 20.0], [0.2, 0.05, 0.05]]));
    assert_eq!(responses(&simulation, &jobs, "srpt"), [20.05, 0.05]);
    assert_eq!(responses(&simulation, &jobs, "rr:quantum=100us"), [20.05, 0.65]);
}

#[test]
fn a_client_that_gives_up_cannot_stop_a_poll() {
    let jobs = workload(&[[0.0, 20.0, 10.0]]).with_patience(Duration::from_millis(3));
    for cores in [1, 2] {
        let job = departures(&Simulation::new().cores(cores), &jobs, "fcfs")[0];
        assert_eq!((job.fate, job.response), (Fate::GivenUp, 0.01));
    }
}

#[test]
fn a_long_poll_holds_up_an_answer_that_has_not_been_sent() {
    let simulation = Simulation::new().serving_sockets(Duration::from_micros(20));
    let jobs = workload(&[[0.0, 0.01, 0.01], [0.0, 5.0, 5.0]]);
    // Two requests are read, both jobs run, and two answers are written.
    assert_eq!(responses(&simulation, &jobs, "fcfs"), [5.05, 5.05]);
    assert_eq!(departures(&simulation, &jobs, "fcfs")[0].in_socket, 0.00504);
    assert_eq!(responses(&simulation.preemptive(true), &jobs, "fcfs"), [0.08, 5.05]);
}

#[test]
fn after_a_long_poll_each_answer_is_sent_before_the_next() {
    let simulation = Simulation::new().serving_sockets(Duration::from_micros(20));
    let jobs = workload(&[[0.0, 5.0, 5.0], [1.0, 0.01, 0.01], [2.0, 50.0, 50.0]]);
    let cheap = departures(&simulation, &jobs, "fcfs")[1];
    // It is read at 5.04 ms, with the third request and the first answer.
    assert_eq!((cheap.response, cheap.in_socket), (0.00406, 0.00405));
}

#[test]
fn one_request_in_four_waits_for_the_tick_of_a_preemptible_poll() {
    let simulation = Simulation::new().serving_sockets(Duration::ZERO).preemptive(true);
    let pings = (1..=8).map(|ping| [f64::from(ping) * 2.0, 0.01, 0.01]);
    let jobs = workload(&Vec::from_iter([[0.0, 60.0, 60.0]].into_iter().chain(pings)));
    let times = responses(&simulation, &jobs, "srpt");
    let late = Vec::from_iter((1..=8).filter(|&ping| times[ping] > 0.02));
    assert_eq!(late, [4, 8], "{times:?}");
    assert!(times[1..].iter().all(|&time| time <= 0.81), "{times:?}");
}

#[test]
fn every_answer_is_sent_on_any_number_of_cores() {
    let job = |index: u32| [f64::from(index) * 0.3, f64::from(index % 7) * 0.15, 0.4];
    let jobs = workload(&Vec::from_iter((0..500).map(job)));
    for (cores, is_preemptive) in [(1, false), (1, true), (3, false), (3, true)] {
        let simulation = Simulation::new().serving_sockets(Duration::from_micros(20));
        let simulation = simulation.cores(cores).preemptive(is_preemptive);
        for policy in ["auto", "fcfs", "las"] {
            let left = departures(&simulation, &jobs, policy);
            assert_eq!(left.len(), 500);
            assert!(left.iter().all(|job| job.response >= job.arrival.size));
        }
    }
}

#[test]
fn a_wait_for_io_delays_only_its_own_job() {
    let mut waiter = Arrival::new(0.0, 1.0);
    waiter.io = 5.0;
    let jobs = workload(&[[0.0; 3]]).replaying(vec![waiter, Arrival::new(0.5, 1.0)]).unwrap();
    assert_eq!(responses(&Simulation::new(), &jobs, "fcfs"), [6_000.0, 1_500.0]);
}
