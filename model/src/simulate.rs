//! Discrete-event runs of one core, or of a pool.

mod coded;
mod core;
mod fluid;
mod ideal_las;
mod ideal_sharing;
mod ledger;
mod part;
mod polls;
mod pool;
mod slowing;
mod sockets;
mod stretches;
mod tally;
mod watchdog;

use std::time::Duration;

use self::core::Core;
use self::ideal_las::IdealLas;
use self::ideal_sharing::IdealSharing;
use self::ledger::Ledger;
pub use self::ledger::{Departure, Fate};
use self::slowing::Slowing;
use self::sockets::Sockets;
use self::tally::Tally;
pub use self::tally::{Observed, Simulated};
use crate::discipline::{Ideal, Started, Theory};
use crate::{Arrival, Discipline, JobClass, ModelError, Refill, Speed, Workload};

const DEFAULT_JOBS: u64 = 1_000_000;
const LEAST_JOBS: f64 = 1_000.0;
/// Sizes that a run draws fewer times than this are too rare for it to measure…
const RARE_DRAWS: f64 = 10.0;
/// …which matters if they hold more than this share of the second moment, and so of the waiting.
const RARE_SHARE: f64 = 0.15;
/// A queue forgets its past in about (1 + C²)/(1 − ρ)² jobs, and each batch must be several times that.
const SETTLING_TIMES: f64 = 100.0;
/// A queue that a time limit bounds takes about that long to fill, and a run must last this many times as long.
const TIME_LIMITS: f64 = 30.0;
/// A real policy that stands in for an ideal one has at least this many quanta in a mean job.
const STAND_IN_QUANTA: f64 = 20.0;

/// The settings of a run. It starts empty, and ends when its last job has left.
///
/// A real policy is run by the code that an executor runs, in whole nanoseconds.
/// Ideal PS, PS-FCFS, GPS and LAS share one core exactly, with no quantum. With a
/// [patience](Workload::with_patience) or a [latency target](Workload::with_latency_target), the
/// load may exceed 1, and the real policy [stands in](Simulated::stand_in_quantum) for an ideal one.
///
/// ```
/// use quantime_model::{Simulation, Workload};
///
/// let workload = Workload::new("exp:1ms".parse()?, 0.5)?;
/// let run = Simulation::new().jobs(100_000).run(&workload, &"fcfs".parse()?)?;
/// assert!((run.overall.means.response - 0.002).abs() < run.overall.response_margin.unwrap());
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulation {
    jobs: Option<u64>,
    seed: u64,
    cores: Option<usize>,
    speed: Speed,
    refill: Option<Refill>,
    switch_cost: Duration,
    is_preemptive: bool,
    request_cost: Option<Duration>,
}

impl Default for Simulation {
    fn default() -> Self {
        Self::new()
    }
}

impl Simulation {
    /// A million jobs, or all that are replayed, from seed 1, on the workload's cores, with free switches.
    pub fn new() -> Self {
        Self {
            jobs: None,
            seed: 1,
            cores: None,
            speed: Speed::default(),
            refill: None,
            switch_cost: Duration::ZERO,
            is_preemptive: false,
            request_cost: None,
        }
    }

    /// Stops arrivals after this many.
    pub fn jobs(mut self, jobs: u64) -> Self {
        self.jobs = Some(jobs);
        self
    }

    /// Chooses the arrivals. One seed gives every policy the same jobs.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Runs 1 to 1,024 cores in place of the workload's. They share jobs as an executor's do.
    ///
    /// The load is that of each core, as [`Workload::on_cores`] has it. Each core has its own
    /// policy, s(n) and cache, and a job that moves after it has started pays for a switch. On
    /// several cores, an ideal policy is run as the real one, with a
    /// [short quantum](Simulated::stand_in_quantum).
    pub fn cores(mut self, cores: usize) -> Self {
        self.cores = Some(cores);
        self
    }

    /// Slows each core by s(n), where n counts its jobs that have started and not left.
    pub fn speed(mut self, speed: Speed) -> Self {
        self.speed = speed;
        self
    }

    /// Slows a real policy's jobs after each switch, in place of [`speed`](Self::speed), which an ideal one keeps.
    pub fn refill(mut self, refill: Refill) -> Self {
        self.refill = Some(refill);
        self
    }

