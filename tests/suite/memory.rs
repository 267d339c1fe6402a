//! Allocations are counted, not timed, so these hold on any machine.

use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use allocation_counter::{AllocationInfo, measure};
use quantime::time::{sleep, timeout};
use quantime::{Job, spawn, spawn_child, yield_now};

use crate::rig::{Rig, ms, us};

for_each_policy!(
    a_spawn_allocates_once,
    a_switch_does_not_allocate,
    state_is_freed_when_a_job_ends,
    jobs_aborted_behind_a_stuck_queue_leave_nothing,
);

/// What a run of `round` allocates once earlier runs have grown every table.
fn when_warm(rig: &Rig, round: impl AsyncFn()) -> AllocationInfo {
    (0..3).for_each(|_| rig.block_on(round()));
    // `block_on` would box a large future, and allocates its own waker.
    let round = pin!(round());
    let mut allocated = measure(|| rig.block_on(round));
    allocated.count_total -= measure(|| rig.block_on(async {})).count_total;
    allocated
}

/// The test's own policy keeps its jobs in a tree, which allocates.
fn is_built_in(rig: &Rig) -> bool {
    rig.policy != "own"
}

fn a_spawn_allocates_once(rig: &Rig) {
    let rig = &Rig::unchecked(rig.policy);
    let allocated = when_warm(rig, async || {
        for _ in 0..100 {
            spawn(async {}).await.unwrap();
            let parent = async { spawn_child(async {}).await.unwrap() };
            Job::new().class("search").size(ms(1)).spawn(parent).await.unwrap();
        }
    });
    assert_eq!(allocated.count_total, 300);
}

fn a_switch_does_not_allocate(rig: &Rig) {
    let rig = &Rig::unchecked(rig.policy);
    let allocated = when_warm(rig, async || {
        let jobs: [_; 100] = std::array::from_fn(|_| {
            let clock = rig.cpu.clock.clone();
            spawn(async move {
                for _ in 0..200 {
                    clock.advance(us(30));
                    quantime::checkpoint().await;
                    yield_now().await;
                }
            })
        });
        for job in jobs {
            job.await.unwrap();
        }
    });
    assert!(allocated.count_total == 100 || !is_built_in(rig), "{allocated:?}");
}

fn state_is_freed_when_a_job_ends(rig: &Rig) {
    let rig = &Rig::unchecked(rig.policy);
    let allocated = when_warm(rig, async || {
        for _ in 0..2000 {
            let job = Job::new().size(ms(1)).spawn(async {
                spawn_child(timeout(Duration::MAX, sleep(us(1))));
            });
            let aborted = spawn(sleep(Duration::MAX));
            job.await.unwrap();
            aborted.abort();
            sleep(us(2)).await;
        }
    });
    assert_eq!(allocated.bytes_current, 0);
}

fn jobs_aborted_behind_a_stuck_queue_leave_nothing(rig: &Rig) {
    let rig = &Rig::unchecked(rig.policy);
    // The clock stands still, so this job's turn never ends and the others stay queued.
    let churn = |jobs: usize| async move {
        let _stuck = [(); 8].map(|()| spawn(pending::<()>()));
        let mut previous = spawn(pending::<()>());
        for _ in 0..jobs {
            std::mem::replace(&mut previous, spawn(pending())).abort();
            quantime::checkpoint().await;
        }
    };
    let run = |jobs: usize| rig.block_on(async { spawn(churn(jobs)).await.unwrap() });
    if rig.learns() {
        // `auto` makes a table for each spawn location when it sees the first job from there.
        run(1);
    }
    // The bound is one byte for each job, so no job can have left anything.
    let allocated = measure(|| run(20_000));
    assert!(allocated.bytes_max < 20_000, "{allocated:?}");
}
