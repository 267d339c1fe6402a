//! Credit-based scheduling: weighted shares for classes.

mod account;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::time::Duration;

use self::account::{Account, VirtualTime, Weight};
use crate::settings::DEFAULT_QUANTUM;
use crate::{Cause, ClassId, Fifo, JobId, JobState, Nanos, Policy, PolicyError, Settings, Turn};

/// Credit-based scheduling: classes share the core in proportion to their weights.
///
/// Each class has a credit K and a weight φ, and its next unit of work has a
/// length L. The class with the least (L − K)/φ is served. Every other waiting
/// class gains that amount times its own weight, and the winner's credit
/// becomes zero, less any overrun and plus any time it did not use. A class
/// with nothing to run neither earns credit nor loses debt.
///
/// While classes i and j both have work, their CPU times V obey
/// |Vᵢ/φᵢ − Vⱼ/φⱼ| ≤ Lₘₐₓ/φᵢ + Lₘₐₓ/φⱼ, where Lₘₐₓ is the longest unit.
///
/// The unit is a slice of one quantum, and the jobs of a class take slices in
/// round robin. See [`whole_jobs`](Self::whole_jobs) for the alternative.
#[derive(Clone, Debug)]
pub struct Cbs {
    named_weights: Vec<(String, f64)>,
    own_quantum: Option<Duration>,
    whole_jobs: bool,

    weights: HashMap<String, Weight>,
    quantum: Nanos,
    classes: Vec<Class>,
    /// Classes with a queued job, bar the running one, by when their next unit would end.
    /// An entry that is not its class's `finish` is stale.
    waiting: BinaryHeap<Reverse<(VirtualTime, ClassId)>>,
    /// Advancing it gives credit to all waiting classes at once.
    now: VirtualTime,
    running: Option<ClassId>,
}

#[derive(Clone, Debug)]
struct Class {
    account: Account,
    queue: Fifo<Unit>,
    /// Its key in `Cbs::waiting`, while it is there.
    finish: Option<VirtualTime>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Unit {
    job: JobId,
    /// The job's size, if the unit is all of it and not a slice.
    whole: Option<Nanos>,
}

impl Cbs {
    /// Every class has weight 1 until [`weight`](Self::weight) says otherwise.
    pub fn new() -> Self {
        Self {
            named_weights: Vec::new(),
            own_quantum: None,
            whole_jobs: false,
            weights: HashMap::new(),
            quantum: DEFAULT_QUANTUM,
            classes: Vec::new(),
            waiting: BinaryHeap::new(),
            now: VirtualTime::default(),
            running: None,
        }
    }

    /// Gives `class` a weight, from 10⁻⁹ to 10¹². Jobs with no class are in the class `default`.
    #[must_use]
    pub fn weight(mut self, class: impl Into<String>, weight: impl Into<f64>) -> Self {
        self.named_weights.push((class.into(), weight.into()));
        self
    }

    /// Uses this quantum, which must be above zero, in place of the executor's.
    #[must_use]
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.own_quantum = Some(quantum);
        self
    }

    /// Makes a job with a size hint one unit, which runs without a switch.
    ///
    /// A job that has no hint, that has waited or yielded, or that runs past
    /// twice its hint is served in slices. At most one quantum of an
    /// overestimate is refunded.
    #[must_use]
    pub fn whole_jobs(mut self) -> Self {
        self.whole_jobs = true;
        self
    }

    fn unit(&self, job: &JobState) -> Unit {
        Unit { job: job.id, whole: job.size.filter(|_| self.whole_jobs && job.age == Nanos::ZERO) }
    }

    /// Puts the class in `waiting` under the key of its next unit, or makes it idle.
    fn refile(&mut self, id: ClassId) {
        let class = &mut self.classes[id.index()];
        let Some(unit) = class.queue.front() else {
            class.finish = None;
            return class.account.idle(self.now, self.quantum);
        };
        class.account.resume(self.now);
        let finish = class.account.finish(unit.whole.unwrap_or(self.quantum));
        if class.finish.replace(finish) != Some(finish) {
            self.waiting.push(Reverse((finish, id)));
        }
    }

    /// Moves every virtual time back by the same amount, long before one could overflow.
    #[cold]
    fn rebase(&mut self) {
        let shift = std::mem::take(&mut self.now);
        for class in &mut self.classes {
            class.account.rebase(shift);
        }
        self.refile_all();
    }

    #[cold]
    fn refile_all(&mut self) {
        self.waiting.clear();
        for id in (0..=u16::MAX).take(self.classes.len()).map(ClassId::new) {
            if self.classes[id.index()].finish.take().is_some() {
                self.refile(id);
            }
        }
    }
}

impl Default for Cbs {
    fn default() -> Self {
        Self::new()
    }
}

impl Policy for Cbs {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        self.quantum = settings.quantum_or(self.own_quantum)?;
        for (class, weight) in &self.named_weights {
            self.weights.insert(class.clone(), Weight::new(class, *weight)?);
        }
        Ok(())
    }

    fn class_added(&mut self, _class: ClassId, name: &str) {
        let weight = self.weights.get(name).copied().unwrap_or(Weight::ONE);
        self.classes.push(Class {
            account: Account::new(weight),
            queue: Fifo::default(),
            finish: None,
        });
    }

    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        let unit = self.unit(job);
        let class = &mut self.classes[job.class.index()];
        class.queue.push(unit);
        if class.finish.is_none() && self.running != Some(job.class) {
            self.refile(job.class);
        }
    }

    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        if self.now.needs_rebase() {
            self.rebase();
        }
        let (finish, id) = loop {
            let Reverse((finish, id)) = self.waiting.pop()?;
            if self.classes[id.index()].finish == Some(finish) {
                break (finish, id);
            }
        };
        self.now = self.now.max(finish);
        self.running = Some(id);
        let class = &mut self.classes[id.index()];
        class.finish = None;
        let unit = class.queue.pop()?;
        // A good hint is a little short half of the time, which should not cost the job its turn.
        let limit = unit.whole.map_or(self.quantum, |size| size.times(2).max(self.quantum));
        Some(Turn::slice(unit.job, limit))
    }

    fn remove(&mut self, job: &JobState) {
        let unit = self.unit(job);
        self.classes[job.class.index()].queue.remove(unit);
        if self.running != Some(job.class) {
            self.refile(job.class);
        }
        if self.waiting.len() > 2 * self.classes.len() {
            self.refile_all();
        }
    }

    fn charge(&mut self, job: &JobState, ran: Nanos) {
        self.classes[job.class.index()].account.charge(ran, self.now, self.quantum);
        self.running = None;
        self.refile(job.class);
    }

    fn holds_back(&self) -> bool {
        false
    }
}
