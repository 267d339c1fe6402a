//! Values that were worked out apart from this code, each to the digits given.

use quantime_model::{Arrival, Simulation, Workload, pooling, predict};

use crate::kit::{
    assert_close, assert_digits, class, departures, mean_response, named, solve, workload,
};

/// A Coxian from the rates of its phases, and the chances of going on.
fn cox(rates: &[f64], onward: &[f64]) -> String {
    let later =
        onward.iter().zip(&rates[1..]).map(|(chance, rate)| format!(",{chance},{}s", 1.0 / rate));
    format!("cox:{}s{}", 1.0 / rates[0], later.collect::<String>())
}

#[test]
fn ps_fcfs_mean_jobs() {
    let (mild, wider) = ("cox:0.5s,0.2,2.5s", "cox:0.5s,0.1,5s");
    let two = &cox(&[2.0, 0.3], &[0.2]);
    let three = &cox(&[0.873_685, 56.656, 0.014_925_8], &[0.008_971_59, 0.036_498]);
    let (heavy, sliced) = (&cox(&[0.185, 4.6e-6], &[1e-6]), &cox(&[0.185, 4.651e-4], &[1e-4]));
    // It is compared with the two-phase one at the same arrival rate, and its mean is not quite the same.
    let same_rate = 0.6 * workload(three, 0.7).mean_size();
    let slice_cost = &format!("table:1,{}", 5000.0 / 5500.0);
    // The values 64.272235 and 804.00048 are from 50-digit arithmetic. The reference that gave
    // the others has 64.2723 and 804.001 there, each a unit too high in its last digit.
    let rows: [(&str, f64, &str, &str); 11] = [
        (mild, 0.6, "1", "1:2.175 2:1.886916 4:1.629959 8:1.515203 40:1.5"),
        (mild, 0.8, "1", "1:6.4 2:5.9 4:5.194776 8:4.474937 15:4.095316 40:4.000321"),
        (mild, 0.6, "ratio:30,29", "2:2.058559 3:2.026475 4:2.033423 10:2.293252"),
        (wider, 0.6, "ratio:30,29", "1:3.3 5:2.338373 6:2.321946 7:2.330322"),
        (two, 0.7, "1", "1:4.066667 2:3.518062 4:2.891946 8:2.459276"),
        (three, same_rate, "1", "1:4.066719 2:3.356544 4:2.551141 8:2.354139"),
        (heavy, 0.7, "ratio:100,99", "1:2443.757 5:151.865 10:14.0665 20:4.26471"),
        (heavy, 0.75, "ratio:100,99", "15:64.272235"),
        (heavy, 0.8, "ratio:100,99", "1:4787.198 10:804.00048"),
        (sliced, 0.7, slice_cost, "1:26.1735 2:29.7038 5:7.3596 10:3.5711 40:3.2726"),
        (sliced, 0.88, slice_cost, "1:101.526 2:443.418 40:111.775 60:64.741"),
    ];
    for (sizes, load, speed, values) in rows {
        for (cap, expected) in values.split(' ').filter_map(|pair| pair.split_once(':')) {
            let policy = named(&format!("ps-fcfs:{cap}"));
            let found = predict(&workload(sizes, load), &policy, &speed.parse().unwrap()).unwrap();
            assert_digits(found.overall.jobs, expected, (sizes, load, cap));
            assert_digits(found.occupancy.unwrap().mean(), expected, (sizes, load, cap));
        }
    }
}

#[test]
fn ps_fcfs_best_and_largest_stable_caps() {
    let heavy = &cox(&[0.185, 4.6e-6], &[1e-6]);
    for (sizes, load, speed, best, last_stable) in [
        ("cox:0.5s,0.2,2.5s", 0.6, "ratio:30,29", 3, 20),
        ("cox:0.5s,0.1,5s", 0.6, "ratio:30,29", 6, 20),
        (heavy, 0.7, "ratio:100,99", 20, 43),
        (heavy, 0.75, "ratio:100,99", 15, 34),
        (heavy, 0.8, "ratio:100,99", 10, 25),
    ] {
        let jobs = |cap: usize| {
            let policy = named(&format!("ps-fcfs:{cap}"));
            predict(&workload(sizes, load), &policy, &speed.parse().unwrap())
                .map(|found| found.overall.jobs)
        };
        let stable: Vec<f64> = (1..=last_stable).map(|cap| jobs(cap).unwrap()).collect();
        assert!(stable.iter().all(|&jobs| jobs >= stable[best - 1]), "{sizes} at {load}");
        let message = jobs(last_stable + 1).unwrap_err().to_string();
        assert!(
            message.contains(&format!("load {load}"))
                && message.ends_with(&format!("N is {last_stable}")),
            "{message}"
        );
    }
}

