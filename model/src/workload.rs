//! What arrives at the server.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use quantime_policies::Class;

use crate::arrivals::poisson;
use crate::error::above_zero;
use crate::search::{first_float, sorted_distinct};
use crate::sizes::{Moments, Phase};
use crate::{Arrival, JobClass, ModelError, Sizes, Wait};

const MOST_CLASSES: usize = 1_000;
/// Results by size are split where these shares of the jobs are larger.
const BAND_SHARES: [f64; 4] = [0.5, 0.1, 0.01, 0.001];
/// With no more sizes than this, each is a band of its own.
const FEW_SIZES: usize = 8;

/// Classes of jobs, and how fast they arrive.
///
/// ```
/// use quantime_model::{Arrival, JobClass, Workload};
///
/// let mut search = JobClass::new("search", "exp:1ms".parse()?);
/// search.share = 9.0;
/// let batch = JobClass::new("batch", "const:11ms".parse()?);
/// let poisson = Workload::from_classes(vec![search, batch], 0.8)?;
/// assert!((poisson.mean_size() - 0.002).abs() < 1e-12);
///
/// // A replay has the load of its own jobs: 2 s of work in 4 s.
/// let replay = poisson.replaying(vec![Arrival::new(0.0, 1.0), Arrival::new(4.0, 1.0)])?;
/// assert_eq!(replay.load(), 0.5);
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Workload {
    /// Their shares sum to 1.
    classes: Vec<JobClass>,
    /// Of each core.
    load: f64,
    cores: usize,
    /// In order of time.
    replay: Option<Arc<[Arrival]>>,
    /// Those of each replayed job, or empty if no job has any.
    waits: Arc<[Vec<Wait>]>,
    /// Whether the load follows from the replayed times, and not the other way round.
    has_own_times: bool,
}

impl Workload {
    /// The most cores that a workload can be [spread over](Self::on_cores).
    pub const MOST_CORES: usize = 1_024;
    /// The most [tasks](JobClass::tasks) that a job can be split into.
    pub const MOST_TASKS: u32 = 10_000;

    /// Poisson arrivals of one class, `default`. `load` is the arrival rate times the mean size.
    ///
    /// # Errors
    ///
    /// If `load` is not a finite number above zero.
    pub fn new(sizes: Sizes, load: f64) -> Result<Self, ModelError> {
        Self::from_classes(vec![JobClass::new("default", sizes)], load)
    }

    /// Poisson arrivals of several classes.
    ///
    /// # Errors
    ///
    /// If there are none or over 1,000, two have one name, a number is not above zero, or a job
    /// has over 10,000 tasks.
    pub fn from_classes(mut classes: Vec<JobClass>, load: f64) -> Result<Self, ModelError> {
        if !(1..=MOST_CLASSES).contains(&classes.len()) {
            return Err(ModelError::invalid(
                "number of classes",
                classes.len(),
                format!("1 to {MOST_CLASSES}"),
            ));
        }
        let mut names = HashSet::new();
        for class in &classes {
            above_zero("share", class.share)?;
            above_zero("weight", class.weight)?;
            above_zero("cost", class.cost)?;
            Self::check_tasks(class.task_count())?;
            if !names.insert(&class.name) {
                return Err(ModelError::invalid(
                    "class",
                    &class.name,
                    "a name that no other class has",
                ));
            }
        }
        let total = above_zero("sum of the shares", classes.iter().map(|class| class.share).sum())?;
        classes.iter_mut().for_each(|class| class.share /= total);
        Ok(Self {
            classes,
            load: above_zero("load", load)?,
            cores: 1,
            replay: None,
            waits: Arc::default(),
            has_own_times: false,
        })
    }

    /// These `arrivals`, in any order, in place of Poisson ones. The load becomes theirs.
    ///
    /// Formulas still assume Poisson arrivals, at that load.
    ///
    /// # Errors
    ///
    /// If there are none, a time or size is negative or not finite, or a class does not exist.
    pub fn replaying(self, arrivals: Vec<Arrival>) -> Result<Self, ModelError> {
        self.replaying_with_waits(arrivals, Vec::new())
    }

