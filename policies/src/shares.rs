//! Sharing the core among classes by weight, in virtual time. `Cbs`, `Wfq` and `Wrr` all use this.
//!
//! 1. Each class queues its own jobs. Its next *unit* of work is one slice, or one whole job.
//! 2. A class with a queued job waits in a heap, by the virtual time at which its next unit is due.
//! 3. `pick` takes the class that is due first, and advances virtual time as the `Order` says.
//! 4. `charge` takes the turn's CPU time, over the weight, from the class's credit. The class
//!    returns to the heap, or becomes idle and keeps its debt.

mod account;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::time::Duration;

pub(crate) use self::account::check_weight;
use self::account::{Account, TotalWeight, VirtualTime, Weight};
use crate::class::Classes;
use crate::pool::RemoteUsage;
use crate::{Cause, ClassId, Fifo, JobId, JobState, Nanos, Policy, PolicyError, Settings, Turn};

/// Which class goes next, and what moves virtual time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// The unit that ends first. Virtual time jumps to its end.
    Credit,
    /// The unit that ends first. Virtual time advances with the work done.
    FairFinish,
    /// The first class with credit in this round. Virtual time is the start of the round.
    Rounds,
}

#[derive(Clone, Debug)]
pub(crate) struct Shares {
    order: Order,
    pub(crate) own_classes: Classes,
    pub(crate) own_quantum: Option<Duration>,
    pub(crate) whole_jobs: bool,

    weights: HashMap<String, Weight>,
    lightest: Weight,
    /// The total weight of the classes that have work.
    busy: TotalWeight,
    quantum: Nanos,
    classes: Vec<Class>,
    /// Classes with a queued job, bar the running one, by when their next unit is due.
    /// An entry that is not its class's `due` is stale.
    waiting: BinaryHeap<Reverse<(VirtualTime, ClassId)>>,
    /// The present virtual time. Advancing it gives credit to all waiting classes at once.
    now: VirtualTime,
    running: Option<ClassId>,
}

#[derive(Clone, Debug)]
struct Class {
    account: Account,
    remote_usage: RemoteUsage,
    queue: Fifo<Unit>,
    /// The class's key in `Shares::waiting`, while it is there.
    due: Option<VirtualTime>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Unit {
    job: JobId,
    /// The job's size, if the unit is all of it and not a slice.
    whole: Option<Nanos>,
}

impl Shares {
    pub(crate) fn new(order: Order) -> Self {
        Self {
            order,
            own_classes: Classes::default(),
            own_quantum: None,
            whole_jobs: false,
            weights: HashMap::new(),
            lightest: Weight::ONE,
            busy: TotalWeight::default(),
            quantum: Nanos::MAX,
            classes: Vec::new(),
            waiting: BinaryHeap::new(),
            now: VirtualTime::default(),
            running: None,
        }
    }

    /// Returns the unit of work as which `job` is queued.
    fn unit(&self, job: &JobState) -> Unit {
        Unit { job: job.id, whole: job.size.filter(|_| self.whole_jobs && job.age == Nanos::ZERO) }
    }

    /// Puts the class in `waiting` under the key of its next unit, or makes it idle.
    fn requeue(&mut self, id: ClassId) {
        let class = &mut self.classes[id.index()];
        let Some(unit) = class.queue.front() else {
            class.due = None;
            return class.account.idle(self.now, self.quantum, &mut self.busy);
        };
        class.account.resume(self.now, &mut self.busy);
        let due = match self.order {
            Order::Rounds => class.account.round(self.lightest, self.quantum),
            _ => class.account.finish(unit.whole.unwrap_or(self.quantum)),
        };
        if class.due.replace(due) != Some(due) {
            self.waiting.push(Reverse((due, id)));
        }
    }

    /// Moves every virtual time back by the same amount, long before one could overflow.
    #[cold]
    fn rebase(&mut self) {
        let shift = std::mem::take(&mut self.now);
        for class in &mut self.classes {
            class.account.rebase(shift);
        }
        self.requeue_all();
    }

    /// Builds `waiting` again, without its stale entries.
    #[cold]
    fn requeue_all(&mut self) {
        self.waiting.clear();
        for id in (0..=u16::MAX).take(self.classes.len()).map(ClassId::new) {
            if self.classes[id.index()].due.take().is_some() {
                self.requeue(id);
            }
        }
    }
}

impl Policy for Shares {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        self.quantum = settings.quantum_or(self.own_quantum)?;
        for class in settings.classes_with(&self.own_classes) {
            let weight = Weight::new(&class.name, class.weight.unwrap_or(1.0))?;
            self.lightest = self.lightest.min(weight);
            self.weights.insert(class.name, weight);
        }
        Ok(())
    }

    fn declared_classes(&self) -> Vec<String> {
        self.own_classes.names()
    }

    fn class_added(&mut self, _class: ClassId, name: &str) {
        let weight = self.weights.get(name).copied().unwrap_or(Weight::ONE);
        self.classes.push(Class {
            account: Account::new(weight),
            remote_usage: RemoteUsage::default(),
            queue: Fifo::default(),
            due: None,
        });
    }

    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        let unit = self.unit(job);
        let class = &mut self.classes[job.class.index()];
        class.queue.push(unit);
        if class.due.is_none() && self.running != Some(job.class) {
            self.requeue(job.class);
        }
    }

    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        if self.now.needs_rebase() {
            self.rebase();
        }
        let (due, id) = loop {
            let Reverse((due, id)) = self.waiting.pop()?;
            if self.classes[id.index()].due == Some(due) {
                break (due, id);
            }
        };
        self.running = Some(id);
        let class = &mut self.classes[id.index()];
        // Virtual time catches up with this class, or a class that joins later would get a burst.
        self.now =
            self.now.max(if self.order == Order::FairFinish { class.account.start() } else { due });
        class.due = None;
        let unit = class.queue.pop()?;
        // A good hint is a little short half of the time, which should not cost the job its turn.
        let limit = unit.whole.map_or(self.quantum, |size| size.times(2).max(self.quantum));
        Some(Turn::slice(unit.job, limit))
    }

    fn remove(&mut self, job: &JobState) {
        let unit = self.unit(job);
        self.classes[job.class.index()].queue.remove(unit);
        if self.running != Some(job.class) {
            self.requeue(job.class);
        }
        if self.waiting.len() > 2 * self.classes.len() {
            self.requeue_all();
        }
    }

    fn charge(&mut self, job: &JobState, ran: Nanos) {
        let Class { account, remote_usage, .. } = &mut self.classes[job.class.index()];
        account.charge(remote_usage.take_charge(ran), self.now, self.quantum);
        if self.order == Order::FairFinish {
            self.now = self.now.after(ran, self.busy);
        }
        self.running = None;
        self.requeue(job.class);
    }

    fn holds_back(&self) -> bool {
        false
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }

    fn weighs_classes(&self) -> bool {
        true
    }

    fn used_elsewhere(&mut self, class: ClassId, time: Nanos, cores: usize) {
        self.classes[class.index()].remote_usage.add(time, cores);
    }
}
