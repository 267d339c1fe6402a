//! From a workload and the cost of switching to a cap N, a quantum and a policy.

mod candidates;
mod caps;
mod contest;
mod search;
mod threads;

use std::time::Duration;

pub use self::candidates::Candidate;
use self::candidates::Comparison;
pub use self::caps::CapSearch;
pub use self::contest::Contest;
use self::search::{Curve, Search};
use crate::error::above_zero;
use crate::simulate::jobs_needed;
use crate::{CoxianFit, ModelError, Refill, Simulation, Speed, Workload};

const DEFAULT_JOBS: u64 = 300_000;
/// The search for N takes most of the runs. They all have the same jobs, so shorter ones rank well.
const LEAST_SEARCH_JOBS: u64 = 30_000;

/// Is told what a search is about to do, in words for a progress line.
type Watch<'a> = &'a dyn Fn(&str);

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
    is_for_threads: bool,
    cores: Option<usize>,
    jobs: Option<u64>,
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
    /// The mean for each N by the formulas alone. Empty for several cores, which have none.
    pub means_by_formula: Vec<(usize, f64)>,
    /// The best N at some other loads.
    pub best_cap_by_load: Vec<(f64, usize)>,
    /// The least N whose mean is near that of processor sharing, if the search reached one.
    pub least_cap_near_sharing: Option<usize>,
    /// Whether that N is for free switches, since some N is unstable at this speed.
    pub near_sharing_is_free: bool,
    /// The policies that were compared. For an executor, the last is the default, `auto`.
    pub candidates: Vec<Candidate>,
    /// The best fixed policy against the default. `None` for threads, which have no policy.
    pub contest: Option<Contest>,
    /// Whether formulas chose among the fixed policies, since the tail is too heavy for the simulations.
    pub is_by_theory: bool,
    recommended: usize,
}

impl Advice {
    /// The policy to use. For threads, it is the best N.
    ///
    /// It is the default, `auto`, unless a fixed policy beats that by 5% over the whole interval of
    /// the [`contest`](Self::contest). Of the fixed policies within 2% of the best, the simplest competes.
    pub fn recommended(&self) -> &Candidate {
        &self.candidates[self.recommended]
    }

    /// Whether the policy to use is the default, since nothing clearly beats it.
    pub fn keeps_default(&self) -> bool {
        self.recommended().policy == candidates::DEFAULT
    }
}

fn has_formulas(workload: &Workload) -> bool {
    workload.cores() == 1
}

impl Default for Tuning {
    fn default() -> Self {
        Self::new()
    }
}

