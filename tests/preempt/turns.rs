//! The policy holds for jobs that never await.

use quantime::policy::catalog;
use quantime::time::sleep;
use quantime::{Executor, spawn, spawn_sync};

use crate::kit::{Flag, ms, preemptive, run, within_time};

#[test]
fn timers_are_served_during_a_long_poll_under_every_policy() {
    for entry in catalog() {
        let policy = entry.name.replace(":N", ":2");
        run(
            move || preemptive(&policy),
            || async {
                let ((started, start), (stop, stopped)) = (Flag::pair(), Flag::pair());
                let long = spawn(async move {
                    started.set();
                    stopped.spin()
                });
                start.wait().await;
                sleep(ms(3)).await;
                assert!(!long.is_finished());
                stop.set();
                long.await.unwrap();
            },
        );
    }
}

#[test]
fn a_short_job_overtakes_long_ones_on_one_core_and_on_two() {
    for (policy, cores) in [("auto", 1), ("las", 1), ("rr", 1), ("auto", 2), ("las", 2)] {
        run(
            move || preemptive(policy).cores(cores),
            || async {
                let stop = Flag::default();
                let long =
                    [(); 3].map(|()| stop.clone()).map(|stop| spawn(async move { stop.spin() }));
                sleep(ms(5)).await;
                spawn(async move { stop.set() }).await.unwrap();
                for job in long {
                    job.await.unwrap();
                }
            },
        );
    }
}

#[test]
fn a_closure_is_preempted_on_an_executor_that_is_not_preemptive_and_has_no_tokio() {
    run(
        || Executor::builder().unpinned().without_tokio(),
        || async {
            let (stop, stopped) = Flag::pair();
            let long = spawn_sync(move || stopped.spin());
            sleep(ms(5)).await;
            spawn(async move { stop.set() }).await.unwrap();
            long.await.unwrap();
        },
    );
}

#[test]
fn a_closure_can_be_sent_from_another_thread() {
    within_time(|| {
        let background = preemptive("auto").start().unwrap();
        let job = quantime::Job::new().spawn_sync_on(&background.handle(), || 6 * 7);
        assert_eq!(futures::executor::block_on(job).unwrap(), 42);
    });
}

/// Elsewhere the kernel shares the core, and knows nothing of the policy.
#[cfg(all(target_os = "linux", not(quantime_portable)))]
mod with_signals {
    use quantime::{Job, job_times};

    use super::*;

    #[test]
    fn weights_of_3_to_1_are_met_by_jobs_that_never_await() {
        run(
            || preemptive("cbs:weight.gold=3:weight.bronze=1"),
            || async {
                let stop = Flag::default();
                let [gold, bronze] = ["gold", "bronze"].map(|class| {
                    let stop = stop.clone();
                    Job::new().class(class).spawn(async move {
                        let cpu = || job_times().unwrap().cpu;
                        // The two stop by the CPU time of the first, which a busy machine does not change.
                        while !stop.is_set() && cpu() < ms(900) {
                            std::hint::black_box(crate::kit::hash(0, 500));
                        }
                        stop.set();
                        cpu()
                    })
                });
                let ratio = gold.await.unwrap().div_duration_f64(bronze.await.unwrap());
                assert!((2.7..3.3).contains(&ratio), "{ratio}");
            },
        );
    }
}
