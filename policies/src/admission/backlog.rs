//! Every job that the cores hold or have been promised, added up by class and kind.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::class_load::{ClassLoad, Demand, Kind, Work};
use super::forecast::{Forecast, PEER_FACTOR};
use super::sizes::Sizes;
use super::waits::Waited;
use crate::shares::check_weight;
use crate::{Nanos, PolicyError, ReservationId, Settings};

/// Further names that were not declared share the first entry.
const MOST_CLASSES: usize = 256;
/// Until a job of a class has ended, this many are taken to fit in the shortest target, and each to take
/// at most this many seconds.
const UNKNOWN_PER_TARGET: f64 = 1_000.0;
const MOST_GUESS: f64 = 1e-3;
/// A class that has had no job for this many times its target may send one, since its sizes may have changed.
const PROBE_AFTER: u64 = 5;
/// No job is dropped sooner than this, which is about what an idle core may take to wake.
const LEAST_WAIT: Nanos = Nanos::from_micros(1_000);
/// Usage is averaged over about this part of the shortest target, within the two limits below.
const WINDOWS_PER_TARGET: u64 = 4;
const SHORTEST_WINDOW: Nanos = Nanos::from_micros(5_000);
const LONGEST_WINDOW: Nanos = Nanos::from_micros(250_000);

pub(super) struct SharedBacklog(Mutex<Backlog>);

impl SharedBacklog {
    /// `shortest` and `longest` are among all targets.
    pub(super) fn new(
        target: Option<Nanos>,
        (shortest, longest): (Nanos, Nanos),
        settings: &Settings,
        cores: usize,
    ) -> Result<Self, PolicyError> {
        let mut backlog = Backlog { target, shortest, longest, cores, ..Backlog::default() };
        backlog.classes.push(ClassLoad::default());
        for declared in settings.classes() {
            let mut class = ClassLoad::new(backlog.classes.len());
            class.target = declared.latency_target.map(Nanos::from);
            class.priority = declared.priority;
            class.weight =
                declared.weight.map(|own| check_weight(&declared.name, own)).transpose()?;
            backlog.by_name.insert(declared.name.clone(), backlog.classes.len());
            backlog.classes.push(class);
        }
        backlog.most_classes = backlog.by_name.len() + MOST_CLASSES;
        Ok(Self(Mutex::new(backlog)))
    }

