//! Policies side by side, on the real sizes.

use std::time::Duration;

use quantime_policies::{Goal, Settings};

use super::config::{Config, Watch, has_formulas, is_fine};
use super::contest::{CLEAR_WIN, Contest, SEEDS};
use crate::discipline::{Kind, PolicySpec, auto_name};
use crate::{Discipline, ModelError, Simulated, Simulation, Speed, Workload, predict};

/// An executor has the guard on. It is left off for long jobs, whose rescues would take most of the run's time.
const GUARD: Duration = Duration::from_millis(50);
/// A simpler policy wins unless another is better by more than this.
const WORTH_IT: f64 = 0.02;

/// One policy of a comparison.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Candidate {
    /// Its string, with the quantum if one was chosen.
    pub policy: String,
    /// The form in which it was simulated. That is the ideal form if the quantum is very short
    /// beside the jobs, and may have a starvation guard as on an executor.
    pub discipline: Discipline,
    /// What the service would have to supply. A policy that needs anything is shown but not recommended.
    pub needs: Option<&'static str>,
    /// How it did. `None` if it was unstable.
    pub run: Option<Simulated>,
    /// The mean response time of its ideal form, where there is a formula.
    pub predicted: Option<f64>,
}

pub(super) struct Comparison {
    pub(super) candidates: Vec<Candidate>,
    pub(super) contest: Option<Contest>,
    pub(super) recommended: usize,
    pub(super) keeps_default: bool,
    /// The setting under which PS-FCFS did best.
    pub(super) best_setting: usize,
    pub(super) is_by_theory: bool,
}

/// A quantum, its s(n), and the best cap for that.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub(super) quantum: Option<Duration>,
    pub(super) speed: &'a Speed,
    pub(super) cap: usize,
}

/// `None` if the run was unstable.
pub(super) fn unless_unstable(
    run: Result<Simulated, ModelError>,
) -> Result<Option<Simulated>, ModelError> {
    match run {
        Err(ModelError::Unstable { .. }) => Ok(None),
        run => run.map(Some),
    }
}

/// A candidate, and the simulation that it was run in.
struct Entry {
    candidate: Candidate,
    simulation: Simulation,
}

/// Compares the policies of an executor on one workload.
pub(super) struct Comparer<'a> {
    config: &'a Config,
    workload: &'a Workload,
    watch: Watch<'a>,
    /// The length of each candidate's run.
    jobs: u64,
}

impl<'a> Comparer<'a> {
    pub(super) fn new(config: &'a Config, workload: &'a Workload, watch: Watch<'a>) -> Self {
        Self { config, workload, watch, jobs: config.shown_jobs(workload) }
    }

    /// Simulates the policy of this `kind` at the quantum of `setting`, if it needs one.
    fn fixed_entry(&self, kind: Kind, setting: Setting<'_>) -> Result<Entry, ModelError> {
        let Self { config, workload, watch, jobs } = *self;
        let quantum = setting.quantum.filter(|_| !matches!(kind, Kind::Fcfs | Kind::Srpt));
        let spec = PolicySpec { kind, quantum, guard: None };
        let ideal = Discipline::from(kind);

        let is_fine = quantum.is_some_and(|quantum| is_fine(quantum, workload));
        let (simulation, discipline) = match kind {
            Kind::Las | Kind::Gittins => {
                let guard = (quantum.is_some() && !is_fine).then_some(GUARD);
                (config.simulation(), PolicySpec { guard, ..spec }.into())
            }
            _ if is_fine => (config.simulation().speed(setting.speed.clone()), ideal.clone()),
            _ => (config.simulation(), spec.into()),
        };
        watch(&format!("simulating {spec}"));
        let run = unless_unstable(simulation.clone().jobs(jobs).run(workload, &discipline))?;
        let needs = match kind {
            Kind::Gittins => Some("a profile of the sizes"),
            Kind::Srpt if !config.has_hints => Some("size hints"),
            _ => None,
        };
        let predicted =
            has_formulas(workload).then(|| predict(workload, &ideal, setting.speed).ok());
        let predicted = predicted.flatten().map(|found| found.overall.response);
        let candidate = Candidate { policy: spec.to_string(), discipline, needs, run, predicted };
        Ok(Entry { candidate, simulation })
    }

