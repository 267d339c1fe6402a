//! Recordings of jobs that wait between their stretches.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use quantime::time::{ManualClock, now, sleep, sleep_until};
use quantime::{Executor, Job, Recorder, checkpoint, policy};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tokio::sync::Semaphore;

use crate::command::{FOLDER, assert_near, assert_refused, json, results, write_file};

const WITH_WAITS: &str = include_str!("../fixtures/recording-v1-waits.jsonl");
/// The work between two checkpoints.
const STEP: Duration = Duration::from_micros(200);

/// Records a service at a load of about 0.7, whose requests share three connections.
fn record(name: &str, policy: &str, seed: u64) {
    let (clock, mut random) = (ManualClock::default(), Pcg64Mcg::seed_from_u64(seed));
    let recorder = Recorder::new(File::create(Path::new(FOLDER).join(name)).unwrap()).unwrap();
    let builder = Executor::builder().unpinned().clock(clock.clone()).recorder(recorder);
    let executor = builder.policy(policy::parse(policy).unwrap()).build().unwrap();
    let pool = Arc::new(Semaphore::new(3));
    executor.block_on(async {
        let (mut arrival, mut jobs) = (now(), Vec::new());
        for _ in 0..2_000 {
            arrival += Duration::from_secs_f64(-2.5e-3 * random.random::<f64>().ln());
            sleep_until(arrival).await;
            // The steps of work after each query.
            let (class, steps) = match random.random_range(0..10) {
                0 => ("/export", vec![0, random.random_range(10..90), 0, 0]),
                1 | 2 => ("/search", vec![5, 10]),
                _ => ("/user", vec![0]),
            };
            let (pool, clock) = (Arc::clone(&pool), clock.clone());
            jobs.push(Job::new().class(class).spawn(async move {
                for steps in steps {
                    let connection = pool.acquire().await.unwrap();
                    sleep(Duration::from_millis(1)).await;
                    clock.advance(STEP / 4);
                    drop(connection);
                    for _ in 0..steps {
                        checkpoint().await;
                        clock.advance(STEP);
                    }
                }
            }));
        }
        for job in jobs {
            job.await.unwrap();
        }
    });
}

#[test]
fn each_route_of_a_service_with_a_connection_pool_is_predicted() {
    for (seed, policy) in (1..).zip(["auto", "rr", "fcfs"]) {
        record("pool.jsonl", policy, seed);
        let line = "tune --trace pool.jsonl --speed 1 --jobs 1000 --recorded-policy";
        let tuned = json(&format!("{line} {policy}"));
        let routes = tuned["recording"]["routes"].as_array().unwrap();
        assert_eq!(routes.len(), 3);
        for route in routes {
            let measured = route["measured"]["mean_response_s"].as_f64().unwrap();
            assert_near(&route["present"]["mean_response_s"], measured, 0.25);
        }
    }
}

#[test]
fn a_recording_with_waits_opens_whole() {
    write_file("waits.jsonl", WITH_WAITS);
    let mean = |flags: &str| {
        let report = json(&format!("simulate --trace waits.jsonl --policy rr {flags}"));
        results(&report)[0]["mean_response_s"].clone()
    };
    // The second /user wakes during a poll of the export, and queues for 4 ms.
    assert_near(&mean(""), 0.008, 1e-6);
    assert_near(&mean("--scale-mean 6.4ms"), 0.016, 1e-6);
    assert_near(&mean("--cores 2"), 0.0072, 0.01);
    for bad in ["[[0.001000000]]", "[[0.001,-0.002]]", "[0.001,0.002]", "7"] {
        write_file("bad-waits.jsonl", &WITH_WAITS.replacen("[[0.001000000,0.002000000]]", bad, 1));
        assert_refused("simulate --trace bad-waits.jsonl", &["line 2: invalid waits_s"]);
    }
}
