//! Sending a run's requests on schedule.
//!
//! 1. The calling thread spawns each request at its time. It is no thread of the runtime's, so a
//!    long poll delays no arrival.
//! 2. A request writes the time of its answer to a slot of its own. It takes no lock and wakes nobody.
//! 3. Each request holds a sender of one channel, which carries only panics. So the channel closes
//!    when the last request has ended.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use quantime_load::{Arrival, Pacer};

use super::error::BenchError;
use super::handler::Handler;
use super::server::Server;
use crate::raw_task::panic_message;

const LONGEST_STOP: Duration = Duration::from_secs(5);

/// Both times count from the request's scheduled arrival.
#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    pub(super) send_delay: Duration,
    pub(super) response: Duration,
}

/// Gives a timing for each of the `arrivals`, which index the `handlers`, and stops the server.
/// `stage` says in an error what was running, such as "under tokio".
pub(super) fn drive(
    server: Server,
    stage: String,
    handlers: &[Handler],
    arrivals: &[Arrival<usize>],
    time_limit: Duration,
    has_spare_core: bool,
) -> Result<Vec<Timing>, BenchError> {
    let slots: Arc<[OnceLock<Timing>]> = arrivals.iter().map(|_| OnceLock::new()).collect();
    let (sender, panics) = mpsc::channel();
    let start = Instant::now();
    let pacer = Pacer::new(|| start.elapsed(), has_spare_core);
    let pause = |sleep: Duration| {
        // A wait of zero would still back off, and yield the thread.
        let panic =
            if sleep.is_zero() { panics.try_recv().ok() } else { panics.recv_timeout(sleep).ok() };
        if panic.is_some() || start.elapsed() >= time_limit { Err(panic) } else { Ok(()) }
    };
    let sent = arrivals.iter().enumerate().try_for_each(|(index, &Arrival { at, request })| {
        let send_delay = pacer.wait_until(at, pause)?;
        let (handler, slots, sender) = (handlers[request].clone(), slots.clone(), sender.clone());
        server.spawn(handler.route, async move {
            match AssertUnwindSafe(handler.call()).catch_unwind().await {
                Ok(()) => {
                    _ = slots[index].set(Timing { send_delay, response: start.elapsed() - at })
                }
                Err(payload) => drop(sender.send((handler.route, payload))),
            }
        });
        Ok(())
    });
    drop(sender);
    let time_left = time_limit.saturating_sub(start.elapsed());
    let panic = sent.err().flatten().or_else(|| panics.recv_timeout(time_left).ok());

    // The slots are read first, so that an answer during the stop does not count.
    let timings = Vec::from_iter(slots.iter().map_while(|slot| slot.get().copied()));
    let has_stopped = server.stop(time_limit.min(LONGEST_STOP))?;
    if let Some((route, payload)) = panic {
        let message = panic_message(&*payload).unwrap_or("no message").to_owned();
        return Err(BenchError::Panicked { route, stage, message });
    }
    if let Some(unanswered) = arrivals.get(timings.len()) {
        let route = handlers[unanswered.request].route;
        return Err(BenchError::Unanswered { route, stage, limit: time_limit });
    }
    if has_stopped { Ok(timings) } else { Err(BenchError::StillRunning { stage }) }
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::super::contender::Contender;
    use super::*;

    #[test]
    fn the_time_limit_ends_a_run_whose_handler_never_returns() {
        let lock = Arc::new(Mutex::new(()));
        let _held = lock.lock();
        let wanted = Arc::clone(&lock);
        let handlers = [
            Handler::new("/pending", 1.0, std::future::pending::<()>),
            Handler::new("/blocked", 1.0, move || {
                drop(wanted.lock());
                async {}
            }),
        ];
        let limit = Duration::from_millis(50);
        for contender in [Contender::tokio(), Contender::cooperative("auto")] {
            for (request, route) in ["/pending", "/blocked"].into_iter().enumerate() {
                let arrivals = [Arrival { at: Duration::ZERO, request }];
                let (server, stage) = (contender.start(1).unwrap(), contender.to_string());
                let error = drive(server, stage.clone(), &handlers, &arrivals, limit, false);
                assert_eq!(error.unwrap_err(), BenchError::Unanswered { route, stage, limit });
            }
        }
    }
}
