//! From a workload and the cost of switching to a cap N, a quantum and a policy.

mod candidates;
mod caps;

use std::time::Duration;

pub use self::candidates::Candidate;
pub use self::caps::CapSearch;
use crate::simulate::jobs_needed;
use crate::{CoxianFit, ModelError, Refill, Simulation, Speed, Workload};

const OTHER_LOADS: [f64; 6] = [0.3, 0.5, 0.6, 0.7, 0.8, 0.9];
const DEFAULT_JOBS: u64 = 300_000;

/// What to make small.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Goal {
    /// The mean response time.
    #[default]
    Mean,
    /// The 99th percentile of response time.
    P99,
}

/// The settings of a search for the best policy.
///
/// ```
/// use quantime_model::{Tuning, Workload};
///
/// let workload = Workload::new("cox:0.5s,0.1,5s".parse()?, 0.6)?;
/// let advice = Tuning::new().speed("ratio:30,29".parse()?).jobs(20_000).run(&workload)?;
/// assert_eq!(advice.caps.best, 6);
/// let policy = quantime_policies::parse(&advice.recommended().policy)?;
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Tuning {
    speed: Speed,
    quantum: Option<Duration>,
    refill: Option<Refill>,
    goal: Goal,
    near_sharing: f64,
    has_hints: bool,
    jobs: u64,
    seed: u64,
}

/// What a [`Tuning`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Advice {
    /// The sizes, as the search for N saw them.
    pub fit: CoxianFit,
    /// The quantum under which PS-FCFS did best, if any was given.
    pub quantum: Option<Duration>,
    /// s(n) at that quantum.
    pub speed: Speed,
    /// The mean response time for each N, at that quantum. With a [`Refill`] it is simulated where it can be.
    pub caps: CapSearch,
    /// The mean for each N by the formulas alone.
    pub means_by_formula: Vec<(usize, f64)>,
    /// The best N at some other loads.
    pub best_cap_by_load: Vec<(f64, usize)>,
    /// The least N whose mean is near that of processor sharing, if the search reached one.
    pub least_cap_near_sharing: Option<usize>,
    /// Whether that N is for free switches, since some N is unstable at this speed.
    pub near_sharing_is_free: bool,
    /// The policies that were compared.
    pub candidates: Vec<Candidate>,
    /// Whether formulas chose among them, since the tail is too heavy for the simulations.
    pub is_by_theory: bool,
    recommended: usize,
}

impl Advice {
    /// The policy to use. Of those within 2% of the best, it is the simplest.
    pub fn recommended(&self) -> &Candidate {
        &self.candidates[self.recommended]
    }
}

impl Default for Tuning {
    fn default() -> Self {
        Self::new()
    }
}

impl Tuning {
    /// For the mean, with free switches, from simulations of 300,000 jobs.
    pub fn new() -> Self {
        Self {
            speed: Speed::default(),
            quantum: None,
            refill: None,
            goal: Goal::Mean,
            near_sharing: 0.05,
            has_hints: false,
            jobs: DEFAULT_JOBS,
            seed: 1,
        }
    }

    /// Takes s(n) to be this under every policy, with n the jobs that have started.
    pub fn speed(mut self, speed: Speed) -> Self {
        self.speed = speed;
        self
    }

