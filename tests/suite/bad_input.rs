//! A refusal names the value and what is allowed.

use std::future::pending;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use quantime::policy::{
    Cause, Cbs, Fcfs, JobId, JobState, Las, Nanos, Policy, PsFcfs, RoundRobin, Turn,
};
use quantime::task::AbortHandle;
use quantime::time::sleep;
use quantime::{Executor, spawn, spawn_local};

use crate::probe::Probe;
use crate::rig::{self, Rig, panic_message};

#[test]
fn the_builder_refuses_bad_settings() {
    let builder = Executor::builder;
    for (builder, expected) in [
        (builder().policy(PsFcfs::new(0)), r#"cap N "0": expected a whole number of 1 or more"#),
        (builder().quantum(Duration::ZERO), r#"quantum "0s": expected a time above zero"#),
        (builder().policy(RoundRobin::new().quantum(Duration::ZERO)), r#"quantum "0s""#),
        (
            builder().policy(Cbs::new().weight("free", 0)),
            r#"class "free", "0": expected a number from"#,
        ),
        (builder().policy(Cbs::new().weight("free", f64::NAN)), r#""NaN""#),
        (builder().policy(Las::new().thresholds([])), r#"thresholds "[]": expected 1 to 63"#),
        (builder().policy(Las::new().guard(Duration::ZERO)), r#"guard "0s""#),
        (builder().pin_to(100_000), "core 100000: expected one that this thread may run on, ["),
    ] {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn set_cap_refuses_zero_and_a_policy_with_no_cap() {
    let refusal =
        |policy, cap| Rig::new(policy).executor.handle().set_cap(cap).unwrap_err().to_string();
    assert_eq!(
        refusal("ps-fcfs:2", 0),
        r#"invalid cap N "0": expected a whole number of 1 or more"#
    );
    assert!(refusal("rr", 2).contains("such as ps-fcfs"));
}

#[test]
fn spawn_local_off_the_executor_panics_clearly() {
    assert!(panic_message(|| drop(quantime::spawn_local(async {}))).contains("not a core's own"));
}

#[test]
fn a_broken_policy_is_named_and_its_futures_are_still_dropped() {
    struct Broken(Option<Turn>);

    impl Policy for Broken {
        fn enqueue(&mut self, _job: &JobState, _cause: Cause) {}

        fn pick(&mut self, _now: Nanos) -> Option<Turn> {
            self.0
        }

        fn remove(&mut self, _job: &JobState) {}
    }

    rig::run("fcfs", |_| {
        for (pick, expected) in
            [(None, "picked no job"), (Some(Turn::unlimited(JobId::new(9))), "not queued")]
        {
            let (executor, probe) =
                (Executor::builder().policy(Broken(pick)).build().unwrap(), Probe::default());
            let message =
                panic_message(|| drop(executor.block_on(async { spawn(probe.pending()).await })));
            assert!(message.contains(expected), "{message}");
            drop(executor);
            assert_eq!(probe.polls_and_drops(), (0, 1));
        }
    });
}

/// FCFS, which calls a hook whenever a job is queued during another's turn.
struct Hooked<F>(Fcfs, F);

impl<F: Fn() + Send + 'static> Policy for Hooked<F> {
    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        self.0.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.0.pick(now)
    }

    fn remove(&mut self, job: &JobState) {
        self.0.remove(job);
    }

    fn preempts(&self, _running: &JobState, _newcomer: &JobState) -> bool {
        self.1();
        false
    }
}

#[test]
fn a_local_task_survives_a_panic_of_the_policy_at_its_spawn() {
    let policy = Hooked(Fcfs::new(), || panic!("broken"));
    let (executor, probe) = (Executor::builder().policy(policy).build().unwrap(), Probe::default());
    let future = probe.pending();
    let parent = executor.block_on(async { spawn(async { drop(spawn_local(future)) }).await });
    assert!(parent.unwrap_err().is_panic());
    executor.block_on(sleep(Duration::from_millis(1)));
    drop(executor);
    assert_eq!(probe.polls_and_drops().1, 1);
}

#[test]
fn a_policy_may_abort_a_task() {
    let victim = Arc::new(OnceLock::<AbortHandle>::new());
    let known = Arc::clone(&victim);
    let policy = Hooked(Fcfs::new(), move || known.get().into_iter().for_each(AbortHandle::abort));
    Executor::builder().policy(policy).build().unwrap().block_on(async {
        let blocked = spawn(pending::<()>());
        victim.get_or_init(|| blocked.abort_handle());
        spawn(async { drop(spawn(async {})) }).await.unwrap();
        assert!(blocked.await.unwrap_err().is_cancelled());
    });
}

#[test]
fn a_panic_of_the_policy_in_the_wake_of_a_jobs_awaiter_reaches_block_on() {
    let policy = Hooked(Fcfs::new(), || panic!("broken"));
    let executor = Executor::builder().policy(policy).build().unwrap();
    let root = async {
        let (send, receive) = futures::channel::oneshot::channel();
        let awaited = spawn(receive);
        let awaiter = spawn(awaited);
        sleep(Duration::from_millis(5)).await;
        send.send(()).unwrap();
        awaiter.await
    };
    assert_eq!(panic_message(|| drop(executor.block_on(root))), "broken");
}
