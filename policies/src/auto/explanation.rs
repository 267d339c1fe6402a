//! What `auto` has seen and what it does about it, in words and figures.
//!
//! Sizes come from plain counts of the jobs that finished. The hazard rates would not do, since they
//! start from a guess that outweighs the first few jobs. The order comes from the ranks in use.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::ages::{LAST, bucket_of, start_of};
use super::config::{Config, Frozen};
use super::kinds::Kind;
use super::name::{Hint, Name};
use super::preemption::PreemptionCost;
use super::ranks::Ranks;
use super::tail::{Goal, Tail};
use crate::Nanos;

/// The report gives a median once this many jobs of a kind have finished.
const ENOUGH_FOR_MEDIAN: u64 = 10;
/// With fewer jobs than this, the 99th percentile is just the largest.
const ENOUGH_FOR_P99: u64 = 100;
/// After this many arrivals on a core, the first guess adds under 0.01 to its load.
const ENOUGH_FOR_LOAD: u64 = 3_000;

/// What [`Auto`](crate::Auto) has seen, and what it does about it.
///
/// Its `Display` is a report in plain words, which says where too few jobs were seen to tell. The
/// wording may change.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// Each kind of job that the policy tells apart, in order of name.
    pub kinds: Vec<KindOfJob>,
    /// The load that the policy works with. It starts at 0.5, and over a few thousand jobs becomes
    /// the share of recent arrivals that found the core busy.
    pub load: f64,
    /// The CPU time that the policy expects one preemption to lose, mostly to cold caches.
    pub switch_cost: Duration,
    /// The waiting that a preemption must save. It follows from the load and the switch cost.
    pub preempts_to_save: Duration,
    /// The least time between two checks of a running job's rank.
    pub quantum: Duration,
    /// The figure that the policy aims to make small.
    pub goal: Goal,
    knows_load: bool,
    is_pool: bool,
    pub(super) frozen: Arc<Frozen>,
}

/// The jobs of one class or spawn location, of one [variant](crate::Variant) and one range of hints.
///
/// Its sizes are measured, to within an eighth or 2 µs. In a pool, other cores report their jobs in
/// batches, so their latest may be missing. A [frozen](Explanation::freeze) policy measures none.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KindOfJob {
    /// The class or the location, any variant but the default, and the least hint of the range.
    pub name: String,
    /// How many jobs of this kind have arrived.
    pub jobs: u64,
    /// How many of them were measured to their end. The median means little below 10 of these, and
    /// the 99th percentile below 100.
    pub finished: u64,
    /// The median CPU time of those that finished, or zero if none has.
    pub median: Duration,
    /// The 99th percentile of the CPU time of those that finished, or zero if none has.
    pub p99: Duration,
    /// The most CPU time that one job was seen to use, even if it was cancelled or is still running.
    pub longest: Duration,
    /// The age from which a job ranks behind a newcomer of its kind. `None` if 99% finish
    /// first, so that the kind is served first come, first served.
    #[doc(alias = "preempted_after")]
    pub gives_way_from: Option<Duration>,
    /// The least and the most CPU time of those that finished.
    range: [Duration; 2],
    /// The place of its new jobs in the order, from 1. Kinds that rank alike share a place.
    place: usize,
    /// When a job ranks behind a newcomer of its kind.
    behind_own_kind: Option<Ages>,
    /// When a job ranks behind a newcomer of the next place.
    behind_next_place: Option<Ages>,
}

/// A span of ages.
#[derive(Clone, Copy, Debug)]
struct Ages {
    from: Duration,
    /// `None` if it goes on past the longest job seen.
    until: Option<Duration>,
}

impl Ages {
    /// Returns the span that holds every age, up to the bucket `last`, that ranks behind `level`.
    fn behind(level: usize, ranks: &Ranks, last: usize) -> Option<Self> {
        let mut behind = (0..=last).filter(|&bucket| ranks.at(bucket).level > level);
        let first = behind.next()?;
        let end = behind.next_back().unwrap_or(first) + 1;
        Some(Self {
            from: start_of(first).into(),
            until: (end <= last).then(|| start_of(end).into()),
        })
    }
}

impl fmt::Display for Ages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.until {
            Some(until) => write!(f, "between {:.1?} and {until:.1?}", self.from),
            None => write!(f, "{:.1?} or more", self.from),
        }
    }
}

/// Builds the explanation of an `Auto` that has this `config` and has seen these `kinds`.
pub(super) fn summarize<'a>(
    config: Config,
    preemption: &PreemptionCost,
    tail: Tail,
    kinds: impl Iterator<Item = (Name, &'a Kind)>,
) -> Explanation {
    let mut kinds = Vec::from_iter(kinds);
    kinds.sort_by(|a, b| a.0.cmp(&b.0));
    let ranks =
        kinds.iter().map(|(name, kind)| (name.clone(), Ranks::clone(&kind.ranks))).collect();
    let first_levels = BTreeSet::from_iter(kinds.iter().map(|(_, kind)| kind.ranks.at(0).level));
    let arrived_here: u64 = kinds.iter().map(|(_, kind)| u64::from(kind.arrived)).sum();
    Explanation {
        kinds: kinds.iter().map(|(name, kind)| KindOfJob::new(name, kind, &first_levels)).collect(),
        load: preemption.load().into(),
        switch_cost: Duration::from_nanos(preemption.cost() as u64),
        preempts_to_save: preemption.waiting_to_save().into(),
        quantum: preemption.quantum().into(),
        goal: config.goal,
        knows_load: arrived_here >= ENOUGH_FOR_LOAD,
        is_pool: kinds.iter().any(|(_, kind)| kind.is_shared()),
        frozen: Arc::new(Frozen { config, ranks, preemption: preemption.clone(), tail }),
    }
}

