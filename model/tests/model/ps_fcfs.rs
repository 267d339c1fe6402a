//! The two solvers against each other, and against the limits of the policy.

use quantime_model::{Simulation, Speed, predict, ps_fcfs_by_generating_function};

use crate::kit::{assert_close, named, solve, workload};

#[test]
fn the_two_solvers_agree() {
    let sizes =
        ["cox:0.5s,0.2,2.5s", "cox:0.5s,0.1,5s", "cox:2ms,0.9,1ms", "cox:5.4s,0.0001,2150s"];
    let settings = [(0.3, "1"), (0.6, "ratio:30,29"), (0.88, "table:1,0.91"), (0.95, "table:0.5")];
    for (sizes, (load, speed)) in
        sizes.into_iter().flat_map(|sizes| settings.map(|setting| (sizes, setting)))
    {
        let (workload, speed): (_, Speed) = (workload(sizes, load), speed.parse().unwrap());
        // When most jobs reach the second phase, the roots bunch up sooner.
        let most = if sizes.contains("0.9,") { 12 } else { 20 };
        for cap in [1, 2, 3, 5, 8, 12, 16, 20].into_iter().filter(|&cap| cap <= most) {
            let by_matrices =
                predict(&workload, &named(&format!("ps-fcfs:{cap}")), &speed).unwrap().overall.jobs;
            let by_roots = ps_fcfs_by_generating_function(&workload, cap, &speed).unwrap();
            assert_close(by_roots, by_matrices, 1e-6, (sizes, load, cap));
        }
    }
}

#[test]
fn a_large_cap_is_processor_sharing_at_any_speed() {
    let speed = "table:1,0.95,0.9,0.8".parse().unwrap();
    for sizes in ["exp:1s", "cox:0.5s,0.2,2.5s", "cox:1s,0.5,2s,0.5,1s"] {
        let [capped, shared] = ["ps-fcfs:14", "ps"]
            .map(|policy| predict(&workload(sizes, 0.2), &named(policy), &speed).unwrap());
        assert_close(capped.overall.response, shared.overall.response, 1e-6, sizes);
    }
}

#[test]
fn on_exponential_sizes_the_number_of_jobs_is_geometric() {
    for policy in ["fcfs", "ps", "plcfs", "ps-fcfs:5"] {
        let occupancy = solve(&workload("exp:1ms", 0.7), &named(policy)).occupancy.unwrap();
        for jobs in [0, 1, 4, 5, 6, 100] {
            assert_close(
                occupancy.chance_of_more_than(jobs),
                0.7_f64.powi(jobs as i32 + 1),
                1e-9,
                (policy, jobs),
            );
        }
        assert_eq!(occupancy.chance_of_more_than(usize::MAX), 0.0);
    }
}

#[test]
fn the_chances_of_more_than_each_number_sum_to_the_mean() {
    let found = solve(&workload("cox:0.5s,0.2,2.5s", 0.8), &named("ps-fcfs:4"));
    let occupancy = found.occupancy.unwrap();
    assert_close(
        (0..400).map(|jobs| occupancy.chance_of_more_than(jobs)).sum(),
        found.overall.jobs,
        1e-9,
        "L",
    );
}

#[test]
fn other_sizes_are_fitted_and_the_answer_says_so() {
    let workload = workload("lognormal:1s,2.5", 0.6);
    let fitted = solve(&workload, &named("ps-fcfs:4"));
    let run = Simulation::new().run(&workload, &named("ps-fcfs:4")).unwrap();
    assert_close(fitted.overall.response, run.overall.means.response, 0.03, "fit");
    assert!(fitted.approximation.unwrap().contains("Coxian"));
}
