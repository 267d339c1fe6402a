//! Timing copies of a job.

use std::panic::resume_unwind;
use std::rc::Rc;
use std::time::Duration;

use super::rounds::no_work;
use crate::{BuildError, Executor, JoinHandle, checkpoint, job_times, spawn_local, yield_now};

/// Each copy is timed over at least this many turns, after half as many to warm up…
const TURNS: f64 = 4.0;
/// …and all copies together for at least this long.
const LEAST_SAMPLE: Duration = Duration::from_millis(3);

/// A job that resumes is taken to be warm again after this long.
const RECOVERY: Duration = Duration::from_millis(2);

pub(super) struct Sampler<J> {
    executor: Executor,
    quantum: Duration,
    job: Rc<J>,
    /// The seconds that one call took at the last look, by number of copies.
    costs: Vec<f64>,
    pub(super) spent: Duration,
}

fn service() -> Duration {
    job_times().expect("called from a job").cpu
}

/// The CPU time that `calls` take.
async fn repeat(job: &impl AsyncFn(usize), slot: usize, calls: u32) -> Duration {
    let start = service();
    for _ in 0..calls {
        job(slot).await;
        checkpoint().await;
    }
    service() - start
}

/// The output of a job. If the job panicked, so does the caller.
pub(super) async fn joined<T>(handle: JoinHandle<T>) -> T {
    handle.await.unwrap_or_else(|error| resume_unwind(error.into_panic()))
}

/// Runs `count` jobs to their ends, and adds up the times that they give.
fn total<F: Future<Output = Duration> + 'static>(
    executor: &Executor,
    count: usize,
    job: impl Fn(usize) -> F,
) -> Duration {
    executor.block_on(async {
        let mut total = Duration::ZERO;
        for handle in Vec::from_iter((0..count).map(|slot| spawn_local(job(slot)))) {
            total += joined(handle).await;
        }
        total
    })
}

impl<J: AsyncFn(usize) + 'static> Sampler<J> {
    pub(super) fn new(
        executor: Executor,
        quantum: Duration,
        job: Rc<J>,
    ) -> Result<Self, BuildError> {
        let mut sampler = Self { executor, quantum, job, costs: Vec::new(), spent: Duration::ZERO };
        // The first call may set things up, and a short one may be lost in the clock's grain.
        let cost = [1, 1, 1_000]
            .into_iter()
            .map(|calls| sampler.time(1, calls))
            .skip(1)
            .find(|&cost| cost > 0.0);
        sampler.costs = vec![cost.ok_or_else(no_work)?; 2];
        Ok(sampler)
    }

    /// The seconds that one copy loses on resuming, after another has run for the time `away`.
    pub(super) fn absence(&self, away: Duration) -> f64 {
        let calls = |span: Duration| (span.as_secs_f64() / self.costs[1]).ceil() as u32;
        let (job, recovery, away) = (Rc::clone(&self.job), calls(RECOVERY), calls(away));
        let spells = async move {
            let mut times = [0.0; 4];
            for (time, (slot, calls)) in
                times.iter_mut().zip([(0, recovery), (1, away), (0, recovery), (0, recovery)])
            {
                *time = repeat(&*job, slot, calls).await.as_secs_f64();
            }
            times[2] - times[3]
        };
        self.executor.block_on(async { joined(spawn_local(spells)).await })
    }

    /// The seconds that a call takes, among `count` copies.
    pub(super) fn sample(&mut self, count: usize) -> f64 {
        // Where copies thrash the cache, a first guess from one copy would make a sample far too long.
        let nearest = self.costs[self.costs.len() - 1];
        self.costs.resize(self.costs.len().max(count + 1), nearest);
        let span = (TURNS * self.quantum.as_secs_f64() * f64::from(count > 1))
            .max(LEAST_SAMPLE.as_secs_f64() / count as f64);
        self.costs[count] = self.time(count, (span / self.costs[count]).ceil() as u32).max(1e-9);
        self.costs[count]
    }

    /// The seconds of CPU time that a call takes, while `count` copies each make that many `calls`.
    fn time(&mut self, count: usize, calls: u32) -> f64 {
        let copy = |slot: usize| {
            let job = Rc::clone(&self.job);
            async move {
                repeat(&*job, slot, calls / 2).await;
                repeat(&*job, slot, calls).await
            }
        };
        let timed = total(&self.executor, count, copy);
        self.spent += timed.mul_f64(1.5);
        timed.as_secs_f64() / count as f64 / f64::from(calls)
    }
}

/// What a switch costs between jobs that touch no memory of their own.
pub(super) fn direct_switch(executor: &Executor) -> Duration {
    const JOBS: u32 = 8;
    const YIELDS: u32 = 2_000;
    let yielder = |_| async {
        for _ in 0..YIELDS {
            yield_now().await;
        }
        service()
    };
    let mut samples = [(); 11].map(|()| total(executor, JOBS as usize, yielder) / (JOBS * YIELDS));
    *samples.select_nth_unstable(5).1
}
