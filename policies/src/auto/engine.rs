//! `Auto` as a policy.

mod choice;

use std::collections::HashMap;
use std::sync::Arc;

use super::ages::{LAST, bucket_of};
use super::explanation::Name;
use super::groups::Groups;
use super::kinds::{Key, Kind, Kinds, Site};
use super::lessons::Lessons;
use super::levels::Slot;
use super::price::Price;
use super::ranks::Rank;
use super::urgency::Ticks;
use super::{Auto, Explanation};
use crate::settings::above_zero;
use crate::{Cause, ClassId, JobId, JobState, Nanos, Policy, PolicyError, Settings, Turn};

/// An update takes about a microsecond, so with this much CPU time between two, learning takes
/// under 1% of the core however small the jobs are.
const UPDATE_EVERY: Nanos = Nanos::from_micros(200);

#[derive(Clone, Debug, Default)]
pub(super) struct Engine {
    slots: Vec<Slot>,
    classes: Vec<ClassEntry>,
    costs: HashMap<String, f32>,
    kinds: Kinds,
    /// In a pool.
    lessons: Option<Arc<Lessons>>,
    groups: Groups,
    price: Price,
    /// How long one group runs while others wait.
    share_quantum: Nanos,
    queued: usize,
    /// Where the job of the current or the last turn was queued.
    place: Place,
    is_running: bool,
    last_picked: Option<JobId>,
    /// That job with its group, if it would go on. It is queued, but keeps the core unless a switch pays.
    incumbent: Option<(JobId, usize, Rank)>,
    checkpoints: u32,
    update_in: Nanos,
    /// The CPU time that all jobs have had.
    served: Nanos,
    /// What that must be before lateness is looked at again.
    lateness_due: Nanos,
}

#[derive(Clone, Copy, Debug, Default)]
struct Place {
    group: usize,
    level: usize,
}

#[derive(Clone, Debug)]
struct ClassEntry {
    name: Box<str>,
    group: u16,
    cost: Option<f32>,
}

fn name_of(classes: &[ClassEntry], key: Option<Key>, site: Option<Site>) -> Name {
    let name = match (key, site) {
        (None, _) => "overflow".to_owned(),
        (Some(_), Some(site)) => site.to_string(),
        (Some(key), None) => classes[key.class.index()].name.to_string(),
    };
    (name, key.and_then(|key| key.hint))
}

impl Auto {
    #[inline]
    fn add_job(&mut self, job: &JobState) -> u16 {
        let Engine { slots, classes, kinds, lessons, price, queued, is_running, .. } =
            &mut *self.engine;
        let key = Key::of(job, self.heeds_hints);
        let cost = classes[job.class.index()].cost;
        let kind = kinds.job_arrived(key, job.is_moving, cost.is_some(), || {
            let site = job.site.filter(|_| job.class == ClassId::DEFAULT);
            let mut kind = Kind::new(Some(key), site, cost.unwrap_or(1.0));
            let name = || name_of(classes, Some(key), site);
            if let Some(ranks) = self.frozen.as_ref().and_then(|all| all.ranks.get(&name())) {
                kind.ranks = ranks.clone();
            }
            if let Some(lessons) = lessons {
                kind.share(lessons.of(name()));
            }
            kind
        });
        if self.frozen.is_none() && !job.is_moving {
            price.job_arrived(*is_running || *queued > 0);
        }
        if slots.len() <= job.id.index() {
            slots.resize(job.id.index() + 1, Slot::default());
        }
        let slot = &mut slots[job.id.index()];
        (slot.kind, slot.bucket, slot.wait) =
            (Some(kind), bucket_of(job.age) as u8, Ticks::default());
        kind
    }
}

impl Engine {
    #[inline]
    fn group_of(&self, job: &JobState) -> usize {
        if self.groups.are_several() { self.classes[job.class.index()].group.into() } else { 0 }
    }

    #[inline]
    fn kind_of(&self, job: JobId) -> &Kind {
        &self.kinds.all[usize::from(self.slots[job.index()].kind.unwrap_or(0))]
    }

