//! Jobs that use tokio, which runs on threads of its own.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use quantime::policy::{Cause, JobState, Nanos, Policy, Turn};
use quantime::time::{sleep, timeout};
use quantime::{Executor, JoinHandle, job_times, spawn, spawn_blocking, spawn_child, spawn_sync};
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{mpsc, oneshot};
use tokio::task::coop::consume_budget;

use crate::rig::{Cpu, Rig, STEP, join_all, ms, panic_message, us};

for_each_policy!(
    tokios_timers_and_tasks_run_while_a_job_computes,
    a_spent_budget_is_a_checkpoint,
    one_job_cannot_spend_the_budget_of_the_rest,
    every_poll_starts_with_a_whole_budget,
    spinning_on_tokios_yields_never_hangs,
    a_job_that_yielded_to_tokio_can_be_aborted,
    a_yield_is_not_lost_between_two_block_ons,
    a_yield_is_not_lost_when_block_on_panics,
    tokio_tasks_are_not_part_of_the_job_that_spawns_them,
);

#[test]
fn sockets_and_timers_are_served_during_a_poll_that_never_ends_by_itself() {
    Executor::builder().on_overrun(Duration::MAX, |_| ()).build().unwrap().block_on(async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (mut server, _) = listener.accept().await.unwrap();
        let reader = tokio::spawn(async move {
            tokio::time::sleep(ms(2)).await;
            server.read_u8().await.unwrap()
        });
        let job = spawn(async move {
            client.write_all(&[7]).unwrap();
            while !reader.is_finished() {}
            reader.await.unwrap()
        });
        assert_eq!(job.await.unwrap(), 7);
    });
}

#[test]
fn tokio_is_what_its_own_attribute_would_build() {
    let bridge =
        || tokio::task::block_in_place(|| Handle::current().block_on(tokio::time::sleep(ms(1))));
    for builder in [Executor::builder(), Executor::builder().preemptive()] {
        builder.cores(3).build().unwrap().block_on(async {
            assert_eq!(Handle::current().runtime_flavor(), RuntimeFlavor::MultiThread);
            assert_eq!(Handle::current().metrics().num_workers(), 3);
            bridge();
            tokio::spawn(async move { bridge() }).await.unwrap();
            for _ in 0..100 {
                spawn(async move { bridge() }).await.unwrap();
            }
            spawn_sync(|| Handle::current().block_on(async { tokio::time::sleep(ms(1)).await }))
                .await
                .unwrap();
        });
    }
}

#[test]
fn an_executor_that_is_built_inside_a_runtime_uses_that() {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(5).build().unwrap();
    let entered = runtime.enter();
    let executor = Executor::builder().build().unwrap();
    drop(entered);
    let job = executor.handle().spawn(async { Handle::current().metrics().num_workers() });
    assert_eq!(executor.block_on(job).unwrap(), 5);
}

#[test]
fn a_drop_waits_for_blocking_tasks_and_a_running_poll_still_has_its_runtime() {
    for is_in_async_code in [false, true] {
        let executor = Executor::builder().preemptive().cores(2).build().unwrap();
        let (saved, (started, start)) = (Arc::new(AtomicBool::new(false)), oneshot::channel());
        let write = Arc::clone(&saved);
        let job = executor.handle().spawn(async move {
            let (began, has_begun) = std::sync::mpsc::channel();
            tokio::task::spawn_blocking(move || {
                began.send(()).unwrap();
                std::thread::sleep(ms(200));
                write.store(true, Relaxed);
            });
            has_begun.recv().unwrap();
            started.send(()).unwrap();
            while !quantime::task::is_cancelled() {}
            std::thread::sleep(ms(20));
            tokio::time::sleep(ms(1)).await;
        });
        executor.block_on(start).unwrap();
        match is_in_async_code {
            true => tokio::runtime::Runtime::new().unwrap().block_on(async { drop(executor) }),
            false => drop(executor),
        }
        assert!(saved.load(Relaxed));
        assert!(futures::executor::block_on(job).unwrap_err().is_cancelled());
    }
}

fn tokios_timers_and_tasks_run_while_a_job_computes(rig: &Rig) {
    rig.block_on(async {
        let heavy = rig.cpu.spawn_endless("heavy");
        tokio::spawn(tokio::time::sleep(ms(2))).await.unwrap();
        assert!(!heavy.is_finished());
    });
}