    /// As [`replaying`](Self::replaying), with a list of `waits` for each of the `arrivals`, or for the first of them.
    ///
    /// A simulated job leaves the core for each wait, and then queues again. Its size is the sum of
    /// its stretches: the last has whatever is left, and any beyond the size are cut short.
    ///
    /// ```
    /// use quantime_model::{Arrival, Simulation, Wait, Workload};
    ///
    /// // The first job computes for 1 s, waits for 1 s, and then finds the core taken until 4 s.
    /// let (jobs, waits) = (vec![Arrival::new(0.0, 2.0), Arrival::new(0.5, 3.0)], vec![vec![Wait::new(1.0, 1.0)]]);
    /// let workload = Workload::new("exp:1s".parse()?, 0.5)?.replaying_with_waits(jobs, waits)?;
    /// let run = Simulation::new().run(&workload, &"lcfs".parse()?)?;
    /// assert_eq!(run.overall.means.response, (5.0 + 3.5) / 2.0);
    /// # Ok::<(), quantime_model::ModelError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`replaying`](Self::replaying), and if a stretch or a wait is negative or not finite.
    pub fn replaying_with_waits(
        mut self,
        mut arrivals: Vec<Arrival>,
        mut waits: Vec<Vec<Wait>>,
    ) -> Result<Self, ModelError> {
        let is_time = |seconds: f64| (0.0..f64::INFINITY).contains(&seconds);
        let is_valid = |job: &&Arrival| {
            [job.time, job.size, job.longest_poll, job.io].into_iter().all(is_time)
                && job.class < self.classes.len()
        };
        if let Some(bad) = arrivals.iter().find(|job| !is_valid(job)) {
            let allowed = "finite times that are not negative, and a class of the workload";
            return Err(ModelError::invalid("arrival", format!("{bad:?}"), allowed));
        }
        let is_bad = |wait: &&Wait| !(is_time(wait.stretch) && is_time(wait.length));
        if let Some(bad) = waits.iter().flatten().find(is_bad) {
            let allowed = "finite times that are not negative";
            return Err(ModelError::invalid("wait", format!("{bad:?}"), allowed));
        }
        self.waits = Arc::default();
        if waits.iter().any(|waits| !waits.is_empty()) {
            waits.resize(arrivals.len(), Vec::new());
            let mut timed = Vec::from_iter(arrivals.iter().map(|job| job.time).zip(waits));
            timed.sort_by(|a, b| a.0.total_cmp(&b.0));
            self.waits = timed.into_iter().map(|(_, waits)| waits).collect();
        }
        arrivals.sort_by(|a, b| a.time.total_cmp(&b.time));
        let (Some(first), Some(last)) = (arrivals.first(), arrivals.last()) else {
            return Err(ModelError::invalid("number of arrivals", 0, "at least one"));
        };
        let work = arrivals.iter().map(|job| job.size).sum::<f64>() / self.cores as f64;
        self.load =
            if last.time > first.time { work / (last.time - first.time) } else { f64::INFINITY };
        (self.replay, self.has_own_times) = (Some(arrivals.into()), true);
        Ok(self)
    }

    /// The same jobs, arriving faster or slower.
    ///
    /// # Errors
    ///
    /// If `load` is not a finite number above zero, or replayed jobs all arrive at once.
    pub fn with_load(mut self, load: f64) -> Result<Self, ModelError> {
        self.check_has_load()?;
        let old = std::mem::replace(&mut self.load, above_zero("load", load)?);
        self.has_own_times = false;
        if let Some(replay) = &mut self.replay {
            let stretch = above_zero("load of the replayed jobs", old)? / load;
            Arc::make_mut(replay).iter_mut().for_each(|job| job.time *= stretch);
        }
        Ok(self)
    }

