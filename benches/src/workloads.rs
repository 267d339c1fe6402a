//! Each workload does a given number of operations, and returns the time that they took.

use std::cell::Cell;
use std::future::poll_fn;
use std::hint::black_box;
use std::pin::pin;
use std::sync::mpsc;
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use futures::channel::{mpsc as channel, oneshot};
use futures::{StreamExt, poll};

use crate::contenders::{Contender, Quantime, Runtime};

pub(crate) const BATCH: u64 = 1_000;

async fn timed(work: impl Future<Output = ()>) -> Duration {
    let start = Instant::now();
    work.await;
    start.elapsed()
}

/// Spawns a batch of tasks, then awaits each in order.
pub(crate) fn spawn_join(executor: &impl Contender, operations: u64) -> Duration {
    let mut handles = Vec::with_capacity(BATCH as usize);
    executor.block_on(timed(async {
        for _ in 0..operations / BATCH {
            handles.extend((0..BATCH).map(|index| executor.spawn(async move { index })));
            for handle in handles.drain(..) {
                black_box(handle.await);
            }
        }
    }))
}

thread_local! {
    static POLLS_LEFT: Cell<u64> = const { Cell::new(0) };
    static WINDOW: Cell<[Option<Instant>; 2]> = const { Cell::new([None; 2]) };
}

/// `tasks` tasks wake themselves. Spawning, a first round and joining are not timed.
pub(crate) fn switch(executor: &impl Contender, tasks: u64, operations: u64) -> Duration {
    POLLS_LEFT.set(tasks + operations + 1);
    let spinner = move || {
        poll_fn(move |cx| {
            let Some(left) = POLLS_LEFT.get().checked_sub(1) else { return Poll::Ready(()) };
            POLLS_LEFT.set(left);
            if left == operations || left == 0 {
                WINDOW.set([WINDOW.get()[1], Some(Instant::now())]);
            }
            cx.waker().wake_by_ref();
            Poll::Pending
        })
    };
    executor.block_on(async {
        let handles: Vec<_> = (0..tasks).map(|_| executor.spawn(spinner())).collect();
        for handle in handles {
            handle.await;
        }
    });
    let [start, end] = WINDOW.take().map(|edge| edge.expect("both edges were passed"));
    end - start
}

/// One job calls `checkpoint` in a loop.
pub(crate) fn checkpoint(executor: &Quantime, operations: u64) -> Duration {
    executor.block_on(async {
        let job = timed(async move {
            for _ in 0..operations {
                quantime::checkpoint().await;
            }
        });
        executor.spawn(job).await
    })
}

/// The floor under `checkpoint`.
pub(crate) fn counter_read(operations: u64) -> Duration {
    let clock = quanta::Clock::new();
    let start = Instant::now();
    for _ in 0..operations {
        black_box(clock.raw());
    }
    start.elapsed()
}

/// Another thread spawns tasks as fast as it can, until the last has run.
pub(crate) fn remote_spawn(executor: &impl Runtime, operations: u64) -> Duration {
    let spawn = executor.remote_spawner();
    // Each task holds a sender, so the channel closes when all have run.
    let (alive, mut all_done) = channel::unbounded::<()>();
    let hold = |alive: channel::UnboundedSender<()>| async move { drop(alive) };
    thread::scope(|scope| {
        scope.spawn(move || (0..operations).for_each(|_| spawn(hold(alive.clone()))));
        executor.block_on(timed(async { assert_eq!(all_done.next().await, None) }))
    })
}

/// A round trip: another thread wakes a task, and spins until the task has answered.
pub(crate) fn remote_wake(executor: &impl Contender, operations: u64) -> Duration {
    let (ask, asked) = mpsc::channel::<oneshot::Sender<()>>();
    let task = timed(async move {
        for _ in 0..operations {
            let (wake, mut woken) = oneshot::channel();
            assert!(poll!(&mut woken).is_pending());
            ask.send(wake).expect("the thread is listening");
            // Even if the answer is here already, go through the executor as its wake must.
            futures::pending!();
            woken.await.expect("the thread answers");
        }
    });
    thread::scope(|scope| {
        scope.spawn(move || {
            loop {
                match asked.try_recv() {
                    Ok(wake) => wake.send(()).expect("the task is waiting"),
                    Err(mpsc::TryRecvError::Empty) => std::hint::spin_loop(),
                    Err(mpsc::TryRecvError::Disconnected) => return,
                }
            }
        });
        executor.block_on(async { executor.spawn(task).await })
    })
}

/// Sets a timer and cancels it, as a timeout that is met does, while a batch of others wait.
pub(crate) fn timer_set_cancel<R: Runtime>(executor: &R, operations: u64) -> Duration {
    const FAR: Duration = Duration::from_secs(60);
    executor.block_on(async {
        let mut others: Vec<_> = (0..BATCH).map(|_| Box::pin(R::sleep(FAR))).collect();
        for other in &mut others {
            assert!(poll!(other).is_pending());
        }
        timed(async {
            for _ in 0..operations {
                assert!(poll!(pin!(R::sleep(FAR))).is_pending());
            }
        })
        .await
    })
}

/// How long a sleep of 200 µs takes on an idle executor.
pub(crate) fn short_sleep<R: Runtime>(executor: &R, operations: u64) -> Duration {
    executor.block_on(timed(async {
        for _ in 0..operations {
            R::sleep(Duration::from_micros(200)).await;
        }
    }))
}
