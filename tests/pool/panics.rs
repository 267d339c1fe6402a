//! A policy may panic in any call. The executor must then end, and resolve every handle.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use futures::executor::block_on;
use quantime::policy::{Cause, Cbs, ClassId, JobState, Nanos, Policy, Turn};
use quantime::{Job, JoinHandle, checkpoint};

use crate::kit::{Flag, in_time, pool};

const CALLS: [&str; 9] = [
    "class_added",
    "enqueue",
    "pick",
    "remove",
    "charge",
    "blocked",
    "left",
    "progressed",
    "used_elsewhere",
];

/// Panics in one `call`, once that has been made `spared` times on all cores.
struct Faulty {
    inner: Box<dyn Policy>,
    call: &'static str,
    spared: Arc<AtomicU32>,
    /// A job that is spawned once a worker has ended may be refused, and is then in no report.
    all_are_spawned: Flag,
}

impl Faulty {
    fn enter(&mut self, call: &str) -> &mut dyn Policy {
        if call == self.call
            && self.spared.fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1)).is_err()
        {
            self.all_are_spawned.block();
            // This prints nothing.
            resume_unwind(Box::new(()));
        }
        &mut self.inner
    }
}

impl Policy for Faulty {
    fn wrapped(&self) -> Option<&dyn Policy> {
        Some(&self.inner)
    }

    fn wrapped_mut(&mut self) -> Option<&mut dyn Policy> {
        Some(&mut self.inner)
    }

    fn class_added(&mut self, class: ClassId, name: &str) {
        self.enter("class_added").class_added(class, name);
    }

    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        self.enter("enqueue").enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.enter("pick").pick(now)
    }

    fn remove(&mut self, job: &JobState) {
        self.enter("remove").remove(job);
    }

    fn charge(&mut self, job: &JobState, ran: Nanos) {
        self.enter("charge").charge(job, ran);
    }

    fn blocked(&mut self, job: &JobState) {
        self.enter("blocked").blocked(job);
    }

    fn left(&mut self, job: &JobState) {
        self.enter("left").left(job);
    }

    fn progressed(&mut self, checkpoints: u32) {
        self.enter("progressed").progressed(checkpoints);
    }

    fn used_elsewhere(&mut self, class: ClassId, time: Nanos, cores: usize) {
        self.enter("used_elsewhere").used_elsewhere(class, time, cores);
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(Self {
            inner: self.inner.fork()?,
            call: self.call,
            spared: Arc::clone(&self.spared),
            all_are_spawned: self.all_are_spawned.clone(),
        }))
    }
}

/// Sizes differ, so that one core runs out of work and takes started jobs from the other.
async fn work(index: u64) {
    quantime::time::sleep(Duration::from_micros(50)).await;
    let start = Instant::now();
    while start.elapsed() < Duration::from_micros([20, 2_000][index as usize % 2]) {
        checkpoint().await;
    }
}

#[test]
fn a_panic_in_any_call_hangs_nothing() {
    for (cores, call, spared) in [1, 2].into_iter().flat_map(|cores| {
        CALLS.into_iter().flat_map(move |call| [0, 1, 2, 5, 11].map(|spared| (cores, call, spared)))
    }) {
        in_time(&format!("{call} after {spared} calls, on {cores} cores"), move || {
            let all_are_spawned = Flag::default();
            let faulty = Faulty {
                inner: Box::new(Cbs::new()),
                call,
                spared: Arc::new(spared.into()),
                all_are_spawned: all_are_spawned.clone(),
            };
            let executor = pool("cbs", cores).policy(faulty).build().unwrap();
            let handle = executor.handle();
            let start = |index: u64| {
                Job::new().class(["a", "b", "c"][index as usize % 3]).spawn_on(&handle, work(index))
            };
            let jobs: Vec<JoinHandle<()>> = (0..8).map(start).collect();
            all_are_spawned.raise();
            let _ = catch_unwind(AssertUnwindSafe(|| {
                executor.block_on(handle.shutdown(Duration::MAX))
            }));
            let report = handle.shutdown(Duration::MAX);
            drop(executor);
            let cancelled = jobs.into_iter().map(block_on).filter(Result::is_err).count();
            assert_eq!(block_on(report).cancelled.len(), cancelled);
        });
    }
}