    /// Simulates `auto` as an executor runs it, which has no formula.
    fn auto_entry(&self, goal: Goal) -> Result<Entry, ModelError> {
        let Self { config, workload, watch, jobs } = *self;
        let is_fine = is_fine(Settings::default().quantum().into(), workload);
        let discipline = Discipline::from(PolicySpec {
            kind: Kind::Auto { has_hints: config.has_hints, goal },
            quantum: None,
            guard: (!is_fine).then_some(GUARD),
        });
        let simulation = config.simulation();
        let policy = auto_name(goal).to_owned();
        watch(&format!("simulating {policy}"));
        let run = unless_unstable(simulation.clone().jobs(jobs).run(workload, &discipline))?;
        let candidate = Candidate { policy, discipline, needs: None, run, predicted: None };
        Ok(Entry { candidate, simulation })
    }

    /// Results on new seeds, since the seed on which a policy came first flatters it.
    fn rerun(
        &self,
        Entry { candidate, simulation }: &Entry,
        jobs: u64,
    ) -> Result<[Option<f64>; SEEDS], ModelError> {
        let mut results = [None; SEEDS];
        for (result, step) in results.iter_mut().zip(1..) {
            (self.watch)(&format!("checking {} on seed {step} of {SEEDS}", candidate.policy));
            let simulation =
                simulation.clone().jobs(jobs).seed(self.config.seed.wrapping_add(step));
            let run = unless_unstable(simulation.run(self.workload, &candidate.discipline))?;
            *result = run.map(|run| self.config.result(&run));
        }
        Ok(results)
    }

    /// Most contests are clear after short runs, so only a close one gets long ones.
    fn contest(&self, fixed: &Entry, default: &Entry) -> Result<Contest, ModelError> {
        let run = |jobs| {
            let policy = fixed.candidate.policy.clone();
            Ok(Contest::new(policy, self.rerun(fixed, jobs)?, self.rerun(default, jobs)?))
        };
        let (short, long) = (self.config.ranking_jobs(self.workload), self.config.most_jobs());
        let contest = run(short)?;
        if contest.is_close() && short < long { run(long) } else { Ok(contest) }
    }

    pub(super) fn compare(&self, settings: &[Setting<'_>]) -> Result<Comparison, ModelError> {
        // From the simplest. Within one policy, the longest quantum switches least.
        let mut entries = vec![self.fixed_entry(Kind::Fcfs, settings[0])?];
        let mut capped = vec![0; settings.len()];
        for (index, &setting) in
            settings.iter().enumerate().rev().filter(|(_, setting)| setting.cap > 1)
        {
            capped[index] = entries.len();
            entries.push(self.fixed_entry(Kind::PsFcfs { cap: setting.cap }, setting)?);
        }
        if self.config.goal == Goal::P99 {
            entries.push(self.auto_entry(Goal::P99)?);
        }
        for kind in [Kind::Las, Kind::RoundRobin] {
            for &setting in settings.iter().rev() {
                entries.push(self.fixed_entry(kind, setting)?);
            }
        }
        for kind in [Kind::Gittins, Kind::Srpt] {
            entries.push(self.fixed_entry(kind, settings[settings.len() - 1])?);
        }

        let is_by_theory =
            self.config.goal == Goal::Mean && self.config.is_by_theory(self.workload);
        let simulated =
            |entry: &Entry| entry.candidate.run.as_ref().map(|run| self.config.result(run));
        let score = |entry: &Entry| {
            if is_by_theory { entry.candidate.predicted } else { simulated(entry) }
                .filter(|_| entry.candidate.needs.is_none())
                .unwrap_or(f64::INFINITY)
        };
        let best = entries.iter().map(score).fold(f64::INFINITY, f64::min);
        let by_score = |a: &usize, b: &usize| {
            score(&entries[capped[*a]]).total_cmp(&score(&entries[capped[*b]]))
        };
        let chosen =
            entries.iter().position(|entry| score(entry) <= best * (1.0 + WORTH_IT)).unwrap_or(0);
        let own_setting = capped.iter().position(|&index| index == chosen && index > 0);
        let best_setting =
            own_setting.or_else(|| (0..settings.len()).rev().min_by(by_score)).unwrap_or(0);

        let fixed = &entries[chosen];
        let default = self.auto_entry(Goal::Mean)?;
        let contest = self.contest(fixed, &default)?;
        // Runs that miss the largest jobs flatter a policy that seldom preempts, so its formula must win too.
        let is_flattered = is_by_theory
            && simulated(&default).is_some_and(|default| score(fixed) >= CLEAR_WIN * default);
        let keeps_default = is_flattered || !contest.is_won();
        let recommended = if keeps_default { entries.len() } else { chosen };
        entries.push(default);
        Ok(Comparison {
            candidates: entries.into_iter().map(|entry| entry.candidate).collect(),
            contest: Some(contest),
            recommended,
            keeps_default,
            best_setting,
            is_by_theory,
        })
    }
}
