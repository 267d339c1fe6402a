//! Where a job's time has gone, and who had the core while it waited.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use quantime_policies::{ClassId, Nanos};

use super::ring::{JobKey, Ring};
use crate::metrics::snapshot::JobTimes;

/// The most turns that one breakdown looks back over, which takes about a tenth of a millisecond.
const MOST_TURNS: usize = 1 << 15;

/// Why a job has taken as long as it has. It comes from [`job_breakdown`](crate::job_breakdown).
///
/// `running`, `waiting` and `io` add up to `elapsed`. For a job with tasks on several
/// cores, `running` and `waiting` are sums over those cores, and may add up to more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Breakdown {
    /// The job's own class.
    pub class: String,
    /// The time since its spawn.
    pub elapsed: Duration,
    /// Its CPU time.
    pub running: Duration,
    /// How long it was ready to run, and did not have the core.
    pub waiting: Duration,
    /// How long it waited for anything else: at an await point, for a socket, a timer or another task,
    /// or in a blocking call.
    pub io: Duration,
    /// The part of `io` that may really be computing, since threads outside jobs have lately used about
    /// that much CPU time or more.
    pub unseen: Duration,
    /// The classes that held its core during `waiting`, the longest first. Services count as the class
    /// `(services)`. Any rest went to other threads, such as tokio's, or is too long ago.
    /// It is empty if `waiting` is under 100 µs.
    pub held_by: Vec<(String, Duration)>,
}

impl Breakdown {
    /// For a job that has these `times`, `elapsed` after its arrival.
    pub(super) fn new(
        class: &str,
        times: JobTimes,
        elapsed: Duration,
        mut held_by: Vec<(String, Duration)>,
    ) -> Self {
        let waiting = times.waiting.saturating_sub(times.blocked);
        // A job that has moved is charged with its new core's turns, which can be more than it waited.
        let mut left = waiting;
        held_by.retain_mut(|(_, time)| {
            *time = left.min(*time);
            left -= *time;
            !time.is_zero()
        });
        Self {
            class: class.to_owned(),
            elapsed,
            running: times.cpu,
            waiting,
            io: elapsed.saturating_sub(times.cpu + waiting),
            unseen: Duration::ZERO,
            held_by,
        }
    }

    /// As much of `held_by` as a log line or a header has room for.
    pub(crate) fn longest_holders(&self) -> &[(String, Duration)] {
        &self.held_by[..self.held_by.len().min(3)]
    }
}

/// Adds up, by class, the turns in `ring` that fall in the waits of `job` during its `life`. Its latest
/// wait, which no turn of its own follows, began at `ready_since`.
pub(super) fn held_by(
    ring: &Ring,
    job: JobKey,
    life: Range<Nanos>,
    mut ready_since: Nanos,
) -> Vec<(String, Duration)> {
    let mut classes = foldhash::HashMap::<Option<ClassId>, Nanos>::default();
    let turns = ring.newest_first().skip_while(|turn| turn.start > life.end);
    for turn in turns.take(MOST_TURNS).take_while(|turn| turn.end > life.start) {
        if turn.job == job {
            ready_since = turn.ready_since;
        } else if turn.end > ready_since {
            *classes.entry(turn.job_class()).or_default() +=
                turn.end.min(life.end) - turn.start.max(ready_since);
        }
    }
    let named =
        |(class, time): (Option<ClassId>, Nanos)| (ring.name(class).to_owned(), time.into());
    let mut held_by: Vec<(String, Duration)> = classes.into_iter().map(named).collect();
    held_by.sort_unstable_by(|one, other| other.1.cmp(&one.1).then_with(|| one.0.cmp(&other.0)));
    held_by
}

/// Such as `ran 1.2ms, waited 40.3ms for the core ("/resize" 39.0ms) and 5.1ms for I/O`.
impl fmt::Display for Breakdown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ran {:.1?}, waited {:.1?} for the core", self.running, self.waiting)?;
        for (index, (class, time)) in self.longest_holders().iter().enumerate() {
            write!(f, "{}{class:?} {time:.1?}", if index == 0 { " (" } else { ", " })?;
        }
        let cause = if self.unseen.is_zero() { "I/O" } else { "threads that compute outside jobs" };
        write!(
            f,
            "{} and {:.1?} for {cause}",
            if self.held_by.is_empty() { "" } else { ")" },
            self.io
        )
    }
}
