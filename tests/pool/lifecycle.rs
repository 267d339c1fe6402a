//! Aborts, limits, shutdown and panics on a pool.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use futures::executor::block_on;
use quantime::policy::{Cause, Fcfs, JobState, Nanos, Policy, Turn};
use quantime::{Handle, Job, JoinHandle, SubmitError, spawn};

use crate::kit::{Flag, in_time, pool, under_each_policy};

/// A job on each of two cores that computes until `is_over`.
fn occupy(handle: &Handle, is_over: &Flag) -> [JoinHandle<()>; 2] {
    let together = Arc::new(std::sync::Barrier::new(3));
    let jobs = [(); 2].map(|()| (Arc::clone(&together), is_over.clone()));
    let jobs = jobs.map(|(together, is_over)| {
        handle.spawn(async move {
            together.wait();
            is_over.compute().await;
        })
    });
    together.wait();
    jobs
}

#[test]
fn an_abort_does_not_wait_for_the_turn_of_a_job_that_has_not_started() {
    in_time("fcfs", || {
        let background = pool("fcfs", 2).enable_metrics().start().unwrap();
        let _busy = occupy(&background.handle(), &Flag::default());
        let jobs = [(); 50].map(|()| background.handle().spawn(async { unreachable!() }));
        jobs.iter().for_each(JoinHandle::abort);
        assert!(jobs.map(block_on).into_iter().all(|job| job.unwrap_err().is_cancelled()));
        // A core counts a job that was taken from it until it hears of that.
        let counts = || {
            let class = &background.handle().metrics().unwrap().classes[0];
            (class.cancelled, class.queue_length)
        };
        while counts() != (50, 2) {
            thread::yield_now();
        }
    });
}

#[test]
fn a_limit_is_of_the_whole_pool() {
    in_time("fcfs", || {
        let background = pool("fcfs", 2).max_waiting(3).start().unwrap();
        let (handle, is_over) = (background.handle(), Flag::default());
        let _busy = occupy(&handle, &is_over);
        let jobs = [(); 3].map(|()| handle.try_submit(async {}).unwrap());
        assert_eq!(handle.try_submit(async {}).unwrap_err(), SubmitError::Full);
        is_over.raise();
        assert!(jobs.map(block_on).iter().all(Result::is_ok));
    });
}

#[test]
fn a_shutdown_waits_for_jobs_that_spawn_on_other_cores() {
    fn relay(left: u32, done: Flag) {
        spawn(async move { if left == 0 { done.raise() } else { relay(left - 1, done) } });
    }

    under_each_policy(|policy| {
        let (background, done) = (pool(policy, 3).start().unwrap(), Flag::default());
        let flag = done.clone();
        background.handle().spawn(async move { relay(300, flag) });
        assert!(background.shutdown(Duration::MAX).cancelled.is_empty() && done.is_raised());
    });
}

#[test]
fn a_shutdown_reports_each_job_once_whether_it_started_or_not() {
    under_each_policy(|policy| {
        let background = pool(policy, 2).start().unwrap();
        let job = || Job::new().spawn_on(&background.handle(), Flag::default().compute());
        let jobs = [(); 9].map(|()| job());
        assert_eq!(background.shutdown(Duration::from_millis(2)).cancelled.len(), 9);
        assert!(jobs.map(block_on).into_iter().all(|job| job.unwrap_err().is_cancelled()));
    });
}

#[test]
fn a_shutdown_reaches_a_job_that_comes_late_on_another_core() {
    in_time("late", || {
        let executor = pool("auto", 2).build().unwrap();
        let shutdown = executor.handle().shutdown(Duration::from_millis(1));
        thread::sleep(Duration::from_millis(20));
        let _late = executor.handle().spawn(pending::<()>());
        assert_eq!(executor.block_on(shutdown).cancelled.len(), 1);
    });
}

#[test]
fn a_drop_ends_though_the_policy_panicked_with_a_task_in_hand() {
    struct Faulty(Fcfs);

    impl Policy for Faulty {
        fn enqueue(&mut self, job: &JobState, cause: Cause) {
            self.0.enqueue(job, cause);
        }

        fn pick(&mut self, now: Nanos) -> Option<Turn> {
            self.0.pick(now)
        }

        fn remove(&mut self, job: &JobState) {
            self.0.remove(job);
        }

        fn progressed(&mut self, _checkpoints: u32) {
            panic!("after a poll");
        }
    }

    in_time("faulty", || {
        let background = pool("fcfs", 1).policy(Faulty(Fcfs::new())).start().unwrap();
        let job = background.handle().spawn(Flag::default().compute());
        assert!(block_on(job).unwrap_err().is_cancelled());
    });
}

#[test]
fn a_job_on_any_core_may_drop_the_pool() {
    in_time("drop", || {
        for core in 0..2 {
            let (background, (give, take)) = (pool("auto", 2).start().unwrap(), mpsc::channel());
            let handle = background.handle();
            (0..core).for_each(|_| _ = Job::new().service().spawn_on(&handle, async {}));
            let other = handle.spawn(pending::<()>());
            give.send(background).unwrap();
            Job::new().service().spawn_on(&handle, async move { drop(take.recv()) });
            assert!(block_on(other).unwrap_err().is_cancelled());
        }
    });
}

#[test]
fn a_panic_of_another_cores_policy_comes_out_of_block_on() {
    struct Faulty(Fcfs, bool);

    impl Policy for Faulty {
        fn enqueue(&mut self, job: &JobState, cause: Cause) {
            assert!(!self.1, "on the second core");
            self.0.enqueue(job, cause);
        }

        fn pick(&mut self, now: Nanos) -> Option<Turn> {
            self.0.pick(now)
        }

        fn remove(&mut self, job: &JobState) {
            self.0.remove(job);
        }

        fn fork(&mut self) -> Option<Box<dyn Policy>> {
            Some(Box::new(Self(Fcfs::new(), true)))
        }
    }

    in_time("faulty", || {
        let executor = pool("fcfs", 2).policy(Faulty(Fcfs::new(), false)).build().unwrap();
        let run = async || {
            loop {
                drop(spawn(async {}).await);
            }
        };
        let payload = catch_unwind(AssertUnwindSafe(|| executor.block_on(run()))).unwrap_err();
        assert_eq!(payload.downcast_ref(), Some(&"on the second core"));
    });
}

#[test]
fn a_shutdown_ends_though_services_on_every_core_restart_their_jobs() {
    in_time("supervisors", || {
        let background = pool("auto", 2).start().unwrap();
        let has_started = Flag::default();
        for _ in 0..4 {
            let has_started = has_started.clone();
            Job::new().service().spawn_on(&background.handle(), async move {
                loop {
                    let job = spawn(pending::<()>());
                    has_started.raise();
                    job.await.unwrap_err();
                }
            });
        }
        has_started.block();
        assert!(!block_on(background.handle().shutdown(Duration::ZERO)).cancelled.is_empty());
    });
}

#[test]
fn block_on_does_not_walk_the_jobs_of_the_first_core() {
    let bytes_with = |jobs: usize| {
        let executor = pool("rr", 2).without_tokio().build().unwrap();
        executor
            .block_on(async { (0..jobs).for_each(|_| _ = quantime::spawn_local(pending::<()>())) });
        allocation_counter::measure(|| executor.block_on(async {})).bytes_total
    };
    assert_eq!(bytes_with(10_000), bytes_with(10));
}