    /// Gives this [`patience`](JobClass::patience) to each class that has none.
    #[must_use]
    pub fn with_patience(mut self, patience: Duration) -> Self {
        for class in &mut self.classes {
            class.patience.get_or_insert(patience);
        }
        self
    }

    /// Gives this [`latency_target`](JobClass::latency_target) to each class that has none.
    #[must_use]
    pub fn with_latency_target(mut self, target: Duration) -> Self {
        for class in &mut self.classes {
            class.latency_target.get_or_insert(target);
        }
        self
    }

    /// Gives this number of [`tasks`](JobClass::tasks) to each class that has none.
    ///
    /// ```
    /// use quantime_model::{Arrival, Simulation, Workload};
    ///
    /// // One job with 8 s of work, in eight tasks, takes 4 s on two cores.
    /// let one_job = Workload::new("const:8s".parse()?, 0.5)?.replaying(vec![Arrival::new(0.0, 8.0)])?;
    /// let run = Simulation::new().cores(2).run(&one_job.with_tasks(8)?, &"fcfs".parse()?)?;
    /// assert_eq!(run.overall.means.response, 4.0);
    /// # Ok::<(), quantime_model::ModelError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `tasks` is not from 1 to 10,000.
    pub fn with_tasks(mut self, tasks: u32) -> Result<Self, ModelError> {
        Self::check_tasks(tasks)?;
        for class in &mut self.classes {
            class.tasks.get_or_insert(tasks);
        }
        Ok(self)
    }

    fn check_tasks(tasks: u32) -> Result<(), ModelError> {
        if (1..=Self::MOST_TASKS).contains(&tasks) {
            return Ok(());
        }
        Err(ModelError::invalid("number of tasks", tasks, format!("1 to {}", Self::MOST_TASKS)))
    }

    /// Whether the jobs of any class have several tasks. Only a simulation takes such a workload.
    pub fn has_parallel_jobs(&self) -> bool {
        self.classes.iter().any(|class| class.task_count() > 1)
    }

    /// Whether any class has a patience or a latency target. Only a simulation takes such a workload.
    pub fn has_time_limits(&self) -> bool {
        self.classes.iter().any(|class| class.time_limit().is_some())
    }

    /// Whether any replayed job gives way only between [polls](Arrival::longest_poll).
    pub(crate) fn has_polls(&self) -> bool {
        self.replay.as_ref().is_some_and(|jobs| jobs.iter().any(|job| job.longest_poll > 0.0))
    }

    /// Formulas and tuning assume that every job is served, and by one core at a time.
    pub(crate) fn check_has_formulas(&self) -> Result<(), ModelError> {
        if self.has_time_limits() {
            return Err(ModelError::no_formula("a patience or a latency target"));
        }
        if self.has_parallel_jobs() {
            return Err(ModelError::no_formula("jobs of several tasks"));
        }
        Ok(())
    }

    /// The load of the classes with no time limit, whose queue only service can shorten.
    pub(crate) fn unlimited_load(&self) -> f64 {
        let unlimited = self.classes.iter().filter(|class| class.time_limit().is_none());
        let work: f64 = unlimited.map(|class| class.share * class.sizes.mean()).sum();
        self.load * (work / self.mean_size())
    }

    /// The same jobs for a pool of `cores`, each of which gets the [`load`](Self::load).
    ///
    /// So the jobs of one core arrive `cores` times as fast. Replayed jobs that were given no load
    /// keep their times instead, and their load is divided among the cores.
    ///
    /// # Errors
    ///
    /// If `cores` is not from 1 to 1,024.
    pub fn on_cores(mut self, cores: usize) -> Result<Self, ModelError> {
        if !(1..=Self::MOST_CORES).contains(&cores) {
            let allowed = format!("1 to {}", Self::MOST_CORES);
            return Err(ModelError::invalid("number of cores", cores, allowed));
        }
        let stretch = std::mem::replace(&mut self.cores, cores) as f64 / cores as f64;
        if self.has_own_times {
            self.load *= stretch;
        } else if let Some(replay) = self.replay.as_mut().filter(|_| stretch != 1.0) {
            Arc::make_mut(replay).iter_mut().for_each(|job| job.time *= stretch);
        }
        Ok(self)
    }