/// Three jobs must run in the same order whichever way they `pause` between steps.
fn assert_acts_as_a_checkpoint<F>(rig: &Rig, pause: fn() -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let jobs = [('a', us(450)), ('b', us(150)), ('c', us(300))];
    let twin = rig.fresh();
    twin.block_on(async { join_all(jobs.map(|(name, span)| twin.cpu.spawn(name, span))).await });
    let start = |(name, span): (char, Duration)| {
        let cpu = rig.cpu.clone();
        spawn(async move {
            cpu.burn(name, STEP);
            for _ in 1..span.as_micros() / STEP.as_micros() {
                pause().await;
                cpu.burn(name, STEP);
            }
            job_times().unwrap().cpu
        })
    };
    assert_eq!(rig.block_on(async { join_all(jobs.map(start)).await }), jobs.map(|job| job.1));
    assert_eq!(rig.cpu.order(), twin.cpu.order());
}

fn a_spent_budget_is_a_checkpoint(rig: &Rig) {
    assert_acts_as_a_checkpoint(rig, || async {
        while tokio::task::coop::has_budget_remaining() {
            consume_budget().await;
        }
        consume_budget().await;
    });
}

fn one_job_cannot_spend_the_budget_of_the_rest(rig: &Rig) {
    let (sender, mut receiver) = mpsc::channel(4);
    let received = rig.block_on(async {
        for _ in 0..10 {
            let sender = sender.clone();
            spawn(async move {
                for number in 0..200 {
                    sender.send(number).await.unwrap();
                }
            });
        }
        drop(sender);
        let mut sum = 0;
        while let Some(number) = receiver.recv().await {
            sum += number;
        }
        sum
    });
    assert_eq!(received, 199_000);
}

/// A nested `block_on` spins for ever once the budget is spent.
fn every_poll_starts_with_a_whole_budget(rig: &Rig) {
    let job = |is_slow: bool| {
        let cpu = rig.cpu.clone();
        spawn(async move {
            for _ in 0..if is_slow { 300 } else { 0 } {
                consume_budget().await;
                cpu.burn('s', us(100));
            }
            quantime::yield_now().await;
            (0..120).for_each(|_| futures::executor::block_on(consume_budget()));
        })
    };
    rig.block_on(async { join_all([true, false, false, true].map(job)).await });
    assert_eq!(rig.cpu.used_by('s'), ms(60));
}

fn spinning_on_tokios_yields_never_hangs(rig: &Rig) {
    let flag = Arc::new(AtomicBool::new(false));
    let spinner = |by_budget: bool| {
        let flag = flag.clone();
        spawn(async move {
            while !flag.load(Relaxed) {
                if by_budget { consume_budget().await } else { tokio::task::yield_now().await }
            }
        })
    };
    rig.block_on(async {
        let spinners = [spinner(false), spinner(true), spinner(false)];
        let flag = flag.clone();
        spawn(async move { flag.store(true, Relaxed) });
        assert_eq!(join_all(spinners).await.len(), 3);
    });
}

fn yielder(cpu: &Cpu) -> JoinHandle<()> {
    let cpu = cpu.clone();
    spawn(async move {
        loop {
            cpu.burn('y', STEP);
            tokio::task::yield_now().await;
        }
    })
}

fn a_job_that_yielded_to_tokio_can_be_aborted(rig: &Rig) {
    rig.block_on(async {
        let jobs = [(); 3].map(|()| yielder(&rig.cpu));
        sleep(us(100)).await;
        let abort_all = tokio::spawn(async move {
            jobs.iter().for_each(JoinHandle::abort);
            jobs
        });
        for job in abort_all.await.unwrap() {
            assert!(job.await.unwrap_err().is_cancelled());
        }
    });
}

fn a_yield_is_not_lost_between_two_block_ons(rig: &Rig) {
    let (started, start) = futures::channel::oneshot::channel();
    let job = rig.executor.handle().spawn(async {
        started.send(()).unwrap();
        tokio::task::yield_now().await;
        7
    });
    rig.block_on(start).unwrap();
    assert_eq!(rig.block_on(job).unwrap(), 7);
}

fn a_yield_is_not_lost_when_block_on_panics(rig: &Rig) {
    let (started, start) = futures::channel::oneshot::channel();
    let job = rig.executor.handle().spawn(async {
        started.send(()).unwrap();
        tokio::task::yield_now().await;
        7
    });
    let boom = async {
        start.await.unwrap();
        panic!("boom")
    };
    assert_eq!(panic_message(|| rig.block_on(boom)), "boom");
    assert_eq!(rig.block_on(async { timeout(ms(1), job).await }).unwrap().unwrap(), 7);
}

fn tokio_tasks_are_not_part_of_the_job_that_spawns_them(rig: &Rig) {
    rig.block_on(async {
        let cpu = rig.cpu.clone();
        let job = spawn(async move {
            let foreign = tokio::spawn(async move {
                assert_eq!(job_times(), None);
                spawn_child(async move { cpu.burn('t', ms(5)) }).await.unwrap();
            });
            foreign.await.unwrap();
            job_times().unwrap().cpu
        });
        assert_eq!(job.await.unwrap(), ms(0));
    });
}

