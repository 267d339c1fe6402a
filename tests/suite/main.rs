//! The executor's behaviour, through its public API.
//!
//! Tests listed in `for_each_policy!` run once under every policy. None depends
//! on the machine's speed: work is time added to an injected clock.

#![forbid(unsafe_code)]

/// Makes a test of each `fn(&Rig)`, which runs it under every policy.
macro_rules! for_each_policy {
    ($($test:ident),* $(,)?) => {
        mod under_each_policy {$(
            #[test]
            fn $test() {
                crate::rig::run_under_each_policy(super::$test);
            }
        )*}
    };
}

mod accounting;
mod auto;
mod background;
mod bad_input;
mod blocking;
mod calibration;
mod cap;
mod checkpoints;
mod class_names;
mod contract;
mod deadlines;
mod draining;
mod entering;
mod flight_recorder;
mod hints;
mod jobs;
mod join_set;
mod large_futures;
mod latency_target;
mod lifecycle;
mod limits;
mod memory;
mod metrics;
mod overload;
mod own_policy;
mod parallel_jobs;
mod probe;
mod random_programs;
mod real_traffic;
mod recorder;
mod rig;
mod run_order;
mod shares;
mod shutdown;
mod simulator;
mod spinning;
mod starvation;
mod stretches;
mod task_ids;
mod thread_pool;
mod threads;
mod timers;
mod traffic;
mod whole_response;
#[cfg(feature = "tokio")]
mod with_tokio;
