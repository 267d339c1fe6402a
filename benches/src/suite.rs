//! Which contenders run which workloads.

use std::fmt;
use std::time::Duration;

use crate::contenders::{AsyncExecutor, FuturesPool, Quantime, Tokio};
use crate::workloads::{self, BATCH};

const POLICIES: [&str; 8] = ["auto", "fcfs", "rr", "ps-fcfs:4", "las", "cbs", "srpt", "auto+tokio"];

/// One workload, run by several contenders.
#[derive(Debug)]
pub struct Case {
    /// What one operation is.
    pub name: &'static str,
    /// How many operations make a sample that is long enough to time.
    pub operations: u64,
    /// Whether setting up a sample takes a large part of a second.
    pub is_slow: bool,
    /// The first is the one that the others are compared with.
    pub entries: Vec<Entry>,
}

/// One contender in a case.
pub struct Entry {
    /// The executor or policy.
    pub name: &'static str,
    /// Does that many operations, and says how long they took.
    pub run: Box<dyn Fn(u64) -> Duration>,
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

fn entry<E: 'static>(name: &'static str, executor: E, run: fn(&E, u64) -> Duration) -> Entry {
    Entry { name, run: Box::new(move |operations| run(&executor, operations)) }
}

fn case(
    name: &'static str,
    operations: u64,
    mut peers: Vec<Entry>,
    ours: fn(&Quantime, u64) -> Duration,
) -> Case {
    peers.extend(POLICIES.map(|policy| entry(policy, Quantime::new(policy), ours)));
    Case { name, operations, is_slow: false, entries: peers }
}

/// A macro, since a workload is generic over the contender and a closure cannot be.
macro_rules! all_peers {
    ($workload:expr) => {
        vec![
            entry("tokio", Tokio::bare(), $workload),
            entry("async-executor", AsyncExecutor::default(), $workload),
            entry("LocalPool", FuturesPool::default(), $workload),
        ]
    };
}

/// Every case.
pub fn cases() -> Vec<Case> {
    use workloads::{
        checkpoint, counter_read, remote_spawn, remote_wake, short_sleep, spawn_join,
        timer_set_cancel,
    };

    fn switch<const TASKS: u64>(
        executor: &impl crate::contenders::Contender,
        count: u64,
    ) -> Duration {
        workloads::switch(executor, TASKS, count)
    }

    let counter = entry("TSC read", (), |(), operations| counter_read(operations));
    let crowd = case("switch_1m", 3_000_000, all_peers!(switch::<1_000_000>), switch::<1_000_000>);
    let with_timers =
        |run: fn(&Tokio, u64) -> Duration| vec![entry("tokio", Tokio::with_timers(), run)];
    vec![
        case("spawn_join", 50 * BATCH, all_peers!(spawn_join), spawn_join),
        case("switch_100", 200_000, all_peers!(switch::<100>), switch::<100>),
        case("checkpoint", 500_000, vec![counter], checkpoint),
        case(
            "remote_spawn",
            20_000,
            vec![entry("tokio", Tokio::bare(), remote_spawn)],
            remote_spawn,
        ),
        case("remote_wake", 1_000, all_peers!(remote_wake), remote_wake),
        case("timer_set_cancel", 50_000, with_timers(timer_set_cancel), timer_set_cancel),
        case("sleep_200us", 20, with_timers(short_sleep), short_sleep),
        // Last, since it leaves the heap scattered.
        Case { is_slow: true, ..crowd },
    ]
}
