//! Policies side by side, on the real sizes.

use std::time::Duration;

use super::{Goal, Tuning, has_formulas};
use crate::{Discipline, ModelError, Simulated, Speed, Workload, predict};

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

impl Tuning {
    fn candidate(
        &self,
        workload: &Workload,
        name: &str,
        (quantum, speed, _): Setting<'_>,
    ) -> Result<Candidate, ModelError> {
        let quantum = quantum.filter(|_| !["fcfs", "srpt"].contains(&name));
        let policy = quantum
            .map_or_else(|| name.to_owned(), |quantum| format!("{name}:quantum={}", show(quantum)));
        let ideal: Discipline = name.parse()?;

        let is_fine = quantum.is_some_and(|quantum| is_fine(quantum, workload));
        let (simulation, discipline) = match name {
            "las" | "gittins" if quantum.is_some() && !is_fine => {
                // An executor has the guard on. For long jobs its rescues would take most of the run's time.
                (self.simulation(), format!("{policy}:guard=50ms").parse()?)
            }
            "las" | "gittins" => (self.simulation(), policy.parse()?),
            _ if is_fine => (self.simulation().speed(speed.clone()), ideal.clone()),
            _ => (self.simulation(), policy.parse()?),
        };
        let run = simulation.run(workload, &discipline);
        let needs = match name {
            "gittins" => Some("a profile of the sizes"),
            "srpt" if !self.has_hints => Some("size hints"),
            _ => None,
        };
        let run = match run {
            Err(ModelError::Unstable { .. }) => None,
            run => Some(run?),
        };
        let predicted = has_formulas(workload).then(|| predict(workload, &ideal, speed).ok());
        let predicted = predicted.flatten().map(|found| found.overall.response);
        Ok(Candidate { policy, discipline, needs, run, predicted })
    }

    pub(super) fn compare(
        &self,
        workload: &Workload,
        settings: &[Setting<'_>],
    ) -> Result<Comparison, ModelError> {
        // From the simplest. Within one policy, the longest quantum switches least.
        let mut candidates = vec![self.candidate(workload, "fcfs", settings[0])?];
        let mut capped = vec![0; settings.len()];
        for (index, &setting) in
            settings.iter().enumerate().rev().filter(|(_, setting)| setting.2 > 1)
        {
            capped[index] = candidates.len();
            candidates.push(self.candidate(
                workload,
                &format!("ps-fcfs:{}", setting.2),
                setting,
            )?);
        }
        for name in ["las", "rr"] {
            for &setting in settings.iter().rev() {
                candidates.push(self.candidate(workload, name, setting)?);
            }
        }
        for name in ["gittins", "srpt"] {
            candidates.push(self.candidate(workload, name, settings[settings.len() - 1])?);
        }

        let is_by_theory = self.goal == Goal::Mean && self.is_by_theory(workload);
        let score = |candidate: &Candidate| {
            let simulated = candidate.run.as_ref().map(|run| match self.goal {
                Goal::Mean => run.overall.means.response,
                Goal::P99 => run.overall.p99_response,
            });
            if is_by_theory { candidate.predicted } else { simulated }
                .filter(|_| candidate.needs.is_none())
                .unwrap_or(f64::INFINITY)
        };
        let best = candidates.iter().map(score).fold(f64::INFINITY, f64::min);
        let by_score = |a: &usize, b: &usize| {
            score(&candidates[capped[*a]]).total_cmp(&score(&candidates[capped[*b]]))
        };
        let recommended = candidates
            .iter()
            .position(|candidate| score(candidate) <= best * (1.0 + WORTH_IT))
            .unwrap_or(0);
        let own_setting = capped.iter().position(|&index| index == recommended && index > 0);
        let best_setting =
            own_setting.or_else(|| (0..settings.len()).rev().min_by(by_score)).unwrap_or(0);
        Ok(Comparison { recommended, best_setting, is_by_theory, candidates })
    }
}
