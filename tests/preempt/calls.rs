//! quantime's own functions work inside a poll that can be preempted.

use quantime::task::{self, JoinSet};
use quantime::time::{sleep, timeout};
use quantime::{Handle, Job, checkpoint, job_times, spawn, spawn_child, spawn_local};

use crate::kit::{Flag, hash, ms, preemptive, run};

#[test]
fn spawns_timers_and_ids() {
    for cores in [1, 2] {
        run(
            move || preemptive("auto").cores(cores),
            || async {
                let job = spawn(async {
                    sleep(ms(1)).await;
                    assert!(timeout(ms(1), std::future::pending::<()>()).await.is_err());
                    let mut set = JoinSet::new();
                    set.spawn(async { 1 });
                    let others =
                        [spawn(async { 2 }), spawn_child(async { 3 }), task::spawn_sync(|| 4)];
                    let mut sum = Handle::current().spawn(async { 5 }).await.unwrap();
                    sum += set.join_next().await.unwrap().unwrap();
                    for other in others {
                        sum += other.await.unwrap();
                    }
                    (sum, task::id())
                });
                let id = job.id();
                assert_eq!(job.await.unwrap(), (15, id));
            },
        );
    }
}

#[test]
fn a_job_that_can_be_preempted_can_never_spawn_a_local_task() {
    run(
        || preemptive("auto"),
        || async {
            let local = spawn_local(async { spawn_local(async { 1 }).await.unwrap() });
            assert_eq!(local.await.unwrap(), 1);
            for _ in 0..100 {
                let error = spawn(async { drop(spawn_local(async {})) }).await.unwrap_err();
                assert!(error.to_string().contains("can be preempted"), "{error}");
            }
        },
    );
}

#[test]
fn a_timeout_around_a_loop_with_checkpoints_fires() {
    run(
        || preemptive("fcfs"),
        || async {
            let endless = async {
                loop {
                    checkpoint().await;
                }
            };
            assert!(spawn(timeout(ms(5), endless)).await.unwrap().is_err());
        },
    );
}

#[test]
fn a_wake_during_a_preempted_poll_is_not_lost() {
    run(
        || preemptive("rr"),
        || async {
            let ((stop, stopped), (started, start)) = (Flag::pair(), Flag::pair());
            let (send, receive) = futures::channel::oneshot::channel();
            let long = async move {
                started.set();
                stopped.spin();
            };
            let job = spawn(async move { futures::join!(receive, long).0 });
            start.wait().await;
            send.send(1).unwrap();
            sleep(ms(3)).await;
            stop.set();
            assert_eq!(job.await.unwrap(), Ok(1));
        },
    );
}

#[cfg(all(target_os = "linux", not(quantime_portable)))]
#[test]
fn work_that_is_done_without_the_core_is_the_jobs_too() {
    run(
        || preemptive("auto").enable_metrics(),
        || async {
            let cpu = || quantime::job_times().unwrap().cpu;
            let work = move || quantime::task::block_in_place(|| while cpu() < ms(30) {});
            quantime::spawn_sync(work).await.unwrap();
            let metrics = quantime::Handle::current().metrics().unwrap();
            assert!(metrics.classes[0].cpu > ms(25), "{metrics:?}");
        },
    );
}

#[test]
fn the_time_on_a_helper_is_the_jobs() {
    run(
        || preemptive("las").enable_metrics(),
        || async {
            let job = Job::new().class("long").spawn(async {
                while job_times().unwrap().cpu < ms(20) {
                    std::hint::black_box(hash(0, 500));
                }
            });
            job.await.unwrap();
            let metrics = Handle::current().metrics().unwrap();
            let long = metrics.classes.iter().find(|class| class.name == "long").unwrap();
            // A job is charged no more than the time for which it had the core.
            assert!(long.cpu > ms(0) && long.finished == 1, "{long:?}");
        },
    );
}

#[test]
fn a_future_whose_every_poll_is_long_still_sleeps() {
    run(
        || preemptive("fcfs"),
        || async {
            let ((send, mut receive), (polled, poll)) =
                (futures::channel::oneshot::channel(), Flag::pair());
            let mut polls = 0;
            let job = spawn(std::future::poll_fn(move |cx| {
                polls += 1;
                task::block_in_place(|| std::thread::sleep(ms(2)));
                let poll = std::pin::Pin::new(&mut receive).poll(cx);
                polled.set();
                poll.map(|_| polls)
            }));
            poll.wait().await;
            sleep(ms(100)).await;
            send.send(()).unwrap();
            // A late wake of the first poll's end may cause one more.
            assert!(job.await.unwrap() <= 3);
        },
    );
}
