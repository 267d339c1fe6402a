//! The thread that releases arrivals in wall time.

use std::ops::Range;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::placement::Placement;
use super::plan::Plan;
use super::server_clock::WallClock;

/// A sleep can overshoot by about this much, so the last of a wait is spun.
const SPIN: Duration = Duration::from_micros(500);

pub struct Generator {
    /// Nothing is sent: closing it ends the thread's sleep.
    running: Sender<()>,
    thread: JoinHandle<()>,
}

impl Generator {
    pub fn start(
        plan: &Plan,
        clock: WallClock,
        placement: &Placement,
        launch: impl Fn(Range<usize>) + Send + 'static,
    ) -> Self {
        let (running, stopped) = mpsc::channel();
        let (plan, placement) = (plan.clone(), placement.clone());
        let thread = thread::spawn(move || {
            generate(&plan, &clock, placement.pin_generator(), &stopped, launch);
        });
        Self { running, thread }
    }

    pub fn stop(self) {
        drop(self.running);
        self.thread.join().expect("the generator does not panic");
    }
}

/// Calls `launch` for each job at its time, until `stopped` closes. It spins only if it has a core to itself.
fn generate(
    plan: &Plan,
    clock: &WallClock,
    may_spin: bool,
    stopped: &Receiver<()>,
    launch: impl Fn(Range<usize>),
) {
    for (index, job) in plan.jobs.iter().enumerate() {
        let wait = Duration::from(job.arrival - clock.read());
        let sleep = if may_spin { wait.saturating_sub(SPIN) } else { wait };
        if stopped.recv_timeout(sleep) == Err(RecvTimeoutError::Disconnected) {
            return;
        }
        while clock.read() < job.arrival {
            std::hint::spin_loop();
        }
        launch(index..index + 1);
    }
}