    #[inline]
    fn learn(&mut self, kind: u16) {
        let kind = &mut self.kinds.all[usize::from(kind)];
        if kind.has_news() && self.update_in == Nanos::ZERO {
            kind.update();
            self.price.update(self.served);
            self.update_in = UPDATE_EVERY;
        }
    }

    /// Starts or stops counting the wait of `job`.
    #[inline]
    fn toggle_wait(&mut self, job: JobId) {
        let wait = &mut self.slots[job.index()].wait;
        *wait = Ticks::of(self.served).less(*wait);
    }
}

impl Policy for Auto {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        let classes = Vec::from_iter(settings.classes().cloned());
        let patience = self.patience.map(|span| above_zero("guard", span)).transpose()?;
        let groups = Groups::new(&classes, patience)?;
        let mut engine = Engine { groups, share_quantum: settings.quantum(), ..Engine::default() };
        for class in classes {
            if let Some(cost) = class.checked_cost()? {
                engine.costs.insert(class.name, cost.clamp(1e-12, 1e12) as f32);
            }
        }
        if let Some(frozen) = &self.frozen {
            engine.price = frozen.price.clone();
            engine.price.freeze();
        }
        engine.price.least_cost = self.least_switch_cost.as_nanos() as f32;
        engine.price.update(Nanos::ZERO);
        *self.engine = engine;
        Ok(())
    }

    fn class_added(&mut self, _class: ClassId, name: &str) {
        let group = self.engine.groups.index_of(name);
        let cost = self.engine.costs.get(name).copied();
        self.engine.classes.push(ClassEntry { name: name.into(), group, cost });
    }

    #[inline]
    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        let known = self.engine.slots.get(job.id.index()).and_then(|slot| slot.kind);
        let kind = known.unwrap_or_else(|| self.add_job(job));
        let engine = &mut *self.engine;
        let bucket = usize::from(engine.slots[job.id.index()].bucket);
        let rank @ Rank { level, .. } = engine.kinds.all[usize::from(kind)].ranks.at(bucket);
        let (index, was_running) =
            (engine.group_of(job), !matches!(cause, Cause::Arrived | Cause::Woke));
        if engine.groups.are_several() && !was_running {
            engine.groups.job_joins(index, engine.is_running.then_some(engine.place.group));
        }
        let group = &mut engine.groups.all[index];
        if !group.levels.is_occupied(level) {
            group.guard.start_waiting(level, was_running.then_some(engine.place.level));
        }
        let would_go_on = matches!(cause, Cause::Expired | Cause::Preempted) && bucket < LAST;
        if would_go_on && group.guard.rescue_slice().is_none() {
            engine.incumbent = Some((job.id, index, rank));
        }
        // A job that was cut short keeps its place, and with it what is left of its cache.
        let in_front = would_go_on && level <= engine.place.level;
        group.levels.push(&mut engine.slots, job.id, rank, in_front);
        engine.toggle_wait(job.id);
        engine.queued += 1;
    }

    #[inline]
    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        let engine = &mut *self.engine;
        let index = if engine.groups.are_several() { engine.groups.choose()? } else { 0 };
        let group = engine.groups.all.get_mut(index)?;
        let level =
            group.guard.choose_level(group.levels.top()?, |level| group.levels.is_occupied(level));
        let is_rescue = group.guard.rescue_slice().is_some();
        let job = if engine.incumbent.is_some() || engine.served >= engine.lateness_due {
            engine.deliberate(Place { group: index, level }, is_rescue, self.frozen.is_none())
        } else {
            group.levels.first(level)
        };
        let level = engine.slots[job.index()].level.into();
        engine.groups.all[index].levels.remove(&mut engine.slots, job);
        engine.toggle_wait(job);
        let resumes =
            engine.last_picked.replace(job) != Some(job) && engine.slots[job.index()].bucket > 0;
        if resumes && self.frozen.is_none() {
            engine.price.cache_disturbed();
        }
        engine.queued -= 1;
        (engine.place, engine.is_running) = (Place { group: index, level }, true);
        Some(engine.turn_for(job, is_rescue))
    }

    fn remove(&mut self, job: &JobState) {
        let engine = &mut *self.engine;
        let group = engine.group_of(job);
        engine.groups.all[group].levels.remove(&mut engine.slots, job.id);
        engine.toggle_wait(job.id);
        engine.incumbent.take_if(|(incumbent, ..)| *incumbent == job.id);
        engine.queued -= 1;
    }

    #[inline]
    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        let engine = &*self.engine;
        let (index, own) = (engine.group_of(newcomer), engine.place.group);
        if index != own {
            return engine.groups.outranks(index, own);
        }
        let group = &engine.groups.all[own];
        let rank = engine.kind_of(running.id).ranks.at(bucket_of(running.age));
        group.guard.rescue_slice().is_none()
            && group.levels.pays_to_preempt(rank, engine.queued, &engine.price)
    }

    fn progressed(&mut self, checkpoints: u32) {
        self.engine.checkpoints = self.engine.checkpoints.saturating_add(checkpoints);
    }

    #[inline(always)]
    fn charge(&mut self, job: &JobState, ran: Nanos) {
        let engine = &mut *self.engine;
        let Place { group, level } = engine.place;
        engine.is_running = false;
        engine.served += ran;
        engine.groups.all[group].guard.charge(level, ran);
        if engine.groups.are_several() {
            engine.groups.charge(group, ran);
        }
        let (slot, bucket) = (&mut engine.slots[job.id.index()], bucket_of(job.age));
        let before = usize::from(std::mem::replace(&mut slot.bucket, bucket as u8));
        let (Some(index), None) = (slot.kind, &self.frozen) else { return };
        let kind = &mut engine.kinds.all[usize::from(index)];
        engine.price.turn_ended(&mut kind.pace, ran, std::mem::take(&mut engine.checkpoints));
        // Nothing is free, so that learning goes on under a clock too coarse to see a turn.
        engine.update_in = engine.update_in - ran.max(Nanos::new(1));
        if bucket > before {
            kind.hazards.passed(before, bucket);
            engine.learn(index);
        }
    }

    #[inline]
    fn left(&mut self, job: &JobState) {
        let engine = &mut *self.engine;
        let Some(index) = engine.slots.get_mut(job.id.index()).and_then(|slot| slot.kind.take())
        else {
            return;
        };
        let kind = &mut engine.kinds.all[usize::from(index)];
        kind.job_left();
        if !job.is_cancelled && self.frozen.is_none() {
            kind.hazards.ended(engine.slots[job.id.index()].bucket.into());
            engine.learn(index);
        }
    }

    fn switch(&mut self, job: &JobState, ran: Nanos, cause: Cause, now: Nanos) -> Option<Turn> {
        self.charge(job, ran);
        self.engine.go_on_unrivalled(job.id).or_else(|| {
            self.enqueue(job, cause);
            self.pick(now)
        })
    }

    fn holds_back(&self) -> bool {
        self.patience.is_none() && self.engine.queued > 0
    }

    fn explain(&self) -> Option<Explanation> {
        let Engine { classes, costs, kinds, lessons, price, .. } = &*self.engine;
        let mut all = HashMap::new();
        for (name, lesson) in lessons.iter().flat_map(|lessons| lessons.all()) {
            let mut kind = Kind::new(None, None, costs.get(&name.0).copied().unwrap_or(1.0));
            kind.share(lesson);
            all.insert(name, kind);
        }
        for own in &kinds.all {
            let mut kind = own.clone();
            kind.recall();
            all.insert(name_of(classes, kind.key, kind.site), kind);
        }
        let settings = Self { frozen: None, engine: Box::default(), ..*self };
        Some(Explanation::new(
            settings,
            price,
            all.iter()
                .filter(|(_, kind)| kind.arrivals() > 0)
                .map(|(name, kind)| (name.clone(), kind)),
        ))
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        if self.frozen.is_none() {
            self.engine.lessons.get_or_insert_default();
        }
        Some(Box::new(self.clone()))
    }

    fn weighs_classes(&self) -> bool {
        self.engine.groups.are_several()
    }

    fn used_elsewhere(&mut self, class: ClassId, time: Nanos, cores: usize) {
        let group = usize::from(self.engine.classes[class.index()].group);
        self.engine.groups.all[group].elsewhere.add(time, cores);
    }

    fn measured_switch_cost(&self) -> Option<Nanos> {
        Some(Nanos::new(self.engine.price.cost() as u64))
    }
}