    /// Compares policies at this quantum, not in their ideal forms. With a
    /// [`refill`](Self::refill), it must be one of its quanta.
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.quantum = Some(quantum);
        self
    }

    /// Takes the cost of a switch from a calibration, and chooses among its quanta.
    pub fn refill(mut self, refill: Refill) -> Self {
        self.refill = Some(refill);
        self
    }

    /// Sets what the policy is chosen for. N is always chosen for the mean.
    pub fn goal(mut self, goal: Goal) -> Self {
        self.goal = goal;
        self
    }

    /// Sets by what share a mean may exceed that of processor sharing and be near it. The default is 0.05.
    pub fn near_sharing(mut self, share: f64) -> Self {
        self.near_sharing = share;
        self
    }

    /// Says that jobs come with good size hints, so that SRPT may be recommended.
    pub fn with_hints(mut self) -> Self {
        self.has_hints = true;
        self
    }

    /// Sets the length of each simulation.
    pub fn jobs(mut self, jobs: u64) -> Self {
        self.jobs = jobs;
        self
    }

    /// Chooses the arrivals of the simulations.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// A simulation with these costs of switching, such as the comparison runs.
    pub fn simulation(&self) -> Simulation {
        let simulation = Simulation::new().jobs(self.jobs).seed(self.seed);
        match &self.refill {
            Some(refill) => simulation.refill(refill.clone()),
            None => simulation.speed(self.speed.clone()),
        }
    }

    /// A run that draws its largest jobs too seldom flatters FCFS most. One that is a little short still ranks well.
    fn is_too_short(&self, workload: &Workload) -> bool {
        jobs_needed(workload, false).is_some_and(|needed| needed > self.jobs.saturating_mul(10))
    }

    /// Searches, for Poisson arrivals at the load of `workload`. It takes some seconds.
    ///
    /// # Errors
    ///
    /// If the load is 1 or more, or a setting is out of range.
    pub fn run(&self, workload: &Workload) -> Result<Advice, ModelError> {
        crate::error::above_zero("share near sharing", self.near_sharing)?;
        Speed::default().check_stable(workload.load(), 1)?;
        let workload = &workload.clone().into_poisson()?;
        let fit = CoxianFit::of(workload);
        let fitted = |load: f64| Workload::new(fit.sizes.clone(), load);
        let speeds: Vec<(Option<Duration>, &Speed)> = match &self.refill {
            Some(refill) => refill
                .curves()
                .map(|(quantum, speed)| (Some(quantum), speed))
                .filter(|curve| self.quantum.is_none() || self.quantum == curve.0)
                .collect(),
            None => vec![(self.quantum, &self.speed)],
        };
        if speeds.is_empty() {
            return Err(ModelError::invalid(
                "quantum",
                format!("{:?}", self.quantum.unwrap_or_default()),
                "one that was calibrated",
            ));
        }
        // Sharing helps only sizes that vary more than exponential ones.
        let varies = workload.scv() > 1.0 + 1e-9;
        let by_formula = |load: f64, speed: &Speed| {
            if varies {
                CapSearch::all(&fitted(load)?, speed)
            } else {
                CapSearch::one(&workload.clone().with_load(load)?, speed)
            }
        };
        // The formulas know neither the quantum nor the cost of an absence.
        let can_simulate = varies && self.refill.is_some() && !self.is_too_short(workload);
        let search = |load: f64, (quantum, speed): (Option<Duration>, &Speed), jobs: u64| {
            let quantum =
                quantum.filter(|&quantum| can_simulate && !candidates::is_fine(quantum, workload));
            let simulate = |quantum: Duration| {
                CapSearch::simulated(
                    &workload.clone().with_load(load)?,
                    quantum,
                    &self.simulation().jobs(jobs),
                )
            };
            quantum.map(simulate).transpose()?.flatten().map_or_else(|| by_formula(load, speed), Ok)
        };
        let searches = speeds.iter().map(|&setting| search(workload.load(), setting, self.jobs));
        let mut searches: Vec<CapSearch> = searches.collect::<Result<_, _>>()?;

        let settings = speeds
            .iter()
            .zip(&searches)
            .map(|(&(quantum, speed), search)| (quantum, speed, search.best));
        let comparison = self.compare(workload, &Vec::from_iter(settings))?;
        let (quantum, speed) = speeds[comparison.best_setting];
        let caps = searches.swap_remove(comparison.best_setting);

        let formula =
            if caps.is_simulated { by_formula(workload.load(), speed)? } else { caps.clone() };
        let near_sharing_is_free = caps.first_unstable.is_some()
            || speed.check_stable(workload.load(), usize::MAX).is_err();
        let sharing = |speed: &Speed| {
            crate::predict(workload, &"ps".parse()?, speed).map(|found| found.overall.response)
        };
        let least_near =
            |caps: &CapSearch, sharing: f64| caps.least_within(sharing * (1.0 + self.near_sharing));
        let least_cap_near_sharing = if near_sharing_is_free {
            least_near(
                &by_formula(workload.load(), &Speed::default())?,
                sharing(&Speed::default())?,
            )
        } else if caps.is_simulated {
            // The search went on until the cap no longer mattered.
            least_near(&caps, caps.means[caps.means.len() - 1].1)
        } else {
            least_near(&caps, sharing(speed)?)
        };
        Ok(Advice {
            least_cap_near_sharing,
            near_sharing_is_free,
            best_cap_by_load: OTHER_LOADS
                .into_iter()
                .map(|load| {
                    Ok((
                        load,
                        if load == workload.load() {
                            caps.best
                        } else {
                            search(load, (quantum, speed), self.jobs.div_ceil(3))?.best
                        },
                    ))
                })
                .collect::<Result<_, ModelError>>()?,
            means_by_formula: formula.means,
            fit: fit.clone(),
            quantum,
            speed: speed.clone(),
            caps,
            candidates: comparison.candidates,
            is_by_theory: comparison.is_by_theory,
            recommended: comparison.recommended,
        })
    }
}
