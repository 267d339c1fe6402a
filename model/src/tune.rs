//! From a workload and the cost of switching to a cap N, a quantum and a policy.

mod candidates;
mod caps;

use std::time::Duration;

pub use self::candidates::Candidate;
pub use self::caps::CapSearch;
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
    /// The mean response time for each N, at that quantum.
    pub caps: CapSearch,
    /// The best N at some other loads.
    pub best_cap_by_load: Vec<(f64, usize)>,
    /// The least N whose mean is near that of processor sharing, if the search reached one.
    pub least_cap_near_sharing: Option<usize>,
    /// Whether that N is for free switches, since sharing without a cap is unstable at this speed.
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
        let search = |load: f64, speed: &Speed| {
            if varies {
                CapSearch::all(&fitted(load)?, speed)
            } else {
                CapSearch::one(&workload.clone().with_load(load)?, speed)
            }
        };
        let searches = speeds.iter().map(|(_, speed)| search(workload.load(), speed));
        let mut searches: Vec<CapSearch> = searches.collect::<Result<_, _>>()?;

        let settings = speeds
            .iter()
            .zip(&searches)
            .map(|(&(quantum, speed), search)| (quantum, speed, search.best));
        let comparison = self.compare(workload, &Vec::from_iter(settings))?;
        let (quantum, speed) = speeds[comparison.best_setting];
        let caps = searches.swap_remove(comparison.best_setting);

        let near_sharing_is_free = speed.check_stable(workload.load(), usize::MAX).is_err();
        let free =
            near_sharing_is_free.then(|| search(workload.load(), &Speed::default())).transpose()?;
        let sharing_speed = if near_sharing_is_free { Speed::default() } else { speed.clone() };
        let sharing = crate::predict(workload, &"ps".parse()?, &sharing_speed)?.overall.response;
        let limit = sharing * (1.0 + self.near_sharing);
        Ok(Advice {
            least_cap_near_sharing: free.as_ref().unwrap_or(&caps).least_within(limit),
            near_sharing_is_free,
            best_cap_by_load: OTHER_LOADS
                .into_iter()
                .map(|load| Ok((load, search(load, speed)?.best)))
                .collect::<Result<_, ModelError>>()?,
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
