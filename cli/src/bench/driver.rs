//! The futures of a run, which are the same on every runtime.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

use super::TimeBase;
use super::contender::Placement;
use super::run::{Outcome, Plan, Run};
use super::server_clock::WallClock;
use super::work::Work;

/// A sleep can overshoot by about this much, so the last of a wait is spun.
const SPIN: Duration = Duration::from_micros(500);

/// What differs between runtimes.
pub trait Runtime: Send + Sync + 'static {
    /// Starts a job, from any thread.
    fn spawn(&self, job: impl Future<Output = ()> + Send + 'static);

    /// What a job awaits when it has done `steps` steps and has more to do.
    fn between_steps(&self, steps: u64) -> impl Future<Output = ()> + Send;
}

struct Driver<R> {
    runtime: R,
    time_base: TimeBase,
    /// Only the executor's thread locks it. The lock makes jobs `Send`, as `tokio::spawn` needs.
    run: Mutex<Run>,
}

/// The root future of one run.
pub async fn drive(
    runtime: impl Runtime,
    plan: &Plan,
    work: &Work,
    time_base: TimeBase,
    placement: &Placement,
) -> Outcome {
    let (running, stopped) = mpsc::channel::<()>();
    let driver =
        Arc::new(Driver { runtime, time_base, run: Mutex::new(Run::new(plan, work, time_base)) });
    let generator = (time_base == TimeBase::Wall).then(|| {
        let (driver, plan, placement) = (Arc::clone(&driver), plan.clone(), *placement);
        let clock = driver.run.lock().wall_clock();
        thread::spawn(move || driver.generate(&plan, &clock, placement.pin_generator(), &stopped))
    });
    while let Some(arrivals) = poll_fn(|cx| driver.run.lock().poll_idle(cx)).await {
        driver.launch(arrivals);
    }
    drop(running);
    if let Some(generator) = generator {
        generator.join().expect("the generator does not panic");
    }
    driver.run.lock().outcome()
}

impl<R: Runtime> Driver<R> {
    fn launch(self: &Arc<Self>, jobs: Range<usize>) {
        for index in jobs {
            self.runtime.spawn(Arc::clone(self).job(index));
        }
    }

    async fn job(self: Arc<Self>, index: usize) {
        let mut started = self.run.lock().start(index);
        let mut steps = 0;
        while let Some(job) = started {
            let arrivals = {
                let mut run = self.run.lock();
                started = run.step(job);
                run.take_arrivals()
            };
            // In server time the running job spawns arrivals, so every runtime sees them at once.
            if self.time_base == TimeBase::Server {
                self.launch(arrivals);
            }
            steps += 1;
            if started.is_some() {
                self.runtime.between_steps(steps).await;
            }
        }
    }

    /// Spawns each job at its time, until `stopped` closes. It spins only if it has a core to itself.
    fn generate(
        self: &Arc<Self>,
        plan: &Plan,
        clock: &WallClock,
        may_spin: bool,
        stopped: &Receiver<()>,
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
            self.launch(index..index + 1);
        }
    }
}
