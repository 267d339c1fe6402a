//! The threads of a pool's workers, all but the first.

use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::{Arc, mpsc};
use std::{io, thread};

use super::runner::{Parts, Runner};
use crate::driver::TokioRuntime;
use crate::message::Message;
use crate::shared::Shared;
use crate::thread_config::ThreadConfig;

/// Dropping it stops them, and waits until each has dropped its futures.
pub(super) struct WorkerThreads {
    shared: Arc<Shared>,
    running: Vec<Running>,
    threads: Vec<thread::JoinHandle<()>>,
}

struct Running {
    /// It closes when the worker has left its run loop.
    has_stopped: mpsc::Receiver<()>,
    /// Lets the worker drop its futures and its drivers, and says whether that may block.
    may_end: mpsc::Sender<bool>,
}

impl WorkerThreads {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, running: Vec::new(), threads: Vec::new() }
    }

    pub(super) fn start(&mut self, parts: Parts, config: &ThreadConfig) -> io::Result<()> {
        let ((running, has_stopped), (may_end, end)) = (mpsc::channel(), mpsc::channel());
        self.threads.push(config.spawn(&format!("quantime-{}", parts.index), move |config| {
            let shared = Arc::clone(&parts.shared);
            let index = parts.index;
            let run = || {
                // It is made first, so that a panic of the start hook cancels this worker's tasks.
                let mut runner = Runner::new(parts);
                runner.may_block = false;
                let stopped = shared.stopped();
                config.with_hooks(move || {
                    runner.block_on(Location::caller(), stopped);
                    drop(running);
                    // Until every worker has stopped, a job there may use this one's sockets and timers.
                    runner.may_block = end.recv().unwrap_or(false);
                    drop(runner);
                });
            };
            if let Err(payload) = catch_unwind(AssertUnwindSafe(run)) {
                // A worker whose start hook panicked never ran, so it has not marked itself.
                shared.set_absent(index, true);
                shared.inboxes.tell(0, Message::Panic(payload));
            }
        })?);
        self.running.push(Running { has_stopped, may_end });
        Ok(())
    }

    /// Waits until none polls any more, and then has them drop their futures.
    pub(super) fn stop(&mut self) {
        self.shared.stop();
        self.running.iter().for_each(|worker| _ = worker.has_stopped.recv());
        self.running
            .drain(..)
            .for_each(|worker| _ = worker.may_end.send(TokioRuntime::may_block()));
    }
}

impl Drop for WorkerThreads {
    fn drop(&mut self) {
        self.stop();
        // Their panics have been caught and passed on.
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}
