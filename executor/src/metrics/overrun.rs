//! Reports of polls that kept the core for too long.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, Write};
use std::panic::Location;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quantime_policies::Nanos;

use crate::clock::Lap;

const DEFAULT_LIMIT: Duration = Duration::from_millis(25);
/// Not every system tells a blocking call from a busy host. A host seldom takes this many limits.
const HELD_PER_CPU_LIMIT: u32 = 10;
/// The default report is silent about one class and location for this long after a line.
const QUIET_FOR: Duration = Duration::from_secs(60);
/// The most lines that it prints in that time, since class names may come from requests.
const MOST_LINES: usize = 32;

/// A poll that kept every other job waiting. See [`Builder::on_overrun`](crate::Builder::on_overrun).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Overrun<'a> {
    /// The job's class, or `None` for a service or the `block_on` future.
    pub class: Option<&'a str>,
    /// Where the task was spawned, or where `block_on` was called.
    pub location: &'static Location<'static>,
    /// How long the poll took.
    pub held: Duration,
    /// How much of that was CPU time.
    pub cpu: Duration,
    /// How much of it was spent in blocking calls. It is measured on Linux only.
    pub blocked: Duration,
    /// Whether the poll was of the future that was given to `block_on`.
    pub is_block_on: bool,
}

impl fmt::Display for Overrun<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { location, held, cpu, blocked, .. } = self;
        match self.class {
            Some(class) => write!(f, "a job of class {class:?} spawned at {location}")?,
            None if self.is_block_on => write!(f, "the future of the `block_on` at {location}")?,
            None => write!(f, "a service spawned at {location}")?,
        }
        write!(f, " held the core for {held:.1?} ({cpu:.1?} of CPU")?;
        if !blocked.is_zero() {
            write!(f, ", {blocked:.1?} blocked")?;
        }
        write!(f, ") in one poll")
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
        poll.charged >= self.cpu_limit || poll.wall >= self.held_limit
    }

    pub(crate) fn report(
        &self,
        class: Option<&str>,
        location: &'static Location<'static>,
        is_block_on: bool,
        poll: Lap,
    ) {
        let (held, cpu, blocked) = (poll.wall.into(), poll.cpu().into(), poll.blocked.into());
        (self.report.lock())(&Overrun { class, location, held, cpu, blocked, is_block_on });
    }
}

impl Default for Watchdog {
    fn default() -> Self {
        let mut limiter = RateLimiter::default();
        Self::new(DEFAULT_LIMIT, move |overrun| {
            if limiter.allows(overrun.class, overrun.location, Instant::now()) {
                let advice = "it cannot be preempted, so give its long work to `quantime::spawn_sync`, \
                    or await `quantime::checkpoint()` in its loops";
                // Unlike `eprintln!`, a closed standard error must not stop the executor.
                let _ = writeln!(io::stderr(), "quantime: {overrun}: {advice}");
            }
        })
    }
}

/// When each recent line of the default report was printed, by class and location.
#[derive(Default)]
struct RateLimiter(HashMap<(Option<String>, &'static Location<'static>), Instant>);

impl RateLimiter {
    fn allows(
        &mut self,
        class: Option<&str>,
        location: &'static Location<'static>,
        now: Instant,
    ) -> bool {
        self.0.retain(|_, &mut printed_at| now - printed_at < QUIET_FOR);
        let key = (class.map(str::to_owned), location);
        let is_allowed = self.0.len() < MOST_LINES && !self.0.contains_key(&key);
        if is_allowed {
            self.0.insert(key, now);
        }
        is_allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_class_of_one_location_is_reported_once_a_minute() {
        let (mut limiter, here, start) =
            (RateLimiter::default(), Location::caller(), Instant::now());
        let mut allows = |class: &str, seconds: u64| {
            limiter.allows(Some(class), here, start + Duration::from_secs(seconds))
        };
        assert!(allows("/resize", 0) && allows("/hash", 1));
        assert!(!allows("/resize", 59) && !allows("/hash", 60));
        assert!(allows("/resize", 60));
    }

    #[test]
    fn a_flood_of_classes_is_cut_off() {
        let (mut limiter, here, now) = (RateLimiter::default(), Location::caller(), Instant::now());
        let lines = (0..1_000).filter(|class| limiter.allows(Some(&class.to_string()), here, now));
        assert_eq!(lines.count(), MOST_LINES);
        assert!(limiter.allows(Some("later"), here, now + QUIET_FOR));
    }
}