    /// Loses this much time whenever a job resumes after another has run.
    pub fn switch_cost(mut self, cost: Duration) -> Self {
        self.switch_cost = cost;
        self
    }

    /// Says whether a [long poll](Arrival::longest_poll) can be stopped, as on a preemptive executor.
    ///
    /// If so, a poll of 250 µs or more gives way to a newcomer at once, and its turns are whole
    /// ticks of 800 µs. By default a job gives way only between its polls.
    pub fn preemptive(mut self, is_preemptive: bool) -> Self {
        self.is_preemptive = is_preemptive;
        self
    }

    /// Has each core serve its jobs' sockets between polls, at this cost in CPU time for each job.
    ///
    /// A response time then lasts until the answer is [sent](Departure::in_socket). As on an executor,
    /// sockets are served about every 50 µs, and after each job while polls are long. One request in
    /// four that comes during a preemptible poll is noticed only at the next tick.
    pub fn serving_sockets(mut self, request_cost: Duration) -> Self {
        self.request_cost = Some(request_cost);
        self
    }

    /// How many jobs a run of `workload` has, and so how often
    /// [`run_watching`](Self::run_watching) calls its watcher.
    pub fn job_count(&self, workload: &Workload) -> u64 {
        match workload.replayed_jobs() {
            Some(all) => self.jobs.unwrap_or(u64::MAX).min(all as u64),
            None => self.jobs.unwrap_or(DEFAULT_JOBS),
        }
    }

    /// Runs `workload` under `discipline`, in memory that does not grow with the number of jobs.
    ///
    /// Every run ends. It takes at most about 250 million steps, plus 100,000 for each job. A step is
    /// one event, such as an arrival or the end of a turn.
    ///
    /// # Errors
    ///
    /// If the system is unstable, the steps run out, a patience or a target is zero, an ideal policy is given a cost per switch, a
    /// real one is given times that whole nanoseconds cannot hold, or the policy cannot run on that
    /// many cores.
    pub fn run(
        &self,
        workload: &Workload,
        discipline: &Discipline,
    ) -> Result<Simulated, ModelError> {
        self.run_watching(workload, discipline, |_| ())
    }

