//! The threads of a pool's cores, all but the first.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::task::Poll;
use std::{io, thread};

use crate::executor::{Parts, Runner};
use crate::remote::{Message, Shared};
use crate::runtime::host::Host;
use crate::thread_config::ThreadConfig;

/// Dropping it stops them, and waits until each has dropped its futures.
pub(crate) struct Workers {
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

impl Workers {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, running: Vec::new(), threads: Vec::new() }
    }

    pub(crate) fn start(&mut self, parts: Parts, config: &ThreadConfig) -> io::Result<()> {
        let ((running, has_stopped), (may_end, end)) = (mpsc::channel(), mpsc::channel());
        self.threads.push(config.spawn(&format!("quantime-{}", parts.index), move |config| {
            let shared = Arc::clone(&parts.shared);
            let index = parts.index;
            let run = || {
                // It is made first, so that a panic of the start hook cancels this core's tasks.
                let mut runner = Runner::new(parts);
                runner.may_block = false;
                let stopping = shared.stopping();
                config.with_hooks(move || {
                    runner.block_on(stopping);
                    drop(running);
                    // Until every core has stopped, a job there may use this one's sockets and timers.
                    runner.may_block = end.recv().unwrap_or(false);
                    drop(runner);
                });
            };
            if let Err(payload) = catch_unwind(AssertUnwindSafe(run)) {
                // A core whose start hook panicked never ran, so it has not marked itself.
                if let Some(team) = &shared.team {
                    team.set_absent(index, true);
                }
                shared.tell(0, Message::Panic(payload));
            }
        })?);
        self.running.push(Running { has_stopped, may_end });
        Ok(())
    }

    /// Waits until none polls any more, and then has them drop their futures.
    pub(crate) fn stop(&mut self) {
        self.shared.stop();
        self.running.iter().for_each(|worker| _ = worker.has_stopped.recv());
        self.running.drain(..).for_each(|worker| _ = worker.may_end.send(Host::may_block()));
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.stop();
        // Their panics have been caught and passed on.
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

impl Shared {
    /// Ends every [`stopping`](Self::stopping).
    pub(crate) fn stop(&self) {
        self.should_stop.store(true, Relaxed);
        self.inboxes.iter().for_each(|inbox| inbox.nudge());
    }

    /// The root future of a thread that only serves.
    pub(crate) fn stopping(&self) -> impl Future<Output = ()> {
        poll_fn(|_| if self.should_stop.load(Relaxed) { Poll::Ready(()) } else { Poll::Pending })
    }
}