#[test]
fn classical_policies() {
    for (sizes, values) in [
        ("exp:1s", ["5.0000", "5.0000", "2.8822", "5.0000", "2.6589", "2.3528"]),
        ("pareto:1.2,1s,2000s", ["283.92", "23.442", "89.604", "13.714", "10.487", "9.7527"]),
    ] {
        for (policy, expected) in
            ["fcfs", "ps", "sjf", "las", "psjf", "srpt"].into_iter().zip(values)
        {
            assert_digits(mean_response(&workload(sizes, 0.8), policy), expected, (sizes, policy));
        }
    }
}

#[test]
fn ranks_that_are_not_monotonic() {
    for (policy, expected) in [("serpt", [4.25, 46.75, 25.5]), ("gittins", [2.75, 47.75, 25.25])] {
        let found = solve(&workload("discrete:2s=0.5,14s=0.5", 0.8), &named(policy));
        let found =
            [found.sizes[0].means.response, found.sizes[1].means.response, found.overall.response];
        found
            .into_iter()
            .zip(expected)
            .for_each(|(found, expected)| assert_close(found, expected, 1e-12, policy));
    }
}

#[test]
fn non_preemptive_priority() {
    let classes = vec![class("first", "exp:1s", |_| ()), class("second", "exp:10s", |_| ())];
    let workload = Workload::from_classes(classes, 0.9).unwrap();
    let residual = 0.9 / 11.0 * (1.0 + 100.0);
    for (policy, expected) in [("prio", ["1.089", "10.89"]), ("fcfs", ["10.000", "10.000"])] {
        for (class, expected) in solve(&workload, &named(policy)).classes.iter().zip(expected) {
            assert_digits(class.waiting / residual, expected, policy);
        }
    }
}

#[test]
fn ten_servers_pooled_in_three_ways() {
    let found = pooling(&workload("exp:1s", 0.8).on_cores(10).unwrap()).unwrap();
    assert_digits(found.separate_queues, "5.000000", "separate queues");
    assert_digits(found.shared_queue, "1.204590", "M/M/10");
    assert_digits(found.chance_of_waiting, "0.409180", "Erlang C");
    assert_digits(found.fast_server, "0.500000", "one fast server");
}

#[test]
fn gps_shares() {
    // Shares of 0.5, 0.25, 0.125 and 0.125 until 10 s, then 0.5, 0.25 and 0.25 until 18 s.
    let jobs = [
        ("a", 0.5, 5.0),
        ("b", 0.25, 2.5 + 4.0),
        ("c", 0.125, 1.25 + 2.0 + 1.0),
        ("d", 0.125, 1.25 + 2.0 + 2.0),
    ];
    let classes =
        jobs.map(|(name, weight, _)| class(name, "exp:1s", |class| class.weight = weight));
    let arrivals = jobs.iter().enumerate().map(|(index, &(_, _, size))| {
        let mut arrival = Arrival::new(0.0, size);
        arrival.class = index;
        arrival
    });
    let workload =
        Workload::from_classes(classes.into(), 0.5).unwrap().replaying(arrivals.collect()).unwrap();
    let ends = |policy: &str| {
        departures(&Simulation::new(), &workload, policy).into_iter().map(|job| job.response)
    };
    assert_eq!(Vec::from_iter(ends("gps")), [10.0, 18.0, 20.0, 21.0]);
    for policy in ["cbs:quantum=1ms", "wfq:quantum=1ms", "wrr:quantum=1ms"] {
        ends(policy)
            .zip(ends("gps"))
            .for_each(|(real, ideal)| assert_close(real, ideal, 1e-3, policy));
    }
}