    /// As [`run`](Self::run), and shows `watch` each job as it leaves.
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run).
    pub fn run_watching(
        &self,
        workload: &Workload,
        discipline: &Discipline,
        mut watch: impl FnMut(&Departure),
    ) -> Result<Simulated, ModelError> {
        let cores = self.cores.unwrap_or(workload.cores());
        let workload = &workload.at_speed(self.speed.at(1))?.on_cores(cores)?;
        let jobs = self.job_count(workload);
        self.check(workload, discipline)?;
        let mut tally = Tally::new(workload, jobs);
        let arrivals =
            workload.arrivals(self.seed).take(usize::try_from(jobs).unwrap_or(usize::MAX));
        let mut ledger =
            Ledger::new(workload, discipline.drops, arrivals, |departure: &Departure| {
                tally.add(departure);
                watch(departure);
            });
        let stand_in_quantum = self.serve(workload, discipline, &mut ledger)?;
        let totals = ledger.close()?;
        let is_short = !are_enough(jobs, workload, discipline.drops);
        let needed = is_short.then(|| jobs_needed(workload, discipline.drops));
        Ok(tally.finish(totals, stand_in_quantum, needed))
    }

    /// Gives the quantum of the real policy, if one had to stand in for an ideal one.
    fn serve(
        &self,
        workload: &Workload,
        discipline: &Discipline,
        ledger: &mut Ledger<impl Iterator<Item = Arrival>, impl FnMut(&Departure)>,
    ) -> Result<Option<Duration>, ModelError> {
        let speed = &self.speed;
        let needs_turns = workload.cores() > 1
            || workload.has_time_limits()
            || workload.has_polls()
            || !workload.waits().is_empty()
            || self.request_cost.is_some();
        match discipline.theory() {
            Theory::Ideal(_) if needs_turns => {
                let quantum = stand_in_quantum(workload);
                let real = discipline.clone().with_quantum(quantum);
                self.run_real(workload, &real, None, ledger)?;
                return Ok(Some(quantum));
            }
            Theory::Ideal(Ideal::Ps { cap }) => {
                fluid::run(IdealSharing::capped(cap), speed, ledger)?;
            }
            Theory::Ideal(Ideal::Gps) => {
                fluid::run(IdealSharing::weighted(discipline.weights(workload)), speed, ledger)?;
            }
            Theory::Ideal(Ideal::Las) => fluid::run(IdealLas::default(), speed, ledger)?,
            _ => self.run_real(workload, discipline, self.refill.as_ref(), ledger)?,
        }
        Ok(None)
    }

    fn run_real(
        &self,
        workload: &Workload,
        discipline: &Discipline,
        refill: Option<&Refill>,
        ledger: &mut Ledger<impl Iterator<Item = Arrival>, impl FnMut(&Departure)>,
    ) -> Result<(), ModelError> {
        let core = |policy| {
            let slowing = Slowing::new(&self.speed, refill);
            let sockets = self.request_cost.map(|cost| Sockets::new(cost.into()));
            Core::new(
                policy,
                workload,
                slowing,
                self.switch_cost.into(),
                self.is_preemptive,
                sockets,
            )
        };
        let Started { policies, admission } = discipline.start_on(workload.cores(), workload)?;
        coded::run(policies.into_iter().map(core).collect(), admission.as_ref(), workload, ledger)
    }

    fn check(&self, workload: &Workload, discipline: &Discipline) -> Result<(), ModelError> {
        discipline.check_classes(workload)?;
        if self.jobs == Some(0) {
            return Err(ModelError::invalid("number of jobs", 0, "at least one"));
        }
        if workload.classes().iter().any(|class| class.patience == Some(Duration::ZERO)) {
            return Err(ModelError::invalid("patience", "0s", "a time above zero"));
        }
        let sharing = match discipline.theory() {
            Theory::Ideal(_) if !self.switch_cost.is_zero() => {
                let allowed = "a policy with a quantum, since an ideal one switches without end";
                return Err(ModelError::invalid(
                    "policy for a cost per switch",
                    discipline,
                    allowed,
                ));
            }
            Theory::Ideal(Ideal::Ps { cap }) => cap,
            Theory::Ideal(_) => usize::MAX,
            // It may drop enough jobs to keep up.
            Theory::Rank if workload.classes().iter().any(|class| class.deadline.is_some()) => {
                return Ok(());
            }
            _ => 1,
        };
        let load = workload.unlimited_load();
        if workload.replayed_jobs().is_some() || load == 0.0 {
            Ok(())
        } else {
            self.speed.check_stable(load, sharing)
        }
    }
}

/// The longest of 1, 2 or 5 times a power of ten that is short enough.
fn stand_in_quantum(workload: &Workload) -> Duration {
    let most = (workload.mean_size() * 1e9 / STAND_IN_QUANTA).round().clamp(1.0, 1e18) as u64;
    let power = 10_u64.pow(most.ilog10());
    Duration::from_nanos([5, 2].into_iter().find(|step| step * power <= most).unwrap_or(1) * power)
}

/// The least power of ten of jobs that [are enough](are_enough).
pub(crate) fn jobs_needed(workload: &Workload, drops: bool) -> u64 {
    let mut lengths = (3..19).map(|digits| 10_u64.pow(digits));
    lengths.find(|&jobs| are_enough(jobs, workload, drops)).unwrap_or(u64::MAX)
}

/// Whether a run of that many `jobs` draws the sizes that matter often enough, and lets the queue settle.
pub(crate) fn are_enough(jobs: u64, workload: &Workload, drops: bool) -> bool {
    if workload.replayed_jobs().is_some() {
        return true;
    }
    let whole = workload.above(0.0).second;
    let settling = if drops {
        0.0
    } else {
        let per_queue = SETTLING_TIMES * (1.0 + workload.scv());
        // A pool starts empty, and must also fill its other cores.
        let unbounded =
            per_queue / (1.0 - workload.load()).powi(2) + per_queue * (workload.cores() - 1) as f64;
        match workload.classes().iter().filter_map(JobClass::time_limit).max() {
            Some(limit) => {
                let rate = workload.rate() * workload.cores() as f64;
                let bounded = TIME_LIMITS * limit.as_secs_f64() * rate;
                if workload.load() < 1.0 { bounded.min(unbounded) } else { bounded }
            }
            None => unbounded,
        }
    };
    let rare = || workload.above(workload.size_exceeded_by(RARE_DRAWS / jobs as f64)).second;
    jobs as f64 >= settling.max(LEAST_JOBS) && rare() <= RARE_SHARE * whole
}
