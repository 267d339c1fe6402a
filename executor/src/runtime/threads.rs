//! The home threads of a pool's cores, all but the first.

use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::{Arc, mpsc};
use std::{io, thread};

use crate::message::Message;
use crate::thread::{Crew, Home};
use crate::thread_config::ThreadConfig;

/// Dropping it stops them, and waits until each has dropped its futures.
pub(super) struct HomeThreads {
    crew: Arc<Crew>,
    running: Vec<Running>,
    threads: Vec<thread::JoinHandle<()>>,
}

/// Nothing is sent on either channel.
struct Running {
    /// It closes when the core has left its run loop.
    has_stopped: mpsc::Receiver<()>,
    /// Closing it lets the core drop its futures.
    _may_end: mpsc::Sender<()>,
}

impl HomeThreads {
    pub(super) fn new(crew: Arc<Crew>) -> Self {
        Self { crew, running: Vec::new(), threads: Vec::new() }
    }

    pub(super) fn start(&mut self, index: usize, config: &ThreadConfig) -> io::Result<()> {
        let ((running, has_stopped), (_may_end, end)) = (mpsc::channel(), mpsc::channel());
        let crew = Arc::clone(&self.crew);
        self.threads.push(config.spawn(&format!("quantime-{index}"), move |config| {
            let shared = Arc::clone(&crew.shared);
            let run = || {
                // It is made first, so that a panic of the start hook cancels this core's tasks.
                let (home, stopped) = (Home::new(crew, index), shared.stopped());
                config.with_hooks(move || {
                    home.block_on(Location::caller(), stopped);
                    drop(running);
                    let _ = end.recv();
                    drop(home);
                });
            };
            if let Err(payload) = catch_unwind(AssertUnwindSafe(run)) {
                shared.inboxes.tell(0, Message::Panic(payload));
            }
        })?);
        self.running.push(Running { has_stopped, _may_end });
        Ok(())
    }

    /// Waits until none polls any more, and then has them drop their futures.
    pub(super) fn stop(&mut self) {
        self.crew.shared.stop();
        self.running.iter().for_each(|core| _ = core.has_stopped.recv());
        self.running.clear();
    }
}

impl Drop for HomeThreads {
    fn drop(&mut self) {
        self.stop();
        // Their panics have been caught and passed on.
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}