    /// Poisson arrivals of the same classes, at the same load.
    ///
    /// # Errors
    ///
    /// If replayed jobs all arrive at once, or have no work.
    pub fn into_poisson(self) -> Result<Self, ModelError> {
        self.check_has_load()?;
        Ok(Self {
            load: above_zero("load", self.load)?,
            replay: None,
            waits: Arc::default(),
            has_own_times: false,
            ..self
        })
    }

    /// Jobs that all arrive at once can be replayed, but have no rate to scale or to put in a formula.
    pub(crate) fn check_has_load(&self) -> Result<(), ModelError> {
        if self.replay.is_none() || self.load.is_finite() {
            return Ok(());
        }
        let allowed =
            "two different times to give a load; such jobs can only be replayed as they are";
        Err(ModelError::invalid("arrival times", "all equal", allowed))
    }

    /// How bursty the replayed arrivals are: the variance of their count in a window, over its mean.
    ///
    /// It is 1 for Poisson arrivals. A window holds 50 jobs on average. `None` with under 20 windows.
    pub fn burstiness(&self) -> Option<f64> {
        let jobs = self.replay.as_ref()?;
        let (windows, start) = (jobs.len() / 50, jobs[0].time);
        let span = jobs[jobs.len() - 1].time - start;
        let mut counts = vec![0.0; Some(windows).filter(|&windows| windows >= 20 && span > 0.0)?];
        for job in jobs.iter() {
            counts[(((job.time - start) / span * windows as f64) as usize).min(windows - 1)] += 1.0;
        }
        let mean = jobs.len() as f64 / windows as f64;
        Some(
            counts.iter().map(|count: &f64| (count - mean).powi(2)).sum::<f64>()
                / (windows - 1) as f64
                / mean,
        )
    }

    /// The share of the jobs that are larger than `size`.
    pub(crate) fn share_above(&self, size: f64) -> f64 {
        self.above(size).count
    }

    /// The share of all work that is in the largest `share` of the jobs, such as 0.01 for the largest 1%.
    pub fn work_in_largest(&self, share: f64) -> f64 {
        let size = self.size_exceeded_by(share);
        let above = self.above(size);
        (above.first + (share - above.count).max(0.0) * size) / self.mean_size()
    }

    /// The classes, with shares that sum to 1.
    pub fn classes(&self) -> &[JobClass] {
        &self.classes
    }

    /// What to tell an executor's builder, so that its policy knows what the model's does.
    pub fn policy_classes(&self) -> impl Iterator<Item = Class> {
        self.classes_for_policy(true)
    }

    pub(crate) fn classes_for_policy(&self, with_sizes: bool) -> impl Iterator<Item = Class> {
        let is_weighted = self.classes.iter().any(|class| class.weight != 1.0);
        self.classes.iter().zip(1..).map(move |(class, place)| {
            let facts = class.for_policy(place, is_weighted);
            if with_sizes { facts.sizes(class.sizes.profile()) } else { facts }
        })
    }

    /// How many cores the jobs are for: 1, unless [`on_cores`](Self::on_cores) said otherwise.
    pub fn cores(&self) -> usize {
        self.cores
    }

    /// The arrival rate times the mean size, over the number of cores.
    pub fn load(&self) -> f64 {
        self.load
    }

    /// The mean size over all classes, in seconds.
    pub fn mean_size(&self) -> f64 {
        self.classes.iter().map(|class| class.share * class.sizes.mean()).sum()
    }

