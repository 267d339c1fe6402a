//! The other schedulers: their settings, and whether they run on this machine.

mod clockworker;
#[cfg(all(target_os = "linux", feature = "glommio"))]
mod glommio;

use std::process::Command;
use std::time::Duration;
use std::{env, fmt};

use clap::ValueEnum;
use quantime_cli::harness::{Outcome, Placement, Plan, Work};

use crate::error::Error;
use crate::results::Team;

/// Nearly every job ends within it, so this is first come, first served. It is glommio's default.
const LONG_SLICE: Duration = Duration::from_millis(100);
const SHORT_SLICE: Duration = Duration::from_micros(50);
/// Shorter slices than this spend their time refilling the cache.
const CACHE_SLICE: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Rival {
    Clockworker,
    Glommio,
}

/// A rival's scheduler, and its time slice.
#[derive(Clone, Copy)]
pub enum Setting {
    ClockworkerFifo(Duration),
    ClockworkerLas(Duration),
    GlommioTimer(Duration),
    /// Yields counted out by the job, as for tokio. A timer this short would overload a virtual
    /// machine, where each slice's interrupt and system calls are dear.
    GlommioYield(Duration),
}

impl Rival {
    pub const ALL: [Self; 2] = [Self::Clockworker, Self::Glommio];

    pub fn team(self) -> Team {
        match self {
            Self::Clockworker => Team::Clockworker,
            Self::Glommio => Team::Glommio,
        }
    }

    /// One that runs jobs to their end, and one that preempts as finely as pays.
    pub fn settings(self, has_working_set: bool) -> [Setting; 2] {
        let fine = if has_working_set { CACHE_SLICE } else { SHORT_SLICE };
        match self {
            Self::Clockworker => {
                [Setting::ClockworkerFifo(LONG_SLICE), Setting::ClockworkerLas(fine)]
            }
            Self::Glommio => [Setting::GlommioTimer(LONG_SLICE), Setting::GlommioYield(fine)],
        }
    }

    /// Starts it and stops it again.
    pub fn start(self) -> Result<(), String> {
        match self {
            // It asks nothing of the system.
            Self::Clockworker => Ok(()),
            Self::Glommio => glommio::start(),
        }
    }

    /// Tries [`Self::start`] in a child process, since glommio panics or exits without io_uring.
    pub fn probe(self) -> Result<(), String> {
        let child = env::current_exe()
            .and_then(|program| {
                Command::new(program).args(["--probe", self.team().name()]).output()
            })
            .map_err(|error| format!("cannot start a process to try it in: {error}"))?;
        if child.status.success() {
            return Ok(());
        }
        let said = String::from_utf8_lossy(&[child.stdout, child.stderr].concat()).into_owned();
        let said = Vec::from_iter(said.split_whitespace()).join(" ");
        Err(if said.is_empty() { child.status.to_string() } else { said })
    }
}

impl Setting {
    pub fn team(self) -> Team {
        match self {
            Self::ClockworkerFifo(_) | Self::ClockworkerLas(_) => Team::Clockworker,
            Self::GlommioTimer(_) | Self::GlommioYield(_) => Team::Glommio,
        }
    }

    /// Always in server time, because no rival takes a spawn from another thread.
    pub fn run(self, plan: &Plan, work: &Work, placement: &Placement) -> Result<Outcome, Error> {
        let outcome = match self {
            Self::ClockworkerFifo(slice) => clockworker::run_fifo(slice, plan, work, placement),
            Self::ClockworkerLas(slice) => clockworker::run_las(slice, plan, work, placement),
            Self::GlommioTimer(slice) => glommio::run(slice, None, plan, work, placement),
            Self::GlommioYield(slice) => {
                glommio::run(LONG_SLICE, Some(slice), plan, work, placement)
            }
        };
        outcome.map_err(|reason| Error::Rival { rival: self.team().name(), reason })
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ClockworkerFifo(slice) => write!(f, "0.2.6 fifo:{slice:?}"),
            Self::ClockworkerLas(slice) => write!(f, "0.1.1 las:{slice:?}"),
            Self::GlommioTimer(slice) => write!(f, "0.9.0 preempt:{slice:?}"),
            Self::GlommioYield(slice) => write!(f, "0.9.0 yield:{slice:?}"),
        }
    }
}

#[cfg(not(all(target_os = "linux", feature = "glommio")))]
mod glommio {
    use super::{Duration, Outcome, Placement, Plan, Work};

    const REASON: &str = "it is built only on Linux, with the feature `glommio`";

    pub fn start() -> Result<(), String> {
        Err(REASON.to_owned())
    }

    pub fn run(
        _: Duration,
        _: Option<Duration>,
        _: &Plan,
        _: &Work,
        _: &Placement,
    ) -> Result<Outcome, String> {
        Err(REASON.to_owned())
    }
}
