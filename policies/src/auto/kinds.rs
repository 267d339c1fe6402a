//! Kinds of job. A kind is the jobs that share a class or a spawn location, a variant, and a range
//! of size hints.
//!
//! Each kind learns its own sizes. So a hint may be in any unit, and affects the order only as far
//! as it has predicted real sizes.

use std::collections::HashMap;
use std::panic::Location;
use std::sync::{Arc, Mutex};

use super::checkpoint_rate::CheckpointRate;
use super::clients::Clients;
use super::hazards::Hazards;
use super::lengths::Lengths;
use super::name::Hint;
use super::preemption::HandoverCost;
use super::ranks::Ranks;
use super::shared_stats::{KindStats, lock};
use super::starts::Starts;
use crate::{ClassId, JobState, Variant};

/// The limit on kinds, which take about 4 KB each. Jobs of further kinds share the overflow kind,
/// at index 0, until an unused kind can be evicted.
const MAX_KINDS: usize = 512;
/// A kind with no jobs may be evicted once this many jobs of other kinds have arrived.
const EVICT_AFTER: u64 = 20_000;
/// A kind's ranks are due for an update after this many events, or fewer while the kind is new.
const EVENTS_PER_UPDATE: u32 = 64;

/// More arrivals than this, with no job finishing, are a burst.
const BURST: u32 = 32;

pub(super) type Site = &'static Location<'static>;

/// Identifies a kind on one core.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) class: ClassId,
    pub(super) variant: Variant,
    /// The address of the spawn location, if the job has no class.
    site: usize,
    pub(super) hint: Option<Hint>,
}

impl Key {
    /// Returns the key of the kind that `job` belongs to.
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
            variant: job.variant,
            site: site.map_or(0, |site| std::ptr::from_ref(site).addr()),
            hint: hint.filter(|_| heeds_hints),
        }
    }
}

/// What one core knows of one kind of job.
#[derive(Clone, Debug)]
pub(super) struct Kind {
    /// The kind's key, or `None` for the overflow kind.
    pub(super) key: Option<Key>,
    pub(super) site: Option<Site>,
    pub(super) hazards: Hazards,
    pub(super) ranks: Ranks,
    /// It is `None` until a job of this kind wakes. Each core learns its own.
    pub(super) lengths: Option<Box<Lengths>>,
    pub(super) rate: CheckpointRate,
    pub(super) handover: HandoverCost,
    pub(super) clients: Clients,
    pub(super) starts: Starts,
    /// A wrapping count of the arrivals on this core, and its value when a job last finished.
    pub(super) arrived: u32,
    arrived_at_last_end: u32,
    /// The statistics that all cores share for this kind, if the policy is in a pool.
    shared: Option<Arc<Mutex<KindStats>>>,
    /// The arrivals on all cores, as of the last read of `shared`.
    shared_arrivals: u64,
    /// The arrivals on this core that have not been added to `shared`.
    arrivals: u64,
    /// The cost of delaying one of these jobs, from `Class::cost`.
    cost: f32,
    /// The jobs of this kind that have arrived and not left.
    alive: u32,
    /// The value of `Kinds::arrivals` when the last job of this kind arrived.
    last_arrival: u64,
    new_events: u32,
    events_needed: u32,
}

impl Kind {
    pub(super) fn new(key: Option<Key>, site: Option<Site>, cost: f32) -> Self {
        Self {
            key,
            site,
            hazards: Hazards::default(),
            ranks: Ranks::new(cost),
            lengths: None,
            rate: CheckpointRate::default(),
            handover: HandoverCost::default(),
            clients: Clients::default(),
            starts: Starts::default(),
            arrived: 0,
            arrived_at_last_end: 0,
            shared: None,
            shared_arrivals: 0,
            arrivals: 0,
            cost,
            alive: 0,
            last_arrival: 0,
            new_events: 0,
            events_needed: 1,
        }
    }

    /// Counts an event, and returns whether an update of the ranks is due.
    #[inline]
    pub(super) fn count_event(&mut self) -> bool {
        self.new_events += 1;
        self.new_events >= self.events_needed
    }

