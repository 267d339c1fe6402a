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
    use quantime::policy::{Cause, JobState, Nanos, Policy, RoundRobin, Turn};
    use quantime::{Job, job_times};

    use super::*;

    #[test]
    fn a_poll_moves_to_an_idle_core_in_the_middle() {
        let pin = || core_affinity::get_core_ids().unwrap();
        if pin().len() < 2 {
            return;
        }
        run(
            || Executor::builder().preemptive().cores(2).pinned().policy(RoundRobin::new()),
            move || async move {
                let (first_core, has_moved, go) = (pin(), Flag::default(), Flag::default());
                let jobs = [(); 2].map(|()| {
                    let (started, start) = Flag::pair();
                    let (first_core, has_moved, go) =
                        (first_core.clone(), has_moved.clone(), go.clone());
                    let job = spawn(async move {
                        assert_ne!(pin(), first_core);
                        started.set();
                        // This leaves the second core idle, so that it takes the other job too.
                        while !go.is_set() {
                            std::thread::sleep(ms(1));
                        }
                        while !has_moved.is_set() && pin() != first_core {}
                        has_moved.set();
                    });
                    // While this core is held, only the second can start the job.
                    start.spin();
                    job
                });
                go.set();
                futures::future::try_join_all(jobs).await.unwrap();
            },
        );
    }

    #[test]
    fn the_policy_is_told_what_a_hand_over_costs() {
        struct Spy(RoundRobin, Flag);

        impl Policy for Spy {
            fn enqueue(&mut self, job: &JobState, cause: Cause) {
                self.0.enqueue(job, cause);
            }

            fn pick(&mut self, now: Nanos) -> Option<Turn> {
                self.0.pick(now)
            }

            fn remove(&mut self, job: &JobState) {
                self.0.remove(job);
            }

            fn handed_over(&mut self, cost: Nanos) {
                if cost > Nanos::ZERO {
                    self.1.set();
                }
            }
        }

        let (told, was_told) = Flag::pair();
        run(
            || preemptive("rr").policy(Spy(RoundRobin::new(), told)),
            || async { _ = spawn(async move { was_told.spin() }).await.unwrap() },
        );
    }

    #[test]
    fn a_flood_of_messages_does_not_starve_a_long_poll() {
        within_time(|| {
            let background = preemptive("rr").start().unwrap();
            let long = background.handle().spawn(async { crate::kit::hash(0, 500_000) });
            while !long.is_finished() {
                futures::executor::block_on(background.handle().explain());
            }
            assert_eq!(futures::executor::block_on(long).unwrap(), crate::kit::hash(0, 500_000));
        });
    }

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
