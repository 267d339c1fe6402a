//! The conditions of a race, and its rounds.

use indicatif::ProgressBar;
use quantime_load::take_turns;
use quantime_model::Workload;

use super::contender::Entrant;
use super::ledger::Outcome;
use super::placement::Placement;
use super::plan::Plan;
use super::server_clock::Gaps;
use super::time_base::TimeBase;
use super::work::{Speed, Work};
use crate::progress::note;

/// At load 0.8, losing this much lengthens a queue by a quarter.
const NOISY_SHARE: f64 = 0.05;

pub struct Track {
    pub work: Work,
    pub placement: Placement,
    pub clock: TimeBase,
    pub jobs: usize,
    /// The share of them that is left out of the figures.
    pub warm_up: f64,
    pub runs: u32,
    pub seed: u64,
}

impl Track {
    pub fn seeds(&self) -> impl Iterator<Item = u64> {
        (0..self.runs).map(|round| self.seed.wrapping_add(round.into()))
    }

    /// The runs of each contender, in the order of their seeds. The thread is pinned already.
    pub fn race<E: Entrant>(
        &self,
        workload: &Workload,
        contenders: &[E],
        progress: &ProgressBar,
    ) -> Result<Vec<Vec<Outcome>>, E::Error> {
        let mut planned = None;
        let outcomes = take_turns(contenders.len(), self.runs.into(), |round, index| {
            // A machine's speed drifts, so each round has its own calibration.
            planned.take_if(|(last, _)| *last != round);
            let (_, plan) = planned.get_or_insert_with(|| {
                let (seed, speed) = (self.seed.wrapping_add(round), Speed::measure(&self.work));
                (round, Plan::new(workload, seed, self.jobs, self.warm_up, speed))
            });
            progress.set_message(contenders[index].to_string());
            let outcome = contenders[index].run(plan, &self.work, self.clock, &self.placement);
            progress.inc(1);
            outcome
        })?;
        self.warn_of_noise(outcomes.iter().flatten().map(|run| run.gaps).sum(), progress);
        Ok(outcomes)
    }

    pub fn warn_of_noise(&self, gaps: Gaps, progress: &ProgressBar) {
        let share = gaps.lost.seconds() / gaps.wall.seconds();
        if self.placement.cores() > 1 && share > NOISY_SHARE {
            progress.suspend(|| note(format_args!(
                "warning: the host took {:.0}% of the time, which on several cores counts as load: use a quieter machine",
                100.0 * share
            )));
        }
    }
}
