//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum, value_parser};

use crate::Result;

/// Serves /ping, /compress?kib=N, /echo, /panic, /events, /socket and /metrics on loopback.
///
/// The ways that need no checkpoints also serve /hash?kib=N and /resize?kib=N.
#[derive(Debug, Parser)]
#[command(name = "service")]
pub struct Options {
    /// How requests get the CPU
    #[arg(long, value_enum, default_value_t = Way::Layer)]
    pub way: Way,
    /// The port; 0 picks a free one
    #[arg(long, default_value_t = 0)]
    pub port: u16,
    /// A policy string, such as srpt or ps-fcfs:4 [default: the executor's]
    #[arg(long)]
    pub policy: Option<String>,
    /// Run a pool of this many pinned cores [default: 1]
    #[arg(long, value_name = "N", conflicts_with = "core")]
    pub cores: Option<NonZeroUsize>,
    /// Give each job a size hint, from a cost per KiB measured at start-up
    #[arg(long)]
    pub hints: bool,
    /// The most requests that may wait to start
    #[arg(long, value_name = "N", default_value_t = 256)]
    pub max_waiting: usize,
    /// The most requests that may be in progress
    #[arg(long, value_name = "N", default_value_t = 256)]
    pub max_started: usize,
    /// The most requests of one route, so that a flood of /compress leaves room for /ping
    #[arg(long, value_name = "N", default_value_t = 128)]
    pub max_per_class: usize,

    /// Refuse no job, as tokio would not
    #[arg(long, conflicts_with_all = ["max_waiting", "max_started", "max_per_class"])]
    pub no_limits: bool,
    /// Record every job, for `quantime tune --trace`
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// The size of the pool [default: 4 for threads, 512 for spawn-blocking, one a core for rayon]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// KiB between yields, for tokio-yield
    #[arg(long, value_name = "KIB", default_value = "4")]
    pub yield_every: NonZeroUsize,
    /// Confine every thread to this core
    #[arg(long)]
    pub core: Option<usize>,
    /// Shut down after this long
    #[arg(long, value_parser = seconds)]
    pub seconds: Option<Duration>,
    /// Send the service N requests, then shut down and print each class's figures
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub demo: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Way {
    /// quantime in place of tokio, with checkpoints in an async handler
    Layer,
    /// The same with preemption, and handlers that call libraries with no checkpoint
    Preemptive,
    /// As layer, with a synchronous handler on its own stack
    Stackful,
    /// tokio for the sockets, and quantime on a thread beside it
    Beside,
    /// tokio for the sockets, and PS-FCFS on threads for the heavy work
    Threads,
    /// tokio, with a handler that never yields
    TokioInline,
    /// tokio, with yields placed by hand
    TokioYield,
    /// tokio, with the heavy work in its blocking pool
    SpawnBlocking,
    /// tokio, with the heavy work in a rayon pool
    Rayon,
}

impl Way {
    pub fn has_executor(self) -> bool {
        matches!(self, Self::Layer | Self::Preemptive | Self::Stackful | Self::Beside)
    }

    fn has_pool(self) -> bool {
        matches!(self, Self::Threads | Self::SpawnBlocking | Self::Rayon)
    }
}

impl Options {
    /// Refuses a request that the chosen way would silently leave unmet.
    pub fn check(&self) -> Result<()> {
        let needs_executor =
            self.policy.is_some() || self.cores.is_some() || self.hints || self.record.is_some();
        if needs_executor && !self.way.has_executor() {
            Err("--policy, --cores, --hints and --record need --way layer, preemptive, stackful or beside"
                .into())
        } else if self.threads.is_some() && !self.way.has_pool() {
            Err("--threads needs --way threads, spawn-blocking or rayon".into())
        } else {
            Ok(())
        }
    }
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}
