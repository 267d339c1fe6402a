//! Running a worker's loop as a future of tokio's. `driver/sharing.rs` has the protocol.

use std::future::poll_fn;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use tokio::runtime::{Handle, Runtime};

use crate::clock::Clock;
use crate::driver::{Alarm, Hooks, Stop, TokioRuntime};
use crate::entered;
use crate::shared::Shared;
use crate::thread_config::ThreadConfig;
use crate::worker::{Worker, with_current};

/// The runtime for one more worker: the `outer` one, or else a new one with the driver task on it.
pub(super) fn runtime_for(
    shared: &Arc<Shared>,
    outer: Option<&TokioRuntime>,
    threads: &ThreadConfig,
) -> io::Result<TokioRuntime> {
    let runtime = if let Some(outer) = outer {
        TokioRuntime::Beside(outer.handle().clone())
    } else {
        let executor = Arc::downgrade(shared);
        let hooks = Hooks {
            on_blocking_thread: move || entered::enter_until_exit(&executor),
            around_park: shared.pool.is_some().then_some([before_park, after_park]),
        };
        let runtime = TokioRuntime::inside(threads.clone(), hooks)?;
        runtime.spawn(driver_task());
        TokioRuntime::Inside(runtime)
    };
    shared.tokio.get_or_init(|| runtime.handle().clone());
    Ok(runtime)
}

/// To its pool, a worker is idle only once tokio's own tasks have nothing to do either.
fn before_park() {
    with_current(|worker| {
        worker.filter(|worker| worker.driver().is_asleep()).map(Worker::begin_idle)
    });
}

fn after_park() {
    with_current(|worker| worker.map(Worker::end_idle));
}

/// Runs the loop once, beside tokio.
pub(super) fn run_beside(worker: &Worker, handle: &Handle) -> Stop {
    worker.driver().resume_beside();
    // Each `block_on` brings a fresh budget, without which `consume_budget` would never yield.
    handle.block_on(async {
        let stop = worker.run();
        // Today tokio defers no waker here. If it did, it would forget that when this returns.
        worker.driver().marker().flush().await;
        stop
    })
}

/// What a runtime of our own blocks on. `waker` is for `future`.
pub(super) async fn root<F: Future>(
    worker: &Worker,
    mut future: Pin<&mut F>,
    waker: &Waker,
) -> F::Output {
    let mut is_first_poll = true;
    let outcome = poll_fn(|cx| {
        if !worker.driver().claim_for_root(cx.waker(), is_first_poll) {
            return Poll::Pending;
        }
        worker.borrow_thread(|| {
            // After the first poll, the driver task wakes the root only when the future is next.
            let mut stop =
                if std::mem::take(&mut is_first_poll) { worker.run() } else { Stop::Root };
            while let Stop::Root = stop {
                match catch_unwind(AssertUnwindSafe(|| worker.poll_root(future.as_mut(), waker))) {
                    Ok(Poll::Pending) => stop = worker.run(),
                    Ok(Poll::Ready(output)) => return Poll::Ready(Ok(output)),
                    Err(payload) => return Poll::Ready(Err(payload)),
                }
            }
            worker.driver().pass_to_task(stop, cx.waker());
            Poll::Pending
        })
    })
    .await;
    // tokio forgets deferred wakers when its `block_on` returns or unwinds.
    if worker.with_scheduler(|scheduler| scheduler.any_task()) {
        worker.driver().marker().flush().await;
    }
    outcome.unwrap_or_else(|payload| resume_unwind(payload))
}

/// Runs a preemptive worker until `future` is done. The loop runs outside the runtime's `block_on`, since
/// inside it `tokio::task::block_in_place` would panic, and the driver task only sleeps for it.
pub(super) fn run_outside<F: Future>(
    worker: &Worker,
    runtime: &Runtime,
    mut future: Pin<&mut F>,
    waker: &Waker,
) -> F::Output {
    // Even an empty `block_on` panics inside another runtime, as this one must.
    runtime.block_on(async {});
    loop {
        let run = || loop {
            match worker.run() {
                Stop::Root => {
                    if let Poll::Ready(output) = worker.poll_root(future.as_mut(), waker) {
                        return Ok(output);
                    }
                }
                stop => return Err(stop),
            }
        };
        // A handle's `block_on` gives tokio's budget, and allows `block_in_place`.
        let mut stop = match runtime.handle().block_on(async { worker.borrow_thread(run) }) {
            Ok(output) => return output,
            Err(stop) => Some(stop),
        };
        runtime.block_on(poll_fn(|cx| {
            let is_ours = worker.driver().claim_for_root(cx.waker(), stop.is_some());
            match stop.take() {
                Some(stop) => worker.driver().pass_to_task(stop, cx.waker()),
                None if is_ours => return Poll::Ready(()),
                None => {}
            }
            Poll::Pending
        }));
    }
}

async fn driver_task() {
    poll_fn(|cx| {
        Poll::Ready(with_current(|worker| {
            worker.map(|worker| worker.driver().set_task(cx.waker()))
        }))
    })
    .await;
    // The root may have yielded to the driver before there was a waker to defer.
    tokio::task::yield_now().await;
    let mut alarm = Alarm::default();
    poll_fn(|cx| {
        with_current(|worker| {
            let Some(worker) = worker else { return };
            let task = cx.waker();
            worker.driver().poll_task(task, || {
                worker.borrow_thread(|| run_until_tokio_is_due(worker, &mut alarm, task))
            });
        });
        Poll::Pending
    })
    .await
}

/// Runs the loop. It gives [`Stop::Idle`] only once `task` will be woken when there is work.
fn run_until_tokio_is_due(worker: &Worker, alarm: &mut Alarm, task: &Waker) -> Stop {
    let inbox = worker.shared().inboxes.of(worker.index());
    loop {
        let stop = match worker.shared().is_preemptive {
            false => worker.run(),
            true if worker.has_work() => Stop::Root,
            true => Stop::Idle,
        };
        match stop {
            Stop::Idle if worker.needs_attention() => continue,
            Stop::Idle => {}
            stop => return stop,
        }
        match (&worker.shared().clock, worker.first_deadline()) {
            // An injected clock jumps to the next timer, but not past a task that only yielded.
            (Clock::Manual(_), Some(_)) if worker.driver().marker().mark() => return Stop::Driver,
            (Clock::Manual(_), Some(_)) => worker.park(),
            (_, Some(deadline))
                if alarm.poll(deadline, &mut Context::from_waker(task)).is_ready() =>
            {
                worker.alarm_rang()
            }
            _ if inbox.watch(task) => return Stop::Idle,
            _ => inbox.unwatch(),
        }
    }
}
