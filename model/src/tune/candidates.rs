//! Policies side by side, on the real sizes.

use std::time::Duration;

use quantime_policies::Settings;

use super::contest::{CLEAR_WIN, Contest, SEEDS};
use super::{Goal, Tuning, Watch, has_formulas};
use crate::{Discipline, ModelError, Simulated, Simulation, Speed, Workload, predict};

/// The policy of an executor that is given none.
pub(super) const DEFAULT: &str = "auto";
/// An executor has the guard on. It is left off for long jobs, whose rescues would take most of the run's time.
const GUARD: &str = "guard=50ms";
/// A simpler policy wins unless another is better by more than this.
const WORTH_IT: f64 = 0.02;
/// With more quanta than this in a mean job, a policy is simulated in its ideal form, which is far faster.
const MOST_QUANTA: f64 = 300.0;

/// One policy of a comparison.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Candidate {
    /// Its string, with the quantum if one was chosen.
    pub policy: String,
    /// The form in which it was simulated.
    #[doc(hidden)]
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
    /// The setting under which PS-FCFS did best.
    pub(super) best_setting: usize,
    pub(super) is_by_theory: bool,
}

/// A quantum, its s(n), and the best cap for that.
pub(super) type Setting<'a> = (Option<Duration>, &'a Speed, usize);

pub(super) fn is_fine(quantum: Duration, workload: &Workload) -> bool {
    workload.mean_size() > MOST_QUANTA * quantum.as_secs_f64()
}

fn show(quantum: Duration) -> String {
    let nanos = quantum.as_nanos();
    let (unit, size) = [("s", 1_000_000_000), ("ms", 1_000_000), ("us", 1_000)]
        .into_iter()
        .find(|(_, size)| nanos.is_multiple_of(*size))
        .unwrap_or(("ns", 1));
    format!("{}{unit}", nanos / size)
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

impl Tuning {
    fn fixed_entry(
        &self,
        workload: &Workload,
        name: &str,
        (quantum, speed, _): Setting<'_>,
        watch: Watch<'_>,
    ) -> Result<Entry, ModelError> {
        let quantum = quantum.filter(|_| !["fcfs", "srpt"].contains(&name));
        let policy = quantum
            .map_or_else(|| name.to_owned(), |quantum| format!("{name}:quantum={}", show(quantum)));
        let ideal: Discipline = name.parse()?;

        let is_fine = quantum.is_some_and(|quantum| is_fine(quantum, workload));
        let (simulation, discipline) = match name {
            "las" | "gittins" if quantum.is_some() && !is_fine => {
                (self.simulation(), format!("{policy}:{GUARD}").parse()?)
            }
            "las" | "gittins" => (self.simulation(), policy.parse()?),
            _ if is_fine => (self.simulation().speed(speed.clone()), ideal.clone()),
            _ => (self.simulation(), policy.parse()?),
        };
        watch(&format!("simulating {policy}"));
        let run = unless_unstable(simulation.run(workload, &discipline))?;
        let needs = match name {
            "gittins" => Some("a profile of the sizes"),
            "srpt" if !self.has_hints => Some("size hints"),
            _ => None,
        };
        let predicted = has_formulas(workload).then(|| predict(workload, &ideal, speed).ok());
        let predicted = predicted.flatten().map(|found| found.overall.response);
        Ok(Entry { candidate: Candidate { policy, discipline, needs, run, predicted }, simulation })
    }

    /// The default as an executor runs it, which has no formula.
    fn default_entry(&self, workload: &Workload, watch: Watch<'_>) -> Result<Entry, ModelError> {
        let hints = if self.has_hints { "hints=on" } else { "hints=off" };
        let is_fine = is_fine(Settings::default().quantum().into(), workload);
        let guard = if is_fine { "guard=off" } else { GUARD };
        let discipline = format!("{DEFAULT}:{hints}:{guard}").parse()?;
        let simulation = self.simulation();
        watch(&format!("simulating {DEFAULT}"));
        let run = unless_unstable(simulation.run(workload, &discipline))?;
        let policy = DEFAULT.to_owned();
        let candidate = Candidate { policy, discipline, needs: None, run, predicted: None };
        Ok(Entry { candidate, simulation })
    }

    fn result(&self, run: &Simulated) -> f64 {
        match self.goal {
            Goal::Mean => run.overall.means.response,
            Goal::P99 => run.overall.p99_response,
        }
    }

    /// Results on new seeds, since the seed on which a policy came first flatters it.
    fn rerun(
        &self,
        workload: &Workload,
        Entry { candidate, simulation }: &Entry,
        watch: Watch<'_>,
    ) -> Result<[Option<f64>; SEEDS], ModelError> {
        let mut results = [None; SEEDS];
        for (result, step) in results.iter_mut().zip(1..) {
            watch(&format!("checking {} on seed {step} of {SEEDS}", candidate.policy));
            let simulation = simulation.clone().seed(self.seed.wrapping_add(step));
            let run = unless_unstable(simulation.run(workload, &candidate.discipline))?;
            *result = run.map(|run| self.result(&run));
        }
        Ok(results)
    }

    pub(super) fn compare(
        &self,
        workload: &Workload,
        settings: &[Setting<'_>],
        watch: Watch<'_>,
    ) -> Result<Comparison, ModelError> {
        let entry = |name: &str, setting| self.fixed_entry(workload, name, setting, watch);
        // From the simplest. Within one policy, the longest quantum switches least.
        let mut entries = vec![entry("fcfs", settings[0])?];
        let mut capped = vec![0; settings.len()];
        for (index, &setting) in
            settings.iter().enumerate().rev().filter(|(_, setting)| setting.2 > 1)
        {
            capped[index] = entries.len();
            entries.push(entry(&format!("ps-fcfs:{}", setting.2), setting)?);
        }
        for name in ["las", "rr"] {
            for &setting in settings.iter().rev() {
                entries.push(entry(name, setting)?);
            }
        }
        for name in ["gittins", "srpt"] {
            entries.push(entry(name, settings[settings.len() - 1])?);
        }

        let is_by_theory = self.goal == Goal::Mean && self.is_by_theory(workload);
        let simulated = |entry: &Entry| entry.candidate.run.as_ref().map(|run| self.result(run));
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
        let default = self.default_entry(workload, watch)?;
        let contest = Contest::new(
            fixed.candidate.policy.clone(),
            self.rerun(workload, fixed, watch)?,
            self.rerun(workload, &default, watch)?,
        );
        // Runs that miss the largest jobs flatter a policy that seldom preempts, so its formula must win too.
        let is_flattered = is_by_theory
            && simulated(&default).is_some_and(|default| score(fixed) >= CLEAR_WIN * default);
        let recommended = if contest.is_won() && !is_flattered { chosen } else { entries.len() };
        entries.push(default);
        Ok(Comparison {
            candidates: entries.into_iter().map(|entry| entry.candidate).collect(),
            contest: Some(contest),
            recommended,
            best_setting,
            is_by_theory,
        })
    }
}
