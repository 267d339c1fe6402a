//! The threads of a pool's cores, all but the first.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::task::Poll;
use std::{io, thread};

use crate::executor::{Parts, Runner};
use crate::pinning::spawn_thread;
use crate::remote::{Message, Shared};

/// Dropping it stops them, and waits until each has dropped its futures.
pub(crate) struct Workers {
    shared: Arc<Shared>,
    all: Vec<Worker>,
}

struct Worker {
    thread: thread::JoinHandle<()>,
    /// It closes when the worker has left its run loop.
    has_stopped: mpsc::Receiver<()>,
    /// Closing it lets the worker drop its futures and its drivers.
    may_end: mpsc::Sender<()>,
}

impl Workers {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, all: Vec::new() }
    }

    pub(crate) fn start(&mut self, parts: Parts) -> io::Result<()> {
        let ((running, has_stopped), (may_end, end)) = (mpsc::channel(), mpsc::channel());
        let thread = spawn_thread(&format!("quantime-{}", parts.index), move || {
            let shared = Arc::clone(&parts.shared);
            let run = || {
                let runner = Runner::new(parts);
                let until_stopped = AssertUnwindSafe(|| runner.block_on(shared.stopping()));
                if let Err(payload) = catch_unwind(until_stopped) {
                    shared.tell(0, Message::Panic(payload));
                }
                drop(running);
                // A job on a core that still runs may use this one's sockets and timers.
                let _closed = end.recv();
            };
            // The policy may panic as it hears of its first class.
            if let Err(payload) = catch_unwind(AssertUnwindSafe(run)) {
                shared.tell(0, Message::Panic(payload));
            }
        })?;
        self.all.push(Worker { thread, has_stopped, may_end });
        Ok(())
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.shared.stop();
        for worker in &self.all {
            let _closed = worker.has_stopped.recv();
        }
        let threads = self.all.drain(..).map(|Worker { thread, may_end, .. }| {
            drop(may_end);
            thread
        });
        for thread in Vec::from_iter(threads) {
            // Its panics have been caught and reported.
            let _ = thread.join();
        }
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
