//! A policy of your own: the job with the smallest size hint runs first.

use std::collections::BTreeMap;
use std::error::Error;
use std::time::Duration;

use quantime::policy::{Cause, JobId, JobState, Nanos, Policy, Turn};
use quantime::{Executor, Job};

#[derive(Clone, Default)]
struct SmallestFirst {
    queue: BTreeMap<(Nanos, u64), JobId>,
}

/// Jobs with no hint go last, and equal hints go by arrival.
fn rank(job: &JobState) -> (Nanos, u64) {
    (job.size.unwrap_or(Nanos::MAX), job.order)
}

impl Policy for SmallestFirst {
    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        self.queue.insert(rank(job), job.id);
    }

    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        self.queue.pop_first().map(|(_, job)| Turn::unlimited(job))
    }

    fn remove(&mut self, job: &JobState) {
        self.queue.remove(&rank(job));
    }

    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        rank(newcomer) < rank(running)
    }

    /// Only a pool of several cores needs this.
    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let executor = Executor::builder().policy(SmallestFirst::default()).build()?;
    executor.block_on(async {
        let jobs = [30, 10, 20].map(Duration::from_millis).map(|size| {
            Job::new().size(size).spawn(async move { println!("the job of {size:?} runs") })
        });
        for job in jobs {
            job.await?;
        }
        Ok(())
    })
}
