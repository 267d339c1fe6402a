//! Reports of polls that kept the core for too long.

use std::collections::HashSet;
use std::fmt;
use std::io::{self, Write};
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quantime_policies::Nanos;

use crate::runtime::Lap;

const DEFAULT_LIMIT: Duration = Duration::from_millis(25);
/// Wide enough that a busy host, which also stretches a poll, seldom looks like a blocking call.
const HELD_PER_CPU_LIMIT: u32 = 10;

/// A poll that kept every other job waiting. See [`Builder::on_overrun`](crate::Builder::on_overrun).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Overrun<'a> {
    /// The job's class, or `None` for a service.
    pub class: Option<&'a str>,
    /// Where the task was spawned.
    pub location: &'static Location<'static>,
    /// How long the poll took.
    pub held: Duration,
    /// How much of that was CPU time.
    pub cpu: Duration,
}

impl fmt::Display for Overrun<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.class {
            Some(class) => write!(f, "a job of class {class:?}")?,
            None => write!(f, "a service")?,
        }
        let Self { location, held, cpu, .. } = self;
        write!(
            f,
            " spawned at {location} held the core for {held:.1?} ({cpu:.1?} of CPU) in one poll"
        )
    }
}

type Report = dyn FnMut(&Overrun<'_>) + Send;

/// The cores of a pool share its report.
#[derive(Clone)]
pub(crate) struct Watchdog {
    cpu_limit: Nanos,
    held_limit: Nanos,
    report: Arc<Mutex<Report>>,
}

impl Watchdog {
    pub(crate) fn new(limit: Duration, report: impl FnMut(&Overrun<'_>) + Send + 'static) -> Self {
        Self {
            cpu_limit: limit.into(),
            held_limit: limit.saturating_mul(HELD_PER_CPU_LIMIT).into(),
            report: Arc::new(Mutex::new(report)),
        }
    }

    /// No shorter poll is an overrun.
    pub(crate) fn limit(&self) -> Nanos {
        self.cpu_limit
    }

    pub(crate) fn is_overrun(&self, poll: Lap) -> bool {
        poll.wall >= self.cpu_limit && (poll.cpu >= self.cpu_limit || poll.wall >= self.held_limit)
    }

    pub(crate) fn report(
        &self,
        class: Option<&str>,
        location: &'static Location<'static>,
        poll: Lap,
    ) {
        let overrun = Overrun { class, location, held: poll.wall.into(), cpu: poll.cpu.into() };
        (self.report.lock())(&overrun);
    }
}

impl Default for Watchdog {
    fn default() -> Self {
        let mut reported = HashSet::new();
        Self::new(DEFAULT_LIMIT, move |overrun| {
            if reported.insert(overrun.location) {
                // Unlike `eprintln!`, a closed standard error must not stop the executor.
                let advice = "await `quantime::checkpoint()` in long loops, and do not block";
                let _ = writeln!(io::stderr(), "quantime: {overrun}: {advice}");
            }
        })
    }
}