    /// No code of the user's runs under the lock, so a poisoned one is as good as any.
    pub(super) fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub(super) struct Backlog {
    target: Option<Nanos>,
    shortest: Nanos,
    longest: Nanos,
    cores: usize,
    classes: Vec<ClassLoad>,
    by_name: HashMap<String, usize>,
    most_classes: usize,
    jobs: Vec<Entry>,
    free: Vec<ReservationId>,
    /// The latest time that any caller has given, and when usage was last updated.
    now: Nanos,
    window_start: Nanos,
    refusals: Refusals,
    /// The peers that the last forecast found.
    peers: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Refusals {
    /// The work that has been refused so far, for each core.
    pub(super) work: Nanos,
    /// The target of the last job that was refused.
    pub(super) target: Nanos,
}

/// The time that an admitted job was given for the cores.
#[derive(Clone, Copy)]
pub(super) struct Promise {
    made_at: Nanos,
    budget: Nanos,
}

impl Promise {
    /// The time after which a job of this `size` is dropped, unless it has started. Even one that
    /// is too large for its target may wait for half of that.
    pub(super) fn latest_start(self, size: Nanos) -> Nanos {
        self.made_at + (self.budget - size.min(Nanos::new(self.budget.get() / 2))).max(LEAST_WAIT)
    }
}

#[derive(Clone, Copy)]
struct Entry {
    id: ReservationId,
    class: usize,
    demand: Demand,
    promise: Option<Promise>,
    /// The cores whose policies have it, and those at which it can run. For a moment after it is
    /// stolen, there are two.
    cores: u32,
    runnable_on: u32,
    is_reserved: bool,
    /// It has been admitted, and has yet to reach a core.
    is_on_its_way: bool,
    is_probe: bool,
    waited: Waited,
    /// The time and the age at which its current wait began.
    wait: Option<(Nanos, Nanos)>,
}

impl Entry {
    fn is_backlog(&self) -> bool {
        self.runnable_on > 0 || self.is_on_its_way
    }
}

impl Backlog {
    pub(super) fn class_named(&mut self, name: &str) -> usize {
        if let Some(&class) = self.by_name.get(name) {
            return class;
        }
        if self.by_name.len() == self.most_classes {
            return 0;
        }
        self.by_name.insert(name.to_owned(), self.classes.len());
        self.classes.push(ClassLoad::new(self.classes.len()));
        self.classes.len() - 1
    }

    /// The index of a `kind` of `class`, which the other methods take as a class of its own.
    pub(super) fn kind_of(&mut self, class: usize, kind: Kind) -> usize {
        if kind == Kind::default() {
            return class;
        }
        if let Some(&(_, index)) = self.classes[class].others.iter().find(|own| own.0 == kind) {
            return index;
        }
        let index = self.classes.len();
        self.classes[class].others.push((kind, index));
        self.classes.push(self.classes[class].new_kind(kind.size));
        index
    }

    /// The wait of a newcomer, in the kind of `class` that waits longest.
    pub(super) fn longest_wait(&mut self, class: usize, now: Nanos) -> Nanos {
        let kinds = Vec::from_iter(self.classes[class].kinds());
        kinds.into_iter().map(|own| self.forecast(own, now).wait()).max().unwrap_or_default()
    }

    pub(super) fn target_of(&self, class: usize) -> Option<Nanos> {
        self.classes[class].target.or(self.target)
    }

    pub(super) fn likely_size(&self, class: usize) -> Nanos {
        Nanos::from_seconds(self.classes[class].cautious_size(0.0))
    }

    fn guess(&self) -> f64 {
        (self.shortest.seconds() / UNKNOWN_PER_TARGET).min(MOST_GUESS)
    }

    fn forecast(&mut self, class: usize, now: Nanos) -> Forecast {
        self.advance(now);
        self.peers.clear();
        let (cores, guess) = (self.cores as f64, self.guess());
        let on_peer = |peer| self.peers.extend((peer != class).then_some(peer));
        Forecast::new(&self.classes, class, self.target, cores, guess, now, on_peer)
    }

    /// Decides on a job that arrives `now`, and is to finish `within` that time.
    pub(super) fn admit(
        &mut self,
        class: usize,
        target: Nanos,
        within: Nanos,
        now: Nanos,
    ) -> Option<ReservationId> {
        let forecast = self.forecast(class, now);
        let is_probe = !forecast.admits(&mut self.classes[class], target, within);
        let size = self.classes[class].cautious_size(self.guess());
        for &peer in self.peers.iter().chain([&class]) {
            self.classes[peer].offered += size;
        }
        if is_probe && !self.is_probe_due(class, target) {
            self.refusals.work += Nanos::new(forecast.size().min(target).get() / self.cores as u64);
            self.refusals.target = target;
            return None;
        }
        let id = self.insert(class).waiting_first(self.classes[class].waits.lead() > size);
        self.jobs[id.index()].id = id;
        let class = &mut self.classes[class];
        (class.last_admitted, class.burst) = (now, forecast.burst());
        let (due, budget) = (now + class.waits.budget(target), class.waits.budget(within));
        self.change(id, |entry| {
            entry.demand.due = Some(due);
            entry.promise = Some(Promise { made_at: now, budget });
            entry.is_reserved = true;
            entry.is_on_its_way = true;
            entry.is_probe = is_probe;
        });
        Some(id)
    }

    /// Moves the clock on, and updates each class's usage if a window has passed.
    fn advance(&mut self, now: Nanos) {
        self.now = self.now.max(now);
        let window = Nanos::new(self.shortest.get() / WINDOWS_PER_TARGET);
        let window = window.clamp(SHORTEST_WINDOW, LONGEST_WINDOW).seconds();
        let elapsed = (self.now - self.window_start).seconds();
        if elapsed < window {
            return;
        }
        self.window_start = self.now;
        let kept = (window / (window + elapsed)).powi(2);
        for class in &mut self.classes {
            let usage = std::mem::take(&mut class.used).seconds() / elapsed;
            let usage = kept * class.usage + (1.0 - kept) * usage;
            class.usage = if usage < 1e-4 { 0.0 } else { usage };
        }
    }

    /// Whether `class` has been without a job for so long that what is known of it may be stale.
    fn is_probe_due(&self, class: usize, target: Nanos) -> bool {
        let class = &self.classes[class];
        class.runnable() == 0 && self.now - class.last_admitted > target.times(PROBE_AFTER)
    }

    fn insert(&mut self, class: usize) -> ReservationId {
        let id = self.free.pop().unwrap_or(ReservationId::new(self.jobs.len()));
        let entry = Entry {
            id,
            class,
            demand: Demand { work: Work::Whole, due: None },
            promise: None,
            cores: 0,
            runnable_on: 0,
            is_reserved: false,
            is_on_its_way: false,
            is_probe: false,
            waited: Waited::default(),
            wait: None,
        };
        match self.jobs.get_mut(id.index()) {
            Some(old) => *old = entry,
            None => self.jobs.push(entry),
        }
        id
    }

    /// Changes an entry, and keeps its class's sums in step. An entry that nobody holds is freed.
    fn change(&mut self, id: ReservationId, change: impl FnOnce(&mut Entry)) {
        let entry = &mut self.jobs[id.index()];
        let class = &mut self.classes[entry.class];
        if entry.is_backlog() {
            class.remove(id, entry.demand);
        }
        change(entry);
        if entry.cores == 0 && !entry.is_reserved {
            entry.id = id.successor();
            self.free.push(entry.id);
        } else if entry.is_backlog() {
            class.add(id, entry.demand);
        }
    }

    pub(super) fn end_reservation(&mut self, id: ReservationId) {
        self.change(id, |entry| {
            entry.is_reserved = false;
            entry.is_on_its_way = false;
        });
    }

    // What the cores report.

    /// Takes a job that is new to a core. Gives its id, its class, and what it was promised.
    pub(super) fn arrived(
        &mut self,
        reservation: Option<ReservationId>,
        class: usize,
    ) -> (ReservationId, usize, Option<Promise>) {
        // A core may hear of a job only after another has stolen and finished it.
        let id = reservation.filter(|&id| self.jobs[id.index()].id == id);
        let id = id.unwrap_or_else(|| self.insert(class));
        self.change(id, |entry| {
            entry.cores += 1;
            entry.runnable_on += 1;
            entry.is_on_its_way = false;
        });
        let Entry { class, promise, .. } = self.jobs[id.index()];
        (id, class, promise)
    }

    pub(super) fn started(&mut self, id: ReservationId, now: Nanos) -> Refusals {
        self.advance(now);
        let waits = &mut self.classes[self.jobs[id.index()].class].waits;
        waits.job_started(now);
        // The work of later jobs comes a lead after they do, so it can delay this one only that much later.
        let lead = Nanos::from_seconds(waits.lead());
        self.change(id, |entry| {
            entry.demand.work = Work::RunningSince(now);
            entry.demand.due = entry.demand.due.map(|due| due + lead);
        });
        self.refusals
    }

    /// Notes that the job `ran` since its last report, and estimates afresh what it has left at `age`.
    pub(super) fn progressed(&mut self, id: ReservationId, age: Nanos, ran: Nanos) {
        let class = self.use_time(id, ran);
        let most = self.target_of(class).unwrap_or(self.longest);
        let left = Nanos::from_seconds(self.classes[class].sizes.left_at(age.seconds())).min(most);
        let work = if age >= most {
            // It is an outlier, and no sign of a rise in sizes.
            if !matches!(self.jobs[id.index()].demand.work, Work::Oversize { .. }) {
                self.classes[class].sizes.add_used(-age.seconds());
            }
            Work::Oversize { done: age }
        } else {
            Work::Partial { done: age, left }
        };
        self.change(id, |entry| entry.demand.work = work);
    }

    /// Counts the time that the job `ran` on one core, and gives its class.
    ///
    /// The growth of its age would not do, since a parallel job's age includes the other cores' turns.
    fn use_time(&mut self, id: ReservationId, ran: Nanos) -> usize {
        let entry = &self.jobs[id.index()];
        if !matches!(entry.demand.work, Work::Oversize { .. }) {
            self.classes[entry.class].used += ran;
            self.classes[entry.class].sizes.add_used(ran.seconds());
        }
        entry.class
    }

    /// `wait` is the time and the job's age, if it now waits for something other than a core.
    pub(super) fn blocked(&mut self, id: ReservationId, wait: Option<(Nanos, Nanos)>) {
        self.change(id, |entry| {
            entry.runnable_on -= 1;
            entry.wait = wait.filter(|_| entry.runnable_on == 0);
        });
    }

    /// `now` is `None` if only the next pick can tell the time. `end_wait` must then follow.
    pub(super) fn woke(&mut self, id: ReservationId, now: Option<Nanos>) {
        now.inspect(|&now| self.end_wait(id, now));
        self.change(id, |entry| entry.runnable_on += 1);
    }

    /// A job's budget stands still while it waits. One that has waited out its target, as a stream does,
    /// is given more. Otherwise each of its wakes would refuse its peers.
    pub(super) fn end_wait(&mut self, id: ReservationId, now: Nanos) {
        let entry = &mut self.jobs[id.index()];
        let Some((since, age)) = entry.wait.take_if(|_| entry.id == id) else { return };
        let class = entry.class;
        let target = self.target_of(class).unwrap_or_default();
        self.change(id, |entry| {
            entry.waited.add(now - since, age);
            let more = Nanos::new(if entry.waited.total < target { 0 } else { target.get() / 2 });
            entry.demand.due = entry.demand.due.map(|due| (due + (now - since)).max(now + more));
        });
    }

    /// Forgets a job that has ended at `age`, or is moving to another core. It `ran` since its last report.
    pub(super) fn left(
        &mut self,
        id: ReservationId,
        age: Nanos,
        ran: Nanos,
        how: Departure,
        was_runnable: bool,
    ) {
        let class = self.use_time(id, ran);
        let target = self.target_of(class).unwrap_or(self.longest);
        let ClassLoad { sizes, waits, .. } = &mut self.classes[class];
        if how == Departure::Finished {
            waits.record(self.jobs[id.index()].waited, age, target);
        }
        let (size, mean) = (age.seconds(), sizes.mean(0.0, 0.0));
        if how == Departure::Finished && self.jobs[id.index()].is_probe && size < mean / PEER_FACTOR
        {
            *sizes = Sizes::default();
        }
        // A job that was cut off tells only that its size was more than its age.
        if how == Departure::Finished || (how == Departure::Cancelled && size > mean) {
            sizes.record(size, target.seconds());
        }
        self.change(id, |entry| {
            entry.cores -= 1;
            entry.wait.take_if(|_| how != Departure::Moved);
            entry.runnable_on -= u32::from(was_runnable);
        });
        self.classes[class].revise_left();
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Departure {
    Finished,
    Cancelled,
    Moved,
}
