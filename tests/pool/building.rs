//! What a pool is built on, and what it refuses.

use std::sync::{Arc, Barrier};

use quantime::policy::{Cause, JobState, Nanos, Policy, Turn};
use quantime::time::ManualClock;
use quantime::{BuildError, Builder, Executor, JoinSet};

use crate::kit::in_time;

fn allowed() -> Vec<usize> {
    core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
}

#[test]
fn each_core_is_pinned_to_another_allowed_one() {
    in_time("pins", || {
        let cores = allowed().len().clamp(1, 4);
        let executor = Executor::builder().cores(cores).pinned().build().unwrap();
        assert_eq!(executor.handle().cores(), cores);
        let together = Arc::new(Barrier::new(cores));
        let mask = |together: Arc<Barrier>| async move { (together.wait(), allowed()).1 };
        let jobs = || JoinSet::from_iter((0..cores).map(|_| mask(Arc::clone(&together))));
        let mut masks = executor.block_on(async { jobs().join_all().await });
        let pin = || core_affinity::set_for_current(core_affinity::CoreId { id: allowed()[0] });
        if executor.core().is_none() || !std::thread::spawn(pin).join().unwrap() {
            return assert!(masks.iter().all(|mask| *mask == allowed()), "it cannot pin here");
        }
        masks.sort();
        masks.dedup();
        assert_eq!(masks.len(), cores);
        assert!(masks.iter().all(|mask| mask.len() == 1 && allowed().contains(&mask[0])));
    });
}

#[test]
fn all_cores_counts_past_a_pin() {
    let available = std::thread::available_parallelism().unwrap().get().min(1_024);
    let count = || Executor::builder().all_cores().start().unwrap().handle().cores();
    assert_eq!(count(), available);
    Executor::builder().pinned().build().unwrap().block_on(async {
        let pin = allowed();
        assert_eq!(count(), available);
        assert_eq!(allowed(), pin);
    });
}

#[test]
fn bad_counts_are_refused_by_name() {
    struct NoFork;

    impl Policy for NoFork {
        fn enqueue(&mut self, _job: &JobState, _cause: Cause) {}
        fn remove(&mut self, _job: &JobState) {}
        fn pick(&mut self, _now: Nanos) -> Option<Turn> {
            None
        }
    }

    let refusal = |builder: Builder| builder.unpinned().build().unwrap_err().to_string();
    assert!(refusal(Executor::builder().cores(0)).contains("from 1 to 1024"));
    assert!(refusal(Executor::builder().cores(1_025)).contains("1025"));
    assert!(refusal(Executor::builder().cores(2).clock(ManualClock::new())).contains("clock"));
    assert!(refusal(Executor::builder().cores(2).policy(NoFork)).contains("Policy::fork"));
    if (1..1_024).contains(&allowed().len()) {
        let error = Executor::builder().cores(allowed().len() + 1).pinned().start().unwrap_err();
        assert!(matches!(error, BuildError::TooFewCores { allowed: all, .. } if all == allowed()));
    }
}
