//! The executor's behaviour, through its public API.
//!
//! Tests listed in `for_each_policy!` run once under every policy. None depends
//! on the machine's speed: work is time added to an injected clock.

#![forbid(unsafe_code)]

/// Makes a module of tests, one for each policy, from each `fn(&Rig)`.
macro_rules! for_each_policy {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            for_each_policy!(@cases $test:
                auto "auto",
                auto_unguarded "auto:guard=off",
                fcfs "fcfs",
                rr "rr",
                las "las",
                las_unguarded "las:guard=off",
                cbs "cbs",
                cbs_whole_jobs "cbs:unit=job",
                ps_fcfs_1 "ps-fcfs:1",
                ps_fcfs_2 "ps-fcfs:2",
                ps_fcfs_4 "ps-fcfs:4",
                wfq "wfq",
                wrr "wrr",
                lcfs "lcfs",
                plcfs "plcfs",
                random "random",
                prio "prio:priority.search=1",
                pprio "pprio:priority.search=1",
                cmu "cmu:cost.search=2",
                sjf "sjf",
                psjf "psjf",
                srpt "srpt",
                srpt_unguarded "srpt:guard=off",
                las_discretized "las:checkpoint=100us",
                serpt "serpt:sizes.default=50us/400us/5ms",
                gittins "gittins:sizes.default=50us/400us/5ms",
                edf "edf",
                dih "dih",
                dlh "dlh",
                users_rank "rank",
                users_own "own"
            );
        }
    )*};
    (@cases $test:ident: $($name:ident $policy:literal),*) => {$(
        #[test]
        fn $name() {
            crate::rig::run($policy, super::$test);
        }
    )*};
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
#[cfg(feature = "tokio")]
mod inside_tokio;
mod jobs;
mod join_set;
mod large_futures;
mod latency_target;
mod lifecycle;
mod limits;
mod memory;
mod metrics;
#[path = "../mode.rs"]
mod mode;
mod overload;
mod own_policy;
mod parallel_jobs;
mod probe;
mod random_programs;
mod recorder;
mod rig;
mod run_order;
mod shares;
mod shutdown;
mod simulator;
mod spinning;
mod stackful;
mod starvation;
mod task_ids;
mod thread_pool;
mod threads;
mod timers;
#[cfg(feature = "tokio")]
mod tokio_budget;
mod traffic;