    /// Merges the new counts, with those of other cores in a pool, and computes the ranks again.
    pub(super) fn update(&mut self) {
        self.new_events = 0;
        self.handover.expire();
        if let Some(lengths) = &mut self.lengths {
            lengths.update();
        }
        self.events_needed = (self.events_needed + 1).min(EVENTS_PER_UPDATE);
        if let Some(shared) = &self.shared {
            let mut shared = lock(shared);
            shared.arrivals += std::mem::take(&mut self.arrivals);
            shared.hazards.take_new_counts(&mut self.hazards);
            shared.hazards.merge_new_counts();
            drop(shared);
            return self.copy_shared();
        }
        self.hazards.merge_new_counts();
        self.ranks.update(&self.hazards, self.cost);
    }

    /// Starts to share statistics with other cores, beginning with what they have counted.
    pub(super) fn attach_shared(&mut self, shared: Arc<Mutex<KindStats>>) {
        self.shared = Some(shared);
        self.copy_shared();
    }

    /// Catches up with what other cores have shared, and keeps the counts that this one has not.
    pub(super) fn load_shared(&mut self) {
        if self.is_shared() {
            let mut own = self.hazards.clone();
            self.copy_shared();
            self.hazards.take_new_counts(&mut own);
        }
    }

    pub(super) fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    /// Replaces this core's counts with the shared ones, if there are any, and ranks by those.
    fn copy_shared(&mut self) {
        if let Some(shared) = &self.shared {
            let stats = lock(shared).clone();
            self.hazards = stats.hazards;
            self.shared_arrivals = stats.arrivals;
            self.ranks.update(&self.hazards, self.cost);
        }
    }

    /// Returns how many jobs of this kind are known to have arrived, on any core.
    pub(super) fn arrivals(&self) -> u64 {
        self.shared_arrivals + self.arrivals
    }

    #[inline]
    pub(super) fn job_left(&mut self, has_finished: bool) {
        self.alive -= 1;
        if has_finished {
            self.arrived_at_last_end = self.arrived;
        }
    }

    /// Returns whether many jobs are alive that came since one last finished.
    ///
    /// Such jobs are likely to be alike, and unlike those that follow. If each counted as evidence,
    /// a thousand long ones would show that the kind has no cheap jobs.
    #[inline]
    pub(super) fn is_in_burst(&self) -> bool {
        self.alive.min(self.arrived.wrapping_sub(self.arrived_at_last_end)) > BURST
    }

    pub(super) fn cost(&self) -> f32 {
        self.cost
    }
}

/// The kinds that one core knows.
#[derive(Clone, Debug)]
pub(super) struct Kinds {
    pub(super) all: Vec<Kind>,
    indices: HashMap<Key, u16>,
    /// The key and index of the last kind found. Runs of one kind are common, and skip the hash.
    last: Option<(Key, u16)>,
    arrivals: u64,
    /// The index of the kind that was last considered for eviction.
    next_to_check: usize,
}

impl Default for Kinds {
    fn default() -> Self {
        let all = vec![Kind::new(None, None, 1.0)];
        Self { all, indices: HashMap::new(), last: None, arrivals: 0, next_to_check: 0 }
    }
}

impl Kinds {
    /// Counts a new job, and returns the index of its kind.
    ///
    /// A class that `has_cost` gets a kind even past the limit, since the overflow kind has no cost.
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
        kind.arrived = kind.arrived.wrapping_add(1);
        kind.arrivals += u64::from(!is_moving);
        kind.last_arrival = self.arrivals;
        index
    }

    /// Returns the index of the kind with this `key`, adding it if there is room, or else that of
    /// the overflow kind.
    #[inline(never)]
    fn find(&mut self, key: Key, has_cost: bool, new_kind: impl FnOnce() -> Kind) -> u16 {
        let known = self.indices.get(&key).copied();
        self.last = known.or_else(|| self.add(key, has_cost, new_kind)).map(|index| (key, index));
        self.last.map_or(0, |(_, index)| index)
    }

    /// Adds a kind, evicting an unused one if the table is full. Returns `None` if there is no
    /// room.
    fn add(&mut self, key: Key, has_cost: bool, new_kind: impl FnOnce() -> Kind) -> Option<u16> {
        let mut index = self.all.len();
        if index < MAX_KINDS || (has_cost && index <= usize::from(u16::MAX)) {
            self.all.push(new_kind());
        } else {
            self.next_to_check = self.next_to_check % (MAX_KINDS - 1) + 1;
            index = self.next_to_check;
            let old = &mut self.all[index];
            if old.alive > 0 || self.arrivals - old.last_arrival < EVICT_AFTER {
                return None;
            }
            self.indices.remove(&std::mem::replace(old, new_kind()).key?);
        }
        self.indices.insert(key, index as u16);
        Some(index as u16)
    }
}
