//! Each way to rank a job, and how long a rank can be relied on.

use std::fmt;
use std::sync::Arc;

use super::index;
use super::table::{Piece, Table};
use crate::{Class, JobState, Nanos, PolicyError, Rank, RankInput, SizeProfile};

#[derive(Clone)]
pub(super) struct RankFn(pub(super) Arc<dyn Fn(&RankInput<'_>) -> Rank + Send + Sync>);

impl fmt::Debug for RankFn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RankFn")
    }
}

#[derive(Clone, Debug)]
pub(super) enum Rule {
    Closure(RankFn),
    /// All ranks are equal, and the newest job wins the tie.
    Newest,
    Priority,
    CMu,
    Size,
    Remaining,
    Serpt,
    Gittins,
}

/// What a rule has worked out about one class.
#[derive(Clone, Debug)]
pub(super) struct ClassRanks {
    pub(super) name: Arc<str>,
    /// The rank of all the class's jobs, under a rule that looks only at the class.
    fixed: f64,
    cost: f64,
    pub(super) table: Arc<Table>,
}

/// Returns the overrun at which a job is next ranked, once it has run past its hint or past the
/// largest size in its class.
///
/// Such a job is expected to need as much again as its overrun. Steps that double from one
/// `quantum` keep it from switching often.
#[inline]
fn overrun_step(overrun: Nanos, quantum: Nanos) -> Nanos {
    // Most jobs are in their first quantum, and a division is slow.
    if overrun < quantum {
        return quantum;
    }
    let quanta = (overrun.get() / quantum.get()).saturating_add(1);
    quantum.times(quanta.checked_next_power_of_two().unwrap_or(u64::MAX))
}

impl Rule {
    /// Computes the ranks of `class`. Under SERPT and Gittins, jobs are expected to run over the
    /// class's sizes by `margin`.
    pub(super) fn class(&self, class: &Class, margin: f64) -> Result<ClassRanks, PolicyError> {
        let cost = class.checked_cost()?.unwrap_or(1.0);
        let tabulate = |index: fn(&SizeProfile) -> Vec<Piece>| {
            let sizes = class.sizes.as_ref()?.with_margin(margin);
            let weighted = index(&sizes).into_iter().map(|piece| Piece {
                rank: piece.rank / cost,
                slope: piece.slope / cost,
                ..piece
            });
            Some(Table::new(weighted.collect(), sizes.points.last()?.age))
        };
        let (fixed, table) = match self {
            Self::Priority => (class.priority.or(class.place).map_or(f64::MAX, f64::from), None),
            Self::CMu => (class.sizes.as_ref().map_or(1.0, SizeProfile::mean) / cost, None),
            Self::Serpt => (0.0, tabulate(index::serpt)),
            Self::Gittins => (0.0, tabulate(index::gittins)),
            _ => (0.0, None),
        };
        Ok(ClassRanks {
            name: class.name.as_str().into(),
            fixed,
            cost,
            table: table.unwrap_or_default().into(),
        })
    }

    /// Returns a job's rank, and whether that depends on its size. Times are in seconds.
    #[inline(always)]
    pub(super) fn rank(
        &self,
        class: &ClassRanks,
        size: Option<f64>,
        age: f64,
        quantum: Nanos,
    ) -> (Rank, bool) {
        let beyond = |end: f64| overrun_step(Nanos::from_seconds(age - end), quantum).seconds();
        let hint = size.unwrap_or(0.0);
        let is_within_hint = size.is_some_and(|size| age <= size);
        let rank = match self {
            Self::Closure(RankFn(rank)) => {
                let job = RankInput::new(&class.name, size, age);
                return (rank(&job), job.size_was_read());
            }
            Self::Newest | Self::Priority | Self::CMu => class.fixed,
            Self::Size if is_within_hint => hint,
            Self::Size => hint + beyond(hint),
            Self::Remaining if is_within_hint => hint - age,
            Self::Remaining => beyond(hint),
            Self::Serpt | Self::Gittins if age < class.table.end() => class.table.rank(age),
            Self::Serpt | Self::Gittins => beyond(class.table.end()) / class.cost,
        };
        (rank.into(), matches!(self, Self::Size | Self::Remaining))
    }

    /// Returns an age up to which `job` need not be ranked again, given that a rank up to `limit`
    /// beats every waiting job.
    #[inline(always)]
    pub(super) fn holds_until(
        &self,
        class: &ClassRanks,
        job: &JobState,
        limit: Option<f64>,
        quantum: Nanos,
    ) -> Nanos {
        let beyond = |end: Nanos| end + overrun_step(job.age - end, quantum);
        match (self, limit) {
            (Self::Size | Self::Remaining, _) => match job.size {
                Some(hint) if job.age <= hint => hint + Nanos::new(1),
                hint => beyond(hint.unwrap_or_default()),
            },
            (Self::Newest | Self::Priority | Self::CMu, _) | (_, None) => Nanos::MAX,
            (Self::Closure(_), _) => job.age.next_multiple_of(quantum),
            (_, Some(limit)) if job.age.seconds() < class.table.end() => {
                let jump = class.table.first_above(limit, job.age.seconds());
                Nanos::at_least(jump)
            }
            _ => beyond(Nanos::at_least(class.table.end())),
        }
    }

    /// Returns the age at which `job` loses the core even without preemption, because its hint has
    /// proved wrong.
    pub(super) fn trusted_until(&self, job: &JobState, quantum: Nanos) -> Nanos {
        let hint = job.size.unwrap_or_default();
        match self {
            Self::Size | Self::Remaining => hint + hint.max(overrun_step(job.age - hint, quantum)),
            _ => Nanos::MAX,
        }
    }
}