impl Tuning {
    /// For the mean, with free switches, from simulations of up to 300,000 jobs.
    pub fn new() -> Self {
        Self {
            speed: Speed::default(),
            quantum: None,
            refill: None,
            goal: Goal::Mean,
            near_sharing: 0.05,
            has_hints: false,
            is_for_threads: false,
            cores: None,
            jobs: None,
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

    /// Says whether jobs come with good size hints, so that SRPT may be recommended. By default they do not.
    pub fn hints(mut self, has_hints: bool) -> Self {
        self.has_hints = has_hints;
        self
    }

    /// Chooses N for a pool of OS threads on one core, which can only do PS-FCFS.
    ///
    /// The candidates are then N = 1, the best N, and sharing with no cap. Give the threads' s(n) to
    /// [`speed`](Self::speed), and the kernel's time slice to [`quantum`](Self::quantum), without which
    /// sharing is ideal. The goal and hints play no part.
    pub fn for_threads(mut self) -> Self {
        self.is_for_threads = true;
        self
    }

    /// Tunes for a pool of [this many cores](Simulation::cores) in place of the workload's, with N the cap of each.
    ///
    /// The formulas are for one core, so on several everything is simulated.
    pub fn cores(mut self, cores: usize) -> Self {
        self.cores = Some(cores);
        self
    }

    /// Sets the length of each simulation.
    ///
    /// By default policies are compared on 300,000 jobs. The search for N takes as many as the
    /// sizes and the load need, from 30,000 to 300,000.
    pub fn jobs(mut self, jobs: u64) -> Self {
        self.jobs = Some(jobs);
        self
    }

    /// Chooses the arrivals of the simulations.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// A simulation with these costs of switching, such as the comparison runs.
    #[doc(hidden)]
    pub fn simulation(&self) -> Simulation {
        let simulation = self.free_simulation();
        match &self.refill {
            Some(refill) => simulation.refill(refill.clone()),
            None => simulation.speed(self.speed.clone()),
        }
    }

    fn run_jobs(&self) -> u64 {
        self.jobs.unwrap_or(DEFAULT_JOBS)
    }

    /// The length of each run in the search for N.
    fn search_jobs(&self, workload: &Workload) -> u64 {
        let needed = || jobs_needed(workload, false).unwrap_or(DEFAULT_JOBS);
        self.jobs.unwrap_or_else(|| needed().clamp(LEAST_SEARCH_JOBS, DEFAULT_JOBS))
    }

    fn free_simulation(&self) -> Simulation {
        let simulation = Simulation::new().jobs(self.run_jobs()).seed(self.seed);
        self.cores.into_iter().fold(simulation, Simulation::cores)
    }

    /// A run that draws its largest jobs too seldom flatters FCFS most. One that is a little short still ranks well.
    fn is_by_theory(&self, workload: &Workload) -> bool {
        has_formulas(workload)
            && jobs_needed(workload, false)
                .is_some_and(|needed| needed > self.run_jobs().saturating_mul(10))
    }

    /// Searches, for Poisson arrivals at the load of `workload`. It takes some seconds.
    ///
    /// # Errors
    ///
    /// If the load is 1 or more, a setting is out of range, a simulation
    /// [runs out of steps](Simulation::run), or threads are given a refill or several cores.
    pub fn run(&self, workload: &Workload) -> Result<Advice, ModelError> {
        self.run_watching(workload, &|_| ())
    }

    /// As [`run`](Self::run), and tells `watch` of each stage as it begins.
    #[doc(hidden)]
    pub fn run_watching(
        &self,
        workload: &Workload,
        watch: Watch<'_>,
    ) -> Result<Advice, ModelError> {
        let workload = &self.checked(workload)?;
        let (search, curves) = (Search::new(self, workload, watch), self.curves()?);
        let jobs = self.search_jobs(workload);
        let searches = curves.iter().map(|&curve| search.at(workload.load(), curve, jobs));
        let mut searches: Vec<CapSearch> = searches.collect::<Result<_, _>>()?;
        let comparison = self.compare_at_best_caps(workload, &curves, &searches, watch)?;
        let (quantum, speed) = curves[comparison.best_setting];
        let caps = searches.swap_remove(comparison.best_setting);
        let (least_cap_near_sharing, near_sharing_is_free) = search.near_sharing(&caps, speed)?;
        Ok(Advice {
            least_cap_near_sharing,
            near_sharing_is_free,
            best_cap_by_load: search.best_by_load((quantum, speed), caps.best)?,
            means_by_formula: search.means_by_formula(&caps, speed)?,
            fit: search.fit,
            quantum,
            speed: speed.clone(),
            caps,
            candidates: comparison.candidates,
            contest: comparison.contest,
            is_by_theory: comparison.is_by_theory,
            recommended: comparison.recommended,
        })
    }

    /// `workload` as the search takes it, if that and the settings are sound.
    fn checked(&self, workload: &Workload) -> Result<Workload, ModelError> {
        above_zero("share near sharing", self.near_sharing)?;
        let cores = self.cores.unwrap_or(workload.cores());
        if self.is_for_threads && cores != 1 {
            let allowed = "1, since a pool of threads shares one core";
            return Err(ModelError::invalid("number of cores", cores, allowed));
        }
        let workload = workload.clone().on_cores(cores)?;
        Speed::default().check_stable(workload.load(), 1)?;
        workload.into_poisson()
    }

    /// `searches` has one for each of the `curves`.
    fn compare_at_best_caps(
        &self,
        workload: &Workload,
        curves: &[Curve<'_>],
        searches: &[CapSearch],
        watch: Watch<'_>,
    ) -> Result<Comparison, ModelError> {
        let settings = curves.iter().zip(searches);
        let settings =
            Vec::from_iter(settings.map(|(&(quantum, speed), caps)| (quantum, speed, caps.best)));
        if self.is_for_threads {
            self.compare_pools(workload, settings[0], watch)
        } else {
            self.compare(workload, &settings, watch)
        }
    }

    /// The quanta to choose among, of which there is at least one.
    fn curves(&self) -> Result<Vec<Curve<'_>>, ModelError> {
        let Some(refill) = &self.refill else { return Ok(vec![(self.quantum, &self.speed)]) };
        if self.is_for_threads {
            let allowed = "a speed, since a refill is measured on an executor";
            return Err(ModelError::invalid("cost of switching threads", "refill", allowed));
        }
        let curves = refill.curves().map(|(quantum, speed)| (Some(quantum), speed));
        let curves = Vec::from_iter(
            curves.filter(|curve| self.quantum.is_none() || self.quantum == curve.0),
        );
        if curves.is_empty() {
            let quantum = format!("{:?}", self.quantum.unwrap_or_default());
            return Err(ModelError::invalid("quantum", quantum, "one that was calibrated"));
        }
        Ok(curves)
    }
}
