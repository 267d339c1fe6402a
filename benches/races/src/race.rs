//! Running every contender on one workload.

use std::fmt;

use quantime_cli::harness::{Contender, Entrant, Outcome, Placement, Plan, TimeBase, Track, Work};
use quantime_cli::progress_bar;
use quantime_model::Workload;

use crate::courses::Course;
use crate::error::Error;
use crate::results::{Entry, Row, Run, Team};
use crate::rivals::{Rival, Setting};

const WARM_UP: f64 = 0.2;

enum Racer {
    Own(Contender),
    Rival(Setting),
}

impl Racer {
    fn team(&self) -> Team {
        match self {
            Self::Own(contender) if contender.is_peer() => Team::Tokio,
            Self::Own(contender) if contender.policy() == Team::Srpt.name() => Team::Srpt,
            Self::Own(contender) if contender.policy() == Team::AutoP99.name() => Team::AutoP99,
            Self::Own(_) => Team::Auto,
            Self::Rival(setting) => setting.team(),
        }
    }

    fn setting(&self) -> String {
        match self {
            Self::Own(contender) => contender.policy().to_owned(),
            Self::Rival(setting) => setting.to_string(),
        }
    }
}

impl fmt::Display for Racer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Own(contender) => contender.fmt(f),
            Self::Rival(setting) => write!(f, "{} {setting}", setting.team().name()),
        }
    }
}

impl Entrant for Racer {
    type Error = Error;

    fn run(
        &self,
        plan: &Plan,
        work: &Work,
        time_base: TimeBase,
        placement: &Placement,
    ) -> Result<Outcome, Error> {
        match self {
            Self::Own(contender) => Ok(contender.run(plan, work, time_base, placement)?),
            Self::Rival(setting) => setting.run(plan, work, placement),
        }
    }
}

pub struct Race {
    course: &'static Course,
    workload: Workload,
    jobs: usize,
    racers: Vec<Racer>,
}

impl Race {
    pub fn new(course: &'static Course, workload: Workload, jobs: usize, rivals: &[Rival]) -> Self {
        let policies = Team::OURS.into_iter().chain(course.has_srpt.then_some(Team::Srpt));
        let own = Contender::lineup(policies.map(|team| team.name().to_owned()).collect(), None);
        let rivals = rivals.iter().flat_map(|rival| rival.settings(course.working_set_bytes > 0));
        let racers = own.into_iter().map(Racer::Own).chain(rivals.map(Racer::Rival)).collect();
        Self { course, workload, jobs, racers }
    }

    /// The work of one run of each contender.
    pub fn seconds_per_seed(&self) -> f64 {
        (self.racers.len() * self.jobs) as f64 * self.workload.mean_size()
    }

    /// The thread is pinned already.
    pub fn run(&self, placement: Placement, runs: u32, seed: u64) -> Result<Row, Error> {
        let track = Track {
            work: Work::new(self.course.working_set_bytes),
            placement,
            clock: TimeBase::Server,
            jobs: self.jobs,
            warm_up: WARM_UP,
            runs,
            seed,
        };
        let progress = progress_bar(u64::from(runs) * self.racers.len() as u64);
        let outcomes = track.race(&self.workload, &self.racers, &progress)?;
        progress.finish_and_clear();
        let gaps = || outcomes.iter().flatten().map(|outcome| outcome.gaps);
        let entries = self.racers.iter().zip(&outcomes).map(|(racer, outcomes)| Entry {
            team: racer.team(),
            setting: racer.setting(),
            runs: outcomes.iter().map(|outcome| Run::of(&outcome.measures)).collect(),
        });
        Ok(Row {
            workload: self.course.name.to_owned(),
            jobs: self.jobs,
            wall_s: gaps().map(|gaps| gaps.wall.seconds()).sum(),
            lost_s: gaps().map(|gaps| gaps.lost.seconds()).sum(),
            entries: entries.collect(),
        })
    }
}