    /// The squared coefficient of variation of the sizes, over all classes.
    pub fn scv(&self) -> f64 {
        let square =
            |class: &JobClass| class.share * class.sizes.mean().powi(2) * (1.0 + class.sizes.scv());
        (self.classes.iter().map(square).sum::<f64>() / self.mean_size().powi(2) - 1.0).max(0.0)
    }

    /// How many jobs are replayed. `None` for Poisson arrivals, which never end.
    pub fn replayed_jobs(&self) -> Option<usize> {
        self.replay.as_ref().map(|replay| replay.len())
    }

    /// The jobs. One `seed` always gives the same ones, with the same sizes at any load.
    pub fn arrivals(&self, seed: u64) -> impl Iterator<Item = Arrival> {
        let mut replay = self.replay.as_ref().map(|replay| replay.iter().copied());
        let mean_gap = self.mean_size() / self.load() / self.cores() as f64;
        let mut poisson = poisson(&self.classes, mean_gap, seed);
        std::iter::from_fn(move || replay.as_mut().map_or_else(|| poisson.next(), Iterator::next))
    }

    /// The waits of each replayed job, in order of arrival. It is empty if no job has any.
    pub fn waits(&self) -> &[Vec<Wait>] {
        &self.waits
    }

    /// The phases of the sizes, if every class has the same Coxian.
    pub(crate) fn phases(&self) -> Option<Vec<Phase>> {
        let first = &self.classes[0].sizes;
        first.phases().filter(|_| self.classes.iter().all(|class| class.sizes == *first))
    }

    /// Jobs a second, for each core.
    pub(crate) fn rate(&self) -> f64 {
        self.load / self.mean_size()
    }

    /// With sizes as times on a core of this `speed`. The load stays, unless jobs have their own times.
    pub(crate) fn at_speed(&self, speed: f64) -> Result<Self, ModelError> {
        let mut slowed = self.clone();
        if speed != 1.0 {
            for class in &mut slowed.classes {
                class.sizes = class.sizes.clone().with_mean(class.sizes.mean() / speed)?;
            }
            let pace = if self.has_own_times { 1.0 } else { speed };
            slowed.load *= pace / speed;
            for job in slowed.replay.iter_mut().flat_map(Arc::make_mut) {
                (job.time, job.size) = (job.time / pace, job.size / speed);
                job.longest_poll /= speed;
            }
            for wait in Arc::make_mut(&mut slowed.waits).iter_mut().flatten() {
                wait.stretch /= speed;
            }
        }
        Ok(slowed)
    }

    /// Of the jobs, of any class, that are larger than `size`.
    pub(crate) fn above(&self, size: f64) -> Moments {
        self.classes.iter().map(|class| class.sizes.tail().above(size) * class.share).sum()
    }

    /// The least size that only this `share` of the jobs exceed.
    pub fn size_exceeded_by(&self, share: f64) -> f64 {
        let largest =
            self.classes.iter().map(|class| class.sizes.tail().largest()).fold(0.0, f64::max);
        first_float(0.0, largest, |size| self.above(size).count <= share * (1.0 + 1e-9))
    }

    /// The largest size in each band of the results by size.
    pub(crate) fn band_edges(&self) -> Vec<f64> {
        let few = |class: &JobClass| {
            let atoms = class.sizes.tail().atoms().filter(|atoms| atoms.len() <= FEW_SIZES)?;
            Some(atoms.map(|atom| atom.size).collect::<Vec<f64>>())
        };
        let sizes = self
            .classes
            .iter()
            .map(few)
            .collect::<Option<Vec<_>>>()
            .map(|sizes| sorted_distinct(sizes.concat()));
        let edges = sizes.filter(|sizes| sizes.len() <= FEW_SIZES);
        let edges =
            edges.unwrap_or_else(|| BAND_SHARES.map(|share| self.size_exceeded_by(share)).into());
        sorted_distinct(edges.into_iter().chain([f64::INFINITY]))
    }
}
