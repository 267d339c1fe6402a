//! Earliest deadline first, and two ways to give up on jobs.

mod schedule;

use self::schedule::{Key, Schedule};
use crate::{Cause, JobId, JobState, Nanos, Policy, Turn};

/// Earliest deadline first, with preemption. Jobs with no deadline go last, in order of arrival.
///
/// It meets every deadline if any schedule can. Otherwise it serves jobs that
/// are bound to be late, and so makes more of them late, unless it may drop jobs.
#[derive(Clone, Debug, Default)]
pub struct Edf {
    drops: Drops,
    schedule: Schedule,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Drops {
    #[default]
    Nothing,
    Hopeless,
    LargestHopeless,
}

impl Edf {
    /// Runs every job to its end, however late.
    pub fn new() -> Self {
        Self::default()
    }

    /// Drops a job whose turn has come if, by its size hint, it can no longer finish in time.
    ///
    /// A job with no hint, or past it, is dropped once its deadline has come.
    #[doc(alias("shed", "load_shedding"))]
    pub fn drop_if_hopeless() -> Self {
        Self { drops: Drops::Hopeless, ..Self::default() }
    }

    /// Looks ahead: while some job would be late, drops the one with most work left among it and
    /// those due before it. Of the jobs present, that saves the most (Moore and Hodgson's rule).
    #[doc(alias = "moore_hodgson")]
    pub fn drop_largest_hopeless() -> Self {
        Self { drops: Drops::LargestHopeless, ..Self::default() }
    }
}

impl Policy for Edf {
    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        let left = job.size.unwrap_or_default() - job.age;
        self.schedule.insert(job.id, Key::of(job), left.max(Nanos::new(1)));
    }

    fn shed(&mut self, now: Nanos) -> Option<JobId> {
        let job = match self.drops {
            Drops::Nothing => None,
            Drops::Hopeless => self.schedule.first_if_late(now),
            Drops::LargestHopeless => self.schedule.largest_up_to_first_late(now),
        }?;
        self.schedule.remove(job);
        Some(job)
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        let (job, key) = self.schedule.first()?;
        self.schedule.remove(job);
        Some(match self.drops {
            Drops::Nothing => Turn::unlimited(job),
            _ => Turn::slice(job, key.deadline - now),
        })
    }

    fn remove(&mut self, job: &JobState) {
        self.schedule.remove(job.id);
    }

    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        // A newcomer with a later deadline may still make the running job the one to drop.
        newcomer.deadline.is_some()
            && (self.drops == Drops::LargestHopeless || Key::of(newcomer) < Key::of(running))
    }

    fn heeds_size(&self) -> bool {
        self.drops != Drops::Nothing
    }

    fn holds_back(&self) -> bool {
        self.schedule.first().is_some()
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}
