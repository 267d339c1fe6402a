//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum, value_parser};
use quantime_policies::parse_seconds;

use crate::Result;

pub const MAX_WAITING: usize = 256;
pub const MAX_STARTED: usize = 256;
pub const MAX_PER_CLASS: usize = 128;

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
    /// Run a pool of this many pinned cores, or this many workers for tokio-inline [default: 1]
    #[arg(long, value_name = "N", conflicts_with = "core")]
    pub cores: Option<NonZeroUsize>,
    /// Give each job a size hint, from a cost per KiB measured at start-up
    #[arg(long)]
    pub hints: bool,
    /// Answer 503 to a request that would take longer, such as 500ms. The three limits then have no defaults
    #[arg(long, value_name = "TIME", value_parser = time)]
    pub latency_target: Option<Duration>,
    /// The most requests that may wait to start [default: 256]
    #[arg(long, value_name = "N")]
    pub max_waiting: Option<usize>,
    /// The most requests that may be in progress [default: 256]
    #[arg(long, value_name = "N")]
    pub max_started: Option<usize>,
    /// The most requests of one route, so that a flood of /compress leaves room for /ping [default: 128]
    #[arg(long, value_name = "N")]
    pub max_per_class: Option<usize>,
    /// Refuse no job, as tokio would not
    #[arg(long, conflicts_with_all = ["latency_target", "max_waiting", "max_started", "max_per_class"])]
    pub no_limits: bool,
    /// Answer 503 to a heavy request while N are in progress, for spawn-blocking
    #[arg(long, value_name = "N")]
    pub limit: Option<u16>,
    /// Let tower-acc adapt that limit, for spawn-blocking
    #[arg(long, value_enum, value_name = "ALGORITHM", conflicts_with = "limit")]
    pub adaptive: Option<Adaptive>,
    /// Record every job, for `quantime tune --trace`
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Send each request's breakdown as a Server-Timing header
    #[arg(long)]
    pub server_timing: bool,
    /// Save a timeline in this folder when a request takes --slow or longer
    #[arg(long, value_name = "FOLDER")]
    pub timelines: Option<PathBuf>,
    /// The response time from which a request is slow
    #[arg(long, value_name = "TIME", value_parser = time, default_value = "100ms", requires = "timelines")]
    pub slow: Duration,
    /// The size of the pool [default: 4 for threads, 512 for spawn-blocking, one a core for rayon]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// Add a layer that does nothing, for tokio-inline
    #[arg(long)]
    pub empty_layer: bool,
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
    /// quantime with a tokio runtime of its own, and checkpoints in an async handler
    Layer,
    /// The same with preemption, and handlers that call libraries with no checkpoint
    Preemptive,
    /// Those handlers without preemption, so that each call holds the core until it ends
    LongPolls,
    /// quantime on a thread of its own, with the caller's tokio runtime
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

/// The algorithms of tower-acc.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Adaptive {
    /// Lowers the limit after an answer that took longer than --latency-target
    Aimd,
    /// Lowers it when an answer is slower than the recent mean
    Gradient2,
    /// Lowers it when an answer is slower than the recent best
    Vegas,
}

impl Way {
    pub fn has_executor(self) -> bool {
        matches!(self, Self::Layer | Self::Preemptive | Self::LongPolls | Self::Beside)
    }

    fn has_pool(self) -> bool {
        matches!(self, Self::Threads | Self::SpawnBlocking | Self::Rayon)
    }
}

impl Options {
    /// The limit that was given, or else `default` if no other flag says what to refuse.
    pub fn limit_or(&self, given: Option<usize>, default: usize) -> Option<usize> {
        let has_defaults = self.latency_target.is_none() && !self.no_limits;
        given.or(has_defaults.then_some(default))
    }

    /// Refuses a request that the chosen way would silently leave unmet.
    pub fn check(&self) -> Result<()> {
        let needs_pool = self.cores.is_some() && self.way != Way::TokioInline;
        let needs_executor =
            self.policy.is_some() || needs_pool || self.hints || self.record.is_some();
        let has_limiter = self.limit.is_some() || self.adaptive.is_some();
        let takes_target = self.way.has_executor() || self.adaptive == Some(Adaptive::Aimd);
        if needs_executor && !self.way.has_executor() {
            Err("--policy, --cores, --hints and --record need --way layer, preemptive or beside"
                .into())
        } else if (self.server_timing || self.timelines.is_some()) && !self.way.has_executor() {
            Err("--server-timing and --timelines need --way layer, preemptive or beside".into())
        } else if self.empty_layer && self.way != Way::TokioInline {
            Err("--empty-layer needs --way tokio-inline".into())
        } else if self.threads.is_some() && !self.way.has_pool() {
            Err("--threads needs --way threads, spawn-blocking or rayon".into())
        } else if has_limiter && self.way != Way::SpawnBlocking {
            Err("--limit and --adaptive need --way spawn-blocking".into())
        } else if self.latency_target.is_some() && !takes_target {
            Err("--latency-target needs --way layer, preemptive or beside, or --adaptive aimd"
                .into())
        } else {
            Ok(())
        }
    }
}

fn time(text: &str) -> Result<Duration> {
    let time = Duration::try_from_secs_f64(parse_seconds(text)?)?;
    if time.is_zero() { Err("expected a time above zero".into()) } else { Ok(time) }
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}
