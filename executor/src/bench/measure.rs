//! What a handler takes when it has a runtime to itself.

use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quantime_load::Arrival;

use super::driver::drive;
use super::error::BenchError;
use super::handler::Handler;
use super::server::Server;
use crate::sys::thread_cpu_time;

const BUDGET: Duration = Duration::from_millis(200);
const LEAST_CALLS: usize = 5;
const MOST_CALLS: usize = 1_000;

#[derive(Debug)]
pub(super) struct Cost {
    /// The mean CPU time of a call, with that of the tasks and blocking closures that it spawns.
    pub(super) cpu: Duration,
    /// The median time from a call to its answer, with its waits for timers and sockets.
    pub(super) response: Duration,
}

pub(super) fn alone(handler: &Handler, time_limit: Duration) -> Result<Cost, BenchError> {
    // The first call may set things up, so its cost is thrown away.
    measure(handler, 1, Duration::ZERO, time_limit)?;
    measure(handler, LEAST_CALLS, BUDGET.min(time_limit / 2), time_limit)
}

/// Calls `handler` on a new runtime, and adds up the CPU time of all its threads as they end.
fn measure(
    handler: &Handler,
    least_calls: usize,
    budget: Duration,
    time_limit: Duration,
) -> Result<Cost, BenchError> {
    let cpu = Arc::new(Mutex::new(Duration::ZERO));
    let server = Server::tokio(1, {
        let cpu = Arc::clone(&cpu);
        move || *cpu.lock() += thread_cpu_time().unwrap_or_default()
    })?;
    // All the calls are one request.
    let (sender, times) = mpsc::channel();
    let once = handler.clone();
    let calls = move || time_calls(once.clone(), least_calls, budget, sender.clone());
    let calls = Handler::new(handler.route, 1.0, calls);
    let arrival = Arrival { at: Duration::ZERO, request: 0 };
    let stage = "while it was measured alone".to_owned();
    drive(server, stage, &[calls], &[arrival], time_limit, false)?;

    let mut times = Vec::from_iter(times.try_iter());
    times.sort_unstable();
    // Where threads have no CPU clock, elapsed time is the nearest thing.
    let total = if thread_cpu_time().is_some() { *cpu.lock() } else { times.iter().sum() };
    Ok(Cost { cpu: total / times.len() as u32, response: times[times.len() / 2] })
}

async fn time_calls(handler: Handler, least: usize, budget: Duration, times: Sender<Duration>) {
    let start = Instant::now();
    for _ in (0..MOST_CALLS).take_while(|&calls| calls < least || start.elapsed() < budget) {
        let called = Instant::now();
        handler.call().await;
        _ = times.send(called.elapsed());
        // This renews tokio's budget, and runs the tasks that the handler has left behind.
        tokio::task::yield_now().await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WORK: Duration = Duration::from_millis(3);

    fn compute() {
        let start = Instant::now();
        let clock = || thread_cpu_time().unwrap_or_else(|| start.elapsed());
        let end = clock() + WORK;
        while clock() < end {}
    }

    #[test]
    fn work_counts_wherever_in_the_runtime_it_is_done() {
        for handler in [
            Handler::new("inline", 1.0, async || compute()),
            Handler::new("task", 1.0, || tokio::spawn(async { compute() })),
            Handler::new("blocking", 1.0, || tokio::task::spawn_blocking(compute)),
        ] {
            let cost = alone(&handler, Duration::from_secs(600)).unwrap();
            assert!(cost.cpu >= WORK && cost.response >= WORK, "{handler:?}: {cost:?}");
        }
    }
}