fn middle_of(bucket: usize) -> Duration {
    Duration::from_nanos(start_of(bucket).get().midpoint(start_of(bucket + 1).get()))
}

/// Returns the bucket of the `nth` smallest job, counting from 1, or `None` if there are too few.
fn bucket_of_nth(counts: &[u64], nth: u64) -> Option<usize> {
    let mut passed = 0;
    counts.iter().position(|count| {
        passed += count;
        passed >= nth.max(1)
    })
}

impl KindOfJob {
    /// `first_levels` holds the level of a new job of every kind.
    fn new((name, variant, hint): &Name, kind: &Kind, first_levels: &BTreeSet<usize>) -> Self {
        let name = format!("{name}{}", variant.suffix());
        let name = match *hint {
            None => name,
            Some(Hint { least, is_time: true }) => {
                format!("{name}, hinted {:.1?}", Nanos::new(least))
            }
            Some(Hint { least, .. }) => format!("{name}, hinted {least} units"),
        };
        let counts = kind.hazards.finished();
        let finished: u64 = counts.iter().sum();
        let [least, median, p99, most] =
            [1, finished.div_ceil(2), finished - finished / 100, finished]
                .map(|nth| bucket_of_nth(&counts, nth));
        let size = |bucket: Option<usize>| bucket.map_or(Duration::ZERO, middle_of);
        let reach = kind.hazards.reach();
        let level = kind.ranks.at(0).level;
        let worse_from = kind.ranks.holds_until(0);
        let gives_way = p99.is_none_or(|p99| bucket_of(worse_from) <= p99);
        // Ages that no job has reached say nothing about a kind whose sizes are known.
        let last = if finished > 0 { reach } else { LAST };
        let behind = |level: usize| Ages::behind(level, &kind.ranks, last);
        Self {
            name,
            jobs: kind.arrivals(),
            finished,
            median: size(median),
            p99: size(p99),
            longest: size((reach > 0 || finished > 0).then_some(reach)),
            gives_way_from: gives_way.then(|| worse_from.into()),
            range: [least, most].map(size),
            place: first_levels.range(..=level).count(),
            behind_own_kind: behind(level),
            behind_next_place: first_levels.range(level + 1..).next().copied().and_then(behind),
        }
    }

    /// Writes how many jobs were seen and how large they were.
    fn write_sizes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, jobs, finished, median, p99, longest, range: [least, most], .. } = self;
        write!(f, "{name:?}: {jobs} {}", if *jobs == 1 { "job" } else { "jobs" })?;
        match *finished {
            0 => {
                f.write_str(", none measured to its end, so it is too early to tell their size.")?
            }
            1..ENOUGH_FOR_MEDIAN => {
                write!(f, ", of which {finished} finished, in {least:.1?}")?;
                if least != most {
                    write!(f, " to {most:.1?}")?;
                }
                f.write_str(". That is too few to tell what is usual.")?;
            }
            ENOUGH_FOR_MEDIAN..ENOUGH_FOR_P99 => write!(
                f,
                ", median {median:.1?} and at most {most:.1?} among the {finished} that finished. \
                 That is too few for a p99."
            )?,
            _ => write!(
                f,
                ", median {median:.1?} and p99 {p99:.1?} among the {finished} that finished."
            )?,
        }
        if longest > most {
            write!(f, " One that was not seen to finish ran for {longest:.1?}.")?;
        }
        Ok(())
    }

    /// Writes, on further lines, when one of these jobs loses its place.
    fn write_order(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.gives_way_from.is_none() {
            f.write_str("\n   They run in the order in which they arrive.")?;
        }
        if let Some(ages) = self.behind_own_kind {
            let subject = if self.gives_way_from.is_none() { "The rare one" } else { "One" };
            write!(f, "\n   {subject} that has run for {ages} may be paused for a newer one.")?;
            if ages.until.is_some() {
                f.write_str(" After that it stays ahead of newcomers of its kind.")?;
            }
        }
        if let Some(ages) = self.behind_next_place {
            let next = self.place + 1;
            write!(
                f,
                "\n   One that has run for {ages} may be paused for a new job of place {next}."
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kinds, load, switch_cost, preempts_to_save, .. } = self;
        if kinds.is_empty() {
            return f.write_str(
                "No job has been seen yet. At first, the job that has run least goes first.",
            );
        }
        writeln!(
            f,
            "The job that is likeliest to finish soon goes first, so new jobs start in the order below.\n\
             Priorities and weights come before that order, and a long wait or an overload can change it.\n\
             Times are CPU time, to within about 12%."
        )?;
        if self.is_pool {
            writeln!(f, "Other cores report in batches, so their latest jobs may be missing.")?;
        }
        let mut in_order = Vec::from_iter(kinds);
        in_order.sort_by_key(|kind| kind.place);
        for kind in in_order {
            write!(f, "{}. ", kind.place)?;
            kind.write_sizes(f)?;
            kind.write_order(f)?;
            writeln!(f)?;
        }
        if self.knows_load {
            writeln!(f, "About {:.0}% of new jobs find the core busy.", load * 100.0)?;
        } else {
            writeln!(f, "Too few jobs have come to tell how busy the core is.")?;
        }
        write!(
            f,
            "Pausing a job is taken to waste {switch_cost:.1?}, so one is paused only if that saves \
             others {preempts_to_save:.1?} of waiting."
        )
    }
}
