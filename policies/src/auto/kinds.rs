//! Kinds of job: those that share a class or a spawn location, and a range of hints.
//!
//! Each kind has its own sizes. So a hint in any unit counts for just as much as it has told.

use std::collections::HashMap;
use std::panic::Location;
use std::sync::{Arc, Mutex};

use super::hazards::Hazards;
use super::lessons::{Lesson, lock};
use super::price::Pace;
use super::ranks::Ranks;
use crate::{ClassId, JobState};

/// Each takes about 3 KB. Jobs of further kinds share the first, until one falls out of use.
const MOST_KINDS: usize = 512;
/// A kind is out of use once this many jobs of others have arrived.
const OUT_OF_USE: u64 = 20_000;
/// Ranks are worked out afresh after this many events at most, and sooner while a kind is new.
const NEWS_PER_UPDATE: u32 = 64;

pub(super) type Site = &'static Location<'static>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) class: ClassId,
    /// The address of the spawn location, if the job has no class.
    site: usize,
    pub(super) hint: Option<Hint>,
}

/// A range of hints, two to each doubling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Hint {
    pub(super) least: u64,
    pub(super) is_time: bool,
}

impl Key {
    #[inline]
    pub(super) fn of(job: &JobState, heeds_hints: bool) -> Self {
        let range = |amount: u64, is_time: bool| {
            let shift = (amount | 2).ilog2() - 1;
            Hint { least: amount >> shift << shift, is_time }
        };
        let in_units = job.units.map(|units| range(units, false));
        let hint = in_units.or(job.size.map(|size| range(size.get(), true)));
        let site = job.site.filter(|_| job.class == ClassId::DEFAULT);
        Self {
            class: job.class,
            site: site.map_or(0, |site| std::ptr::from_ref(site).addr()),
            hint: hint.filter(|_| heeds_hints),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Kind {
    /// `None` for the kind that takes the overflow.
    pub(super) key: Option<Key>,
    pub(super) site: Option<Site>,
    pub(super) hazards: Hazards,
    pub(super) ranks: Ranks,
    pub(super) pace: Pace,
    /// In a pool, what all its cores know of the kind.
    lesson: Option<Arc<Mutex<Lesson>>>,
    /// Those that the lesson counted when it was last read, and those here since.
    shared_arrivals: u64,
    arrivals: u64,
    cost: f32,
    alive: u32,
    last_arrival: u64,
    news: u32,
    news_needed: u32,
}

impl Kind {
    pub(super) fn new(key: Option<Key>, site: Option<Site>, cost: f32) -> Self {
        Self {
            key,
            site,
            hazards: Hazards::default(),
            ranks: Ranks::new(cost),
            pace: Pace::default(),
            lesson: None,
            shared_arrivals: 0,
            arrivals: 0,
            cost,
            alive: 0,
            last_arrival: 0,
            news: 0,
            news_needed: 1,
        }
    }

    /// Counts an event, and says whether an update is due.
    #[inline]
    pub(super) fn has_news(&mut self) -> bool {
        self.news += 1;
        self.news >= self.news_needed
    }

    pub(super) fn update(&mut self) {
        (self.news, self.news_needed) = (0, (self.news_needed + 1).min(NEWS_PER_UPDATE));
        if let Some(lesson) = &self.lesson {
            let mut lesson = lock(lesson);
            lesson.arrivals += std::mem::take(&mut self.arrivals);
            lesson.hazards.take_news(&mut self.hazards);
            lesson.hazards.digest();
            drop(lesson);
            return self.recall();
        }
        self.hazards.digest();
        self.ranks.update(&self.hazards, self.cost);
    }

    /// Learns from and for other cores, starting with what they know.
    pub(super) fn share(&mut self, lesson: Arc<Mutex<Lesson>>) {
        self.lesson = Some(lesson);
        self.recall();
    }

    /// Ranks by the lesson, if there is one. What was newly counted here is forgotten.
    pub(super) fn recall(&mut self) {
        if let Some(lesson) = &self.lesson {
            Lesson { hazards: self.hazards, arrivals: self.shared_arrivals } = lock(lesson).clone();
            self.ranks.update(&self.hazards, self.cost);
        }
    }

    pub(super) fn arrivals(&self) -> u64 {
        self.shared_arrivals + self.arrivals
    }

    #[inline]
    pub(super) fn job_left(&mut self) {
        self.alive -= 1;
    }
}

#[derive(Clone, Debug)]
pub(super) struct Kinds {
    pub(super) all: Vec<Kind>,
    indices: HashMap<Key, u16>,
    /// Runs of one kind are common, and this spares them the hash.
    last: Option<(Key, u16)>,
    arrivals: u64,
    next_to_check: usize,
}

impl Default for Kinds {
    fn default() -> Self {
        let all = vec![Kind::new(None, None, 1.0)];
        Self { all, indices: HashMap::new(), last: None, arrivals: 0, next_to_check: 0 }
    }
}

impl Kinds {
    /// Counts a new job, and gives the index of its kind.
    ///
    /// A class that `has_cost` gets a kind even past the limit, since the shared kind has no cost.
    #[inline]
    pub(super) fn job_arrived(
        &mut self,
        key: Key,
        is_moving: bool,
        has_cost: bool,
        new_kind: impl FnOnce() -> Kind,
    ) -> u16 {
        let index = match self.last {
            Some((last, index)) if last == key => index,
            _ => self.find(key, has_cost, new_kind),
        };
        self.arrivals += 1;
        let kind = &mut self.all[usize::from(index)];
        kind.alive += 1;
        kind.arrivals += u64::from(!is_moving);
        kind.last_arrival = self.arrivals;
        index
    }

    #[inline(never)]
    fn find(&mut self, key: Key, has_cost: bool, new_kind: impl FnOnce() -> Kind) -> u16 {
        let known = self.indices.get(&key).copied();
        self.last = known.or_else(|| self.add(key, has_cost, new_kind)).map(|index| (key, index));
        self.last.map_or(0, |(_, index)| index)
    }

    fn add(&mut self, key: Key, has_cost: bool, new_kind: impl FnOnce() -> Kind) -> Option<u16> {
        let mut index = self.all.len();
        if index < MOST_KINDS || (has_cost && index <= usize::from(u16::MAX)) {
            self.all.push(new_kind());
        } else {
            self.next_to_check = self.next_to_check % (MOST_KINDS - 1) + 1;
            index = self.next_to_check;
            let old = &mut self.all[index];
            if old.alive > 0 || self.arrivals - old.last_arrival < OUT_OF_USE {
                return None;
            }
            self.indices.remove(&std::mem::replace(old, new_kind()).key?);
        }
        self.indices.insert(key, index as u16);
        Some(index as u16)
    }
}
