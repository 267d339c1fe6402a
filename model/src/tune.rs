//! From a workload and the cost of switching to a cap N, a quantum and a policy.

mod candidates;
mod caps;
mod config;
mod contest;
mod search;
mod threads;

use std::time::Duration;

pub use self::candidates::Candidate;
use quantime_policies::Goal;

use self::candidates::{Comparer, Comparison, Setting};
pub use self::caps::CapSearch;
use self::caps::Caps;
use self::config::{Config, Curve, Watch};
pub use self::contest::Contest;
use self::search::Search;
use crate::error::above_zero;
use crate::{CoxianFit, ModelError, Refill, Simulation, Speed, Workload};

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
    config: Config,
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
    /// The best other policy against the default. `None` for threads, which have no policy.
    pub contest: Option<Contest>,
    /// Whether formulas chose among the fixed policies, since the tail is too heavy for the simulations.
    pub is_by_theory: bool,
    recommended: usize,
    keeps_default: bool,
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
        self.keeps_default
    }
}

impl Default for Tuning {
    fn default() -> Self {
        Self::new()
    }
}

impl Tuning {
    /// For the mean, with free switches, from simulations of up to 300,000 jobs.
    pub fn new() -> Self {
        let config = Config {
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
        };
        Self { config }
    }

    /// Takes s(n) to be this under every policy, with n the jobs that have started.
    pub fn speed(mut self, speed: Speed) -> Self {
        self.config.speed = speed;
        self
    }

    /// Compares policies at this quantum, not in their ideal forms. With a
    /// [`refill`](Self::refill), it must be one of its quanta.
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.config.quantum = Some(quantum);
        self
    }

    /// Takes the cost of a switch from a calibration, and chooses among its quanta.
    pub fn refill(mut self, refill: Refill) -> Self {
        self.config.refill = Some(refill);
        self
    }

    /// Sets what the policy is chosen for. N is always chosen for the mean.
    pub fn goal(mut self, goal: Goal) -> Self {
        self.config.goal = goal;
        self
    }

    /// Sets by what share a mean may exceed that of processor sharing and be near it. The default is 0.05.
    pub fn near_sharing(mut self, share: f64) -> Self {
        self.config.near_sharing = share;
        self
    }

    /// Says whether jobs come with good size hints, so that SRPT may be recommended. By default they do not.
    pub fn hints(mut self, has_hints: bool) -> Self {
        self.config.has_hints = has_hints;
        self
    }

    /// Chooses N for a pool of OS threads on one core, which can only do PS-FCFS.
    ///
    /// The candidates are then N = 1, the best N, and sharing with no cap. Give the threads' s(n) to
    /// [`speed`](Self::speed), and the kernel's time slice to [`quantum`](Self::quantum), without which
    /// sharing is ideal. The goal and hints play no part.
    ///
    /// With the s(n) and the slice of a [`preempted`](crate::Profile::preempted) curve, N is the
    /// `max_long_polls` of a preemptive executor.
    pub fn for_threads(mut self) -> Self {
        self.config.is_for_threads = true;
        self
    }

    /// Tunes for a pool of [this many cores](Simulation::cores) in place of the workload's, with N the cap of each.
    ///
    /// The formulas are for one core, so on several everything is simulated.
    pub fn cores(mut self, cores: usize) -> Self {
        self.config.cores = Some(cores);
        self
    }

    /// Sets the length of each simulation.
    ///
    /// By default it is what the sizes and the load need, from 30,000 to 300,000 jobs. Each
    /// candidate runs at least 100,000, and a [`Contest`] that is too close to call runs 300,000.
    pub fn jobs(mut self, jobs: u64) -> Self {
        self.config.jobs = Some(jobs);
        self
    }

    /// Chooses the arrivals of the simulations.
    pub fn seed(mut self, seed: u64) -> Self {
        self.config.seed = seed;
        self
    }

    /// A simulation with these settings and costs of switching, in which to run a
    /// [`Candidate::discipline`] on other seeds or loads.
    pub fn simulation(&self) -> Simulation {
        self.config.simulation()
    }

    /// Searches, for Poisson arrivals at the load of `workload`. It takes some seconds.
    ///
    /// # Errors
    ///
    /// If the load is 1 or more, a setting is out of range, a simulation
    /// [runs out of steps](Simulation::run), or threads are given a refill or several cores.
    pub fn run(&self, workload: &Workload) -> Result<Advice, ModelError> {
        self.run_watching(workload, |_| ())
    }

    /// As [`run`](Self::run), and tells `watch` of each stage as it begins, in words for a progress line.
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run).
    pub fn run_watching(
        &self,
        workload: &Workload,
        watch: impl Fn(&str),
    ) -> Result<Advice, ModelError> {
        let workload = &self.checked(workload)?;
        let search = Search::new(&self.config, workload, &watch);
        let curves = self.config.curves()?;
        let searches = curves.iter().map(|&curve| {
            search.at(workload.load(), curve, self.config.search_jobs(workload, curve.0), Caps::All)
        });
        let mut searches: Vec<CapSearch> = searches.collect::<Result<_, _>>()?;
        let comparison = self.compare_at_best_caps(workload, &curves, &searches, &watch)?;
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
            keeps_default: comparison.keeps_default,
        })
    }

    /// `workload` as the search takes it, if that and the settings are sound.
    fn checked(&self, workload: &Workload) -> Result<Workload, ModelError> {
        workload.check_has_formulas()?;
        above_zero("share near sharing", self.config.near_sharing)?;
        let cores = self.config.cores.unwrap_or(workload.cores());
        if self.config.is_for_threads && cores != 1 {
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
        let settings = Vec::from_iter(settings.map(|(&(quantum, speed), caps)| Setting {
            quantum,
            speed,
            cap: caps.best,
        }));
        if self.config.is_for_threads {
            watch("comparing pools of threads");
            threads::compare(&self.config, workload, settings[0])
        } else {
            Comparer::new(&self.config, workload, watch).compare(&settings)
        }
    }
}
