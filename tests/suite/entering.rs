//! Using an executor from a thread that does not run it.

use std::future::pending;
use std::time::Duration;

use futures::executor::block_on;
use quantime::time::{ManualClock, interval, now, sleep, timeout};
use quantime::{Background, Executor, Handle, JoinSet, Threads, spawn, spawn_child};

use crate::rig::{Rig, ms, panic_message};

const HOUR: Duration = Duration::from_secs(3_600);

fn background(clock: &ManualClock) -> Background {
    Executor::builder().unpinned().clock(clock.clone()).start().unwrap()
}

/// Tells the executor of a rig under `ps-fcfs` from one under `fcfs`.
fn has_cap() -> bool {
    Handle::current().set_cap(2).is_ok()
}

#[test]
fn an_entered_executor_takes_the_spawns_until_the_guard_is_dropped() {
    let rig = Rig::new("fcfs");
    let handle = rig.executor.handle();
    let entered = handle.enter();
    let (job, child) = (spawn(async { 1 }), spawn_child(async { 2 }));
    let set = JoinSet::from_iter([async { 3 }]);
    drop(entered);
    assert!(Handle::try_current().is_none());
    let outputs = async { (job.await.unwrap(), child.await.unwrap(), set.join_all().await) };
    assert_eq!(rig.block_on(outputs), (1, 2, vec![3]));
}

#[test]
fn the_innermost_executor_is_current() {
    let (capped, plain) = (Rig::new("ps-fcfs:2"), Rig::new("fcfs"));
    let handle = capped.executor.handle();
    let _outer = handle.enter();
    assert!(has_cap());
    let (sent,) = plain.block_on(async {
        assert!(!has_cap());
        let inner = handle.enter();
        assert!(has_cap());
        let sent = spawn(async { has_cap() });
        drop(inner);
        assert!(!spawn(async { has_cap() }).await.unwrap());
        (sent,)
    });
    assert!(has_cap() && !sent.is_finished());
    assert!(capped.block_on(sent).unwrap());
}

#[test]
fn guards_must_be_dropped_in_reverse_order() {
    let executor = Executor::builder().unpinned().without_tokio().build().unwrap();
    let handle = executor.handle();
    let message = panic_message(|| {
        let (first, _second) = (handle.enter(), handle.enter());
        drop(first);
    });
    assert!(message.contains("dropped out of order"));
    assert!(Handle::try_current().is_none());
}

#[test]
fn block_on_has_spawn_and_timers_with_or_without_tokio() {
    for builder in [Executor::builder(), Executor::builder().without_tokio()] {
        let clock = ManualClock::new();
        let background = builder.unpinned().clock(clock.clone()).start().unwrap();
        background.handle().block_on(async {
            assert_eq!(spawn(async { 7 }).await.unwrap(), 7);
            let start = now();
            sleep(HOUR).await;
            assert!(timeout(HOUR, pending::<()>()).await.is_err());
            let mut ticks = interval(HOUR);
            for hours in 2..5 {
                assert_eq!(ticks.tick().await - start, hours * HOUR);
            }
        });
        assert_eq!(clock.elapsed(), 4 * HOUR);
        assert!(Handle::try_current().is_none());
    }
}

#[test]
fn block_on_works_on_a_pool() {
    let background = Executor::builder().unpinned().cores(2).start().unwrap();
    background.handle().block_on(async {
        for _ in 0..4 {
            let start = now();
            sleep(ms(1)).await;
            assert!(spawn(async { now() }).await.unwrap() - start >= ms(1));
        }
    });
}

#[test]
fn a_sleep_keeps_the_executor_that_was_entered_when_it_was_made() {
    let clock = ManualClock::new();
    let background = background(&clock);
    let handle = background.handle();
    let entered = handle.enter();
    let mut timer = sleep(HOUR);
    drop(entered);
    block_on(&mut timer);
    timer.reset(timer.deadline() + HOUR);
    block_on(timer);
    assert_eq!(clock.elapsed(), 2 * HOUR);
}

#[test]
fn once_the_executor_is_gone_a_spawn_is_cancelled_and_a_sleep_panics() {
    let handle = background(&ManualClock::new()).handle();
    assert!(handle.block_on(async { spawn(async {}).await }).unwrap_err().is_cancelled());
    assert!(panic_message(|| handle.block_on(async { sleep(HOUR).await })).contains("was dropped"));
}

#[test]
fn block_on_inside_an_executor_panics() {
    let message =
        Rig::new("fcfs").block_on(async { panic_message(|| Handle::current().block_on(async {})) });
    assert!(message.contains("`block_on` was called from inside a quantime executor"));
}

/// What a blocking closure may do with the executor that queued it.
fn use_the_executor() -> u32 {
    let job = spawn(async { 6 });
    Handle::current().block_on(async {
        sleep(ms(1)).await;
        job.await.unwrap() * 7
    })
}

#[test]
fn a_closure_of_threads_has_the_executor_that_queued_it() {
    let threads = Threads::builder(1).unpinned().build().unwrap();
    let answer = Rig::new("fcfs").block_on(async { threads.spawn(use_the_executor).await });
    assert_eq!(answer.unwrap(), 42);
    assert!(block_on(threads.spawn(Handle::try_current)).unwrap().is_none());
}

#[cfg(feature = "tokio")]
mod with_tokio {
    use futures::FutureExt;
    use quantime::spawn_blocking;
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn blocking_threads_have_the_executor() {
        for cores in [1, 2] {
            let executor = Executor::builder().unpinned().cores(cores).build().unwrap();
            let jobs = (0..4).map(|_| async {
                assert_eq!(spawn_blocking(use_the_executor).await.unwrap(), 42);
                assert_eq!(tokio::task::spawn_blocking(use_the_executor).await.unwrap(), 42);
            });
            executor.block_on(async { JoinSet::from_iter(jobs).join_all().await });
        }
    }

    #[test]
    fn beside_tokio_only_our_own_closures_have_the_executor() {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(1).max_blocking_threads(1).build().unwrap();
        runtime.block_on(async {
            let background = background(&ManualClock::new());
            let handle = background.handle();
            let from_a_job = handle.spawn(async { spawn_blocking(use_the_executor).await });
            assert_eq!(from_a_job.await.unwrap().unwrap(), 42);
            assert_eq!(handle.spawn_blocking(use_the_executor).await.unwrap(), 42);
            assert!(tokio::task::spawn_blocking(Handle::try_current).await.unwrap().is_none());

            let thread = std::thread::spawn(move || {
                handle.block_on(async { tokio::runtime::Handle::current().id() })
            });
            assert_eq!(thread.join().unwrap(), runtime.handle().id());
        });
    }

    #[test]
    fn any_thread_can_spawn_a_blocking_closure() {
        let background = background(&ManualClock::new());
        let mut set = JoinSet::new();
        set.spawn_blocking_on(use_the_executor, &background.handle());
        assert_eq!(block_on(set.join_all()), [42]);
    }

    #[test]
    fn tokios_functions_work_in_enter_and_block_on() {
        let background = Executor::builder().unpinned().start().unwrap();
        let handle = background.handle();
        let entered = handle.enter();
        let task = tokio::spawn(tokio::time::sleep(ms(1)).map(|()| 7));
        drop(entered);
        assert!(tokio::runtime::Handle::try_current().is_err());
        handle.block_on(async {
            assert_eq!(task.await.unwrap(), 7);
            tokio::time::sleep(ms(1)).await;
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
            assert_eq!(listener.accept().await.unwrap().1, client.local_addr().unwrap());
        });
    }
}
