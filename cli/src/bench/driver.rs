//! The futures of a run, which are the same on every runtime.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::clients::Clients;
use super::generator::Generator;
use super::ledger::{Outcome, Started};
use super::placement::Placement;
use super::plan::Plan;
use super::pooled;
use super::run::Run;
use super::runtime::Runtime;
use super::time_base::TimeBase;
use super::work::Work;

struct Driver<R> {
    runtime: R,
    clients: Clients,
    time_base: TimeBase,
    /// Only the executor's thread locks it. The lock makes jobs `Send`, as `tokio::spawn` needs.
    run: Mutex<Run>,
}

/// A job from its spawn. It tells the run if it is dropped unfinished, even before its first poll.
struct Admitted<R> {
    driver: Arc<Driver<R>>,
    index: usize,
    started: Option<Started>,
    is_over: bool,
}

impl<R> Drop for Admitted<R> {
    fn drop(&mut self) {
        if !self.is_over {
            self.driver.run.lock().abandon(self.index, self.started.take());
        }
    }
}

impl<R: Runtime> Admitted<R> {
    async fn run(mut self) {
        let driver = &self.driver;
        self.started = driver.run.lock().start(self.index);
        let mut steps = 0;
        while let Some(job) = self.started.take() {
            let (arrivals, now) = {
                let mut run = driver.run.lock();
                self.started = run.step(job);
                (run.take_arrivals(), run.now())
            };
            driver.clients.give_up(now);
            // In server time the running job spawns arrivals, so every runtime sees them at once.
            if driver.time_base == TimeBase::Server {
                driver.launch(arrivals);
            }
            steps += 1;
            if self.started.is_some() {
                driver.runtime.between_steps(steps).await;
            }
        }
        self.is_over = true;
    }
}

/// The root future of one run.
pub async fn drive(
    runtime: impl Runtime,
    plan: &Plan,
    work: &Work,
    time_base: TimeBase,
    placement: &Placement,
) -> Outcome {
    if plan.cores > 1 {
        return pooled::drive(runtime, plan, work, time_base, placement).await;
    }
    let driver = Arc::new(Driver {
        runtime,
        clients: Clients::new(plan),
        time_base,
        run: Mutex::new(Run::new(plan, work, time_base)),
    });
    let generator = (time_base == TimeBase::Wall).then(|| {
        let (clock, driver) = (driver.run.lock().wall_clock(), Arc::clone(&driver));
        Generator::start(plan, clock, placement, move |jobs| driver.launch(jobs))
    });
    while let Some(arrivals) = poll_fn(|cx| driver.run.lock().poll_idle(cx)).await {
        driver.launch(arrivals);
    }
    if let Some(generator) = generator {
        generator.stop();
    }
    let refused = driver.clients.refused();
    driver.run.lock().outcome(&refused)
}

impl<R: Runtime> Driver<R> {
    fn launch(self: &Arc<Self>, jobs: Range<usize>) {
        for index in jobs {
            let job = Admitted { driver: Arc::clone(self), index, started: None, is_over: false };
            self.clients.send(&self.runtime, index, job.run());
        }
    }
}