#[test]
fn a_checkpoint_in_a_task_of_tokios_lets_its_other_tasks_run_unless_it_is_nested() {
    Executor::builder().cores(1).build().unwrap().block_on(async {
        let endless = tokio::spawn(async {
            loop {
                quantime::checkpoint().await;
            }
        });
        let nested = async {
            for _ in 0..5 {
                std::thread::sleep(ms(1));
                futures::executor::block_on(quantime::checkpoint());
            }
        };
        tokio::spawn(nested).await.unwrap();
        endless.abort();
    });
}

quantime::task_local! {
    static USER: u32;
}

#[quantime::test(policy = "ps-fcfs:2")]
async fn task_locals_follow_their_job() {
    assert!(quantime::Handle::current().set_cap(3).is_ok());
    let job = |user: u32| {
        spawn(USER.scope(user, async {
            quantime::yield_now().await;
            USER.get()
        }))
    };
    assert_eq!(join_all([1, 2, 3].map(job)).await, [1, 2, 3]);
}

#[quantime::test(builder = Executor::builder().enable_metrics())]
async fn the_macro_takes_a_builder_and_a_result() -> Result<(), quantime::JoinError> {
    spawn(async {}).await?;
    assert_eq!(quantime::Handle::current().metrics().unwrap().classes[0].finished, 1);
    Ok(())
}

#[test]
fn blocking_threads_are_not_pinned_and_keep_tokios_meanings() {
    #[quantime::main(pinned)]
    async fn cores_of_a_blocking_thread() -> Option<Vec<core_affinity::CoreId>> {
        assert!(spawn_blocking(|| panic!("boom")).await.unwrap_err().is_panic());
        let ((started, start), (finish, finished)) = (oneshot::channel(), oneshot::channel());
        let closure = spawn_blocking(move || {
            started.send(()).unwrap();
            finished.blocking_recv().map(|()| core_affinity::get_core_ids())
        });
        start.await.unwrap();
        closure.abort();
        finish.send(()).unwrap();
        closure.await.unwrap().unwrap()
    }
    assert_eq!(cores_of_a_blocking_thread(), core_affinity::get_core_ids());
}

#[test]
fn a_panic_of_the_policy_reaches_block_on() {
    struct Broken;

    impl Policy for Broken {
        fn enqueue(&mut self, _job: &JobState, _cause: Cause) {}

        fn pick(&mut self, _now: Nanos) -> Option<Turn> {
            panic!("broken")
        }

        fn remove(&mut self, _job: &JobState) {}
    }

    let executor = Executor::builder().policy(Broken).build().unwrap();
    let from_tokio = async { tokio::spawn(async { spawn(async {}).await }).await };
    assert_eq!(panic_message(|| drop(executor.block_on(from_tokio))), "broken");
}

#[test]
fn destructors_may_use_tokio_and_the_executor_may_be_dropped_inside_it() {
    struct Spawner(Arc<AtomicBool>);

    impl Drop for Spawner {
        fn drop(&mut self) {
            tokio::spawn(async {});
            self.0.store(true, Relaxed);
        }
    }

    let executors = [(); 2].map(|()| {
        let (executor, dropped) = (Executor::builder().build().unwrap(), Arc::default());
        let spawner = Spawner(Arc::clone(&dropped));
        executor.handle().spawn(async move { drop(spawner) });
        (executor, dropped)
    });
    let [(outside, first), (inside, second)] = executors;
    drop(outside);
    tokio::runtime::Runtime::new().unwrap().block_on(async { drop(inside) });
    assert!(first.load(Relaxed) && second.load(Relaxed));
}

#[tokio::test]
async fn beside_tokio_jobs_use_its_drivers_and_its_budget_still_preempts() {
    let background =
        Executor::builder().policy(quantime::policy::RoundRobin::new()).start().unwrap();
    let handle = background.handle();
    let endless = handle.spawn(async {
        loop {
            consume_budget().await;
        }
    });
    let here = std::thread::current().id();
    let job = handle.spawn(async {
        tokio::time::sleep(ms(1)).await;
        tokio::spawn(async { std::thread::current().id() }).await.unwrap()
    });
    assert_eq!(job.await.unwrap(), here);
    endless.abort();
    assert!(endless.await.unwrap_err().is_cancelled());
}

#[quantime::test]
async fn the_macro_keeps_inner_attributes() {
    #![expect(unused_variables)]
    let unused = ();
}
