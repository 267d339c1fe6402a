//! The flags that say how long an answer may take, which `simulate` and `bench` share.

use std::time::Duration;

use clap::Args;
use quantime_model::Workload;

use crate::units::parse_duration;

/// What to tell a user whose load is more than the cores can carry.
pub const OVERLOAD_ADVICE: &str =
    "to study an overload, bound the queue with --patience or --latency-target";

#[derive(Args)]
pub struct ClientOptions {
    /// How long a client waits before it cancels its job, unless its class says otherwise. The load may then exceed 1
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    patience: Option<Duration>,

    /// Refuse jobs that would take longer than this, unless their class says otherwise. The load may then exceed 1
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    latency_target: Option<Duration>,
}

impl ClientOptions {
    pub fn apply(&self, workloads: Vec<Workload>) -> Vec<Workload> {
        let apply = |workload| {
            let workload = self.patience.into_iter().fold(workload, Workload::with_patience);
            self.latency_target.into_iter().fold(workload, Workload::with_latency_target)
        };
        workloads.into_iter().map(apply).collect()
    }
}
