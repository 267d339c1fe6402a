//! The breakdown of a job whose poll runs on a helper.

use std::sync::mpsc;

use quantime::time::sleep;
use quantime::{FlightRecorder, Handle, Job, job_breakdown, job_times};

use crate::kit::{Flag, ms, preemptive, run};

async fn start_recorder() {
    FlightRecorder::start(&Handle::current());
    sleep(ms(1)).await;
}

#[test]
fn a_blocking_call_counts_as_io() {
    run(
        || preemptive("rr"),
        async || {
            start_recorder().await;
            let (release, released) = mpsc::channel();
            let job = Job::new().class("caller").spawn(async move {
                released.recv().unwrap();
                job_breakdown().unwrap()
            });
            sleep(ms(1)).await;
            // This job has the core only once the worker has found the other one blocked.
            let other = async { while job_times().unwrap().cpu < ms(40) {} };
            quantime::spawn(other).await.unwrap();
            release.send(()).unwrap();
            let breakdown = job.await.unwrap();
            assert!(breakdown.io >= ms(20), "{breakdown}");
        },
    );
}

#[test]
fn a_wait_at_the_cap_on_long_polls_counts_as_waiting_for_the_core() {
    run(
        || preemptive("rr").max_long_polls(1),
        async || {
            start_recorder().await;
            let long = |until: Flag| {
                Job::new().class("long").spawn(async move {
                    until.spin();
                    job_breakdown().unwrap()
                })
            };
            let stop = Flag::default();
            let first = long(stop.clone());
            sleep(ms(20)).await;
            let second = long(stop.clone());
            sleep(ms(50)).await;
            stop.set();
            first.await.unwrap();
            let breakdown = second.await.unwrap();
            assert!(breakdown.waiting > breakdown.io, "{breakdown}");
            assert_eq!(breakdown.held_by[0].0, "long");
        },
    );
}
