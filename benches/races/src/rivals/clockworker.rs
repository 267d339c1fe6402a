//! clockworker, with one queue, on the lightest of hosts: a `block_on` with no I/O to poll.

use std::future::poll_fn;
use std::pin::pin;
use std::rc::{Rc, Weak};
use std::sync::mpsc;
use std::task::Poll;
use std::time::Duration;

use futures_lite::future::{Boxed, block_on};
use quantime_cli::harness::{Outcome, Placement, Plan, PlannedJob, Runtime, TimeBase, Work, drive};
use send_wrapper::SendWrapper;

const QUEUE: u8 = 0;

/// It is weak because jobs hold it, and those that an overloaded run leaves must still be freed.
struct Spawner(SendWrapper<Weak<clockworker::Executor<u8>>>);

/// 0.1.1 panics if one task spawns another, so arrivals wait here for the slice to end.
/// That delays none of them: it looks for new tasks only between slices.
struct Inbox(mpsc::Sender<Boxed<()>>);

pub fn run_fifo(
    slice: Duration,
    plan: &Plan,
    work: &Work,
    placement: &Placement,
) -> Result<Outcome, String> {
    // A slice is the lesser of the two times.
    let executor = clockworker::ExecutorBuilder::new()
        .with_queue(QUEUE, 1)
        .with_sched_latency(slice)
        .with_driver_yield(slice)
        .build()?;
    let spawner = Spawner(SendWrapper::new(Rc::downgrade(&executor)));
    let race = drive(spawner, plan, work, TimeBase::Server, placement);
    Ok(block_on(executor.run_until(race)))
}

impl Runtime for Spawner {
    fn spawn(&self, _planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        let executor = self.0.upgrade().expect("the executor outlives the run");
        executor.queue(QUEUE).expect("it was built with this queue").spawn_detached(job);
    }

    fn between_steps(&self, _steps: u64) -> impl Future<Output = ()> + Send {
        clockworker::yield_maybe()
    }
}

pub fn run_las(
    slice: Duration,
    plan: &Plan,
    work: &Work,
    placement: &Placement,
) -> Result<Outcome, String> {
    let executor = clockworker_las::ExecutorBuilder::new()
        .with_queue(QUEUE, 1, clockworker_las::LAS::new())
        .with_sched_latency(slice)
        .with_min_slice(slice)
        .with_driver_yield(slice)
        .build()?;
    let queue = executor.queue(QUEUE).expect("it was built with this queue");
    let (inbox, arrivals) = mpsc::channel();
    let mut race = pin!(drive(Inbox(inbox), plan, work, TimeBase::Server, placement));
    let mut slices = pin!(executor.run());
    block_on(poll_fn(|cx| {
        if let Poll::Ready(outcome) = race.as_mut().poll(cx) {
            return Poll::Ready(Ok(outcome));
        }
        arrivals.try_iter().for_each(|job| drop(queue.spawn(job)));
        // It runs one slice, and wakes itself for the next.
        slices.as_mut().poll(cx).map(|()| Err("it stopped before the jobs were done".to_owned()))
    }))
}

impl Runtime for Inbox {
    fn spawn(&self, _planned: &PlannedJob, job: impl Future<Output = ()> + Send + 'static) {
        self.0.send(Box::pin(job)).expect("the inbox outlives the run");
    }

    fn between_steps(&self, _steps: u64) -> impl Future<Output = ()> + Send {
        clockworker_las::yield_maybe()
    }
}
