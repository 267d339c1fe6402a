//! One core's polls that have been stopped or have blocked, and the cap on them.
//!
//! Nobody knows that a poll is long until it has been stopped. From then on it has a *slot*. At the
//! cap, a task whose kind of poll is known to be long waits before its next poll. As slots come free,
//! the oldest waiter of each kind is woken, and the policy chooses among those.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use quantime_policies::{ClassId, Nanos};
use slab::Slab;

use crate::raw_task::{StoppedPoll, TaskRef};
use crate::sync::baton::State;

/// The most slots of one core, unless the cap is higher. It is the default of tokio's blocking pool.
const MOST_THREADS: usize = 512;
/// How many polls of one parallel job may compute on a core, so that it cannot fill the cap.
const MOST_PER_JOB: usize = 2;
/// At the cap, polls that are much shorter than those in progress may have this part of it again.
const OVERDRAFT: usize = 8;
/// A kind whose polls are shorter than this has been stopped only by chance, and may always have one.
const SHORT: Nanos = Nanos::from_micros(1_000);
/// Polls that have all waited for this long may well be waiting for a task that is held at the cap.
const LONGEST_LOCK: Nanos = Nanos::from_micros(50_000);
/// Polls that never end may be spinning until one that is held at the cap starts, so one does this often.
const LONGEST_WAIT: Nanos = Nanos::from_micros(2_000_000);
/// The cap for a while after a poll has spun on a lock. Its holder is found by trial, in which the spinning
/// of each further poll adds to the load.
const CAP_WHILE_SPINNING: usize = 4;
const SPINS_RECUR: Nanos = Nanos::from_micros(500_000);
/// Past this many kinds, all are forgotten.
const MOST_KINDS: usize = 4_096;

/// A class, and the id of a spawn location.
pub(super) type Kind = (ClassId, u32);

/// Polls that are taken to be alike.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Group {
    pub(super) kind: Kind,
    /// The order of their job, if that is parallel.
    pub(super) job: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Activity {
    Computing,
    /// It may wait for one that computes, so it counts while any does.
    Waiting,
    Blocked,
}

struct Slot {
    group: Group,
    length: Nanos,
    activity: Activity,
}

struct Waiters {
    /// When one was last woken, or the first came.
    since: Nanos,
    /// By their jobs' order of arrival, and then their addresses.
    tasks: BTreeMap<(u64, usize), TaskRef>,
}

pub(super) struct LongPolls {
    cap: usize,
    slots: Slab<Slot>,
    /// When a poll last lost the core as it waited on a futex.
    waiter_came_at: Nanos,
    spins_until: Nanos,
    now: Nanos,
    /// Whether a poll is stopped on any core.
    any_stopped: bool,
    /// A moving average of the CPU time of each kind's polls, for those that have had a long one.
    lengths: HashMap<Kind, Nanos>,
    waiters: HashMap<Group, Waiters>,
    /// Those that have been woken with no room, since they had waited for too long.
    overdue: BTreeSet<(u64, usize)>,
    /// Those in a blocking call, for which the scheduler has no task.
    #[expect(clippy::vec_box, reason = "each goes back to the scheduler in its box")]
    pub(super) blocked: Vec<Box<StoppedPoll>>,
}

impl LongPolls {
    pub(super) fn new(cap: usize) -> Self {
        let (slots, lengths, waiters, overdue, blocked) = Default::default();
        Self {
            cap,
            waiter_came_at: Nanos::ZERO,
            spins_until: Nanos::ZERO,
            now: Nanos::ZERO,
            any_stopped: false,
            slots,
            lengths,
            waiters,
            overdue,
            blocked,
        }
    }

    /// Whether any poll might have to wait, or does.
    #[inline]
    pub(super) fn is_crowded(&self) -> bool {
        self.slots.len() >= self.cap.min(MOST_PER_JOB) || self.any_waiter()
    }

    #[inline]
    pub(super) fn any_waiter(&self) -> bool {
        !self.waiters.is_empty()
    }

    /// Notes whether a poll is stopped on any core. Call it before asking who has room.
    pub(super) fn note_stopped(&mut self, any_stopped: bool, now: Nanos) {
        (self.any_stopped, self.now) = (any_stopped, now);
    }

    /// Notes the end of a poll that has spun. One that never ends was not waiting for a lock.
    pub(super) fn note_spin(&mut self, now: Nanos) {
        self.spins_until = now + SPINS_RECUR;
    }

    /// Whether room may come with no poll of this core's ending.
    pub(super) fn must_look_again(&self) -> bool {
        self.any_stopped && self.any_waiter()
    }

    fn has_room(&self, group: Group) -> bool {
        let Some(&length) = self.lengths.get(&group.kind) else { return true };
        let count = |counts: &dyn Fn(&Slot) -> bool| {
            self.slots.iter().filter(|(_, slot)| counts(slot)).count()
        };
        let is_own = |slot: &Slot| slot.group.kind == group.kind;
        if self.slots.len() >= self.cap.max(MOST_THREADS) && count(&is_own) > 0 {
            return false;
        }
        let any_computes =
            self.any_stopped || count(&|slot| slot.activity == Activity::Computing) > 0;
        let own = |activity: Activity| count(&|slot| is_own(slot) && slot.activity == activity);
        let awaits_newcomer = self.now - self.waiter_came_at > LONGEST_LOCK
            && own(Activity::Waiting) > 0
            && own(Activity::Computing) == 0;
        if !any_computes || awaits_newcomer || (length < SHORT && count(&is_own) == 0) {
            return true;
        }
        let cap =
            if self.now < self.spins_until { self.cap.min(CAP_WHILE_SPINNING) } else { self.cap };
        let counts = |slot: &Slot| slot.activity != Activity::Blocked;
        let is_alike = |slot: &Slot| is_own(slot) || slot.length <= length + length;
        (group.job.is_none()
            || count(&|slot| counts(slot) && slot.group.job == group.job) < MOST_PER_JOB)
            && (count(&counts) < cap
                || count(&|slot| counts(slot) && is_alike(slot)) < cap.div_ceil(OVERDRAFT))
    }

    /// Returns whether `task`, whose job has this `order`, may be polled. Otherwise it will be woken.
    pub(super) fn admit(&mut self, group: Group, order: u64, task: TaskRef) -> bool {
        let key = (order, std::ptr::from_ref(task.metadata()).addr());
        if !self.overdue.remove(&key) && !self.has_room(group) {
            let new = Waiters { since: self.now, tasks: BTreeMap::new() };
            self.waiters.entry(group).or_insert(new).tasks.insert(key, task);
            return false;
        }
        self.waiters.get_mut(&group).map(|waiters| waiters.tasks.remove(&key));
        // If the poll is long after all, its end makes up for this.
        self.lengths.entry(group.kind).and_modify(|length| *length = average(*length, Nanos::ZERO));
        true
    }

    /// Takes the oldest waiter of each group that has room, for the caller to wake.
    pub(super) fn take_due(&mut self) -> Vec<TaskRef> {
        let mut waiters = std::mem::take(&mut self.waiters);
        let is_live =
            |task: &TaskRef| !task.metadata().has_ended() && !task.metadata().state.is_aborted();
        let mut due = Vec::new();
        for (&group, Waiters { since, tasks }) in &mut waiters {
            let has_room = self.has_room(group);
            let is_overdue = self.now - *since > LONGEST_WAIT && self.slots.len() < MOST_THREADS;
            let mut oldest = std::iter::from_fn(|| tasks.pop_first());
            if (has_room || is_overdue)
                && let Some((key, task)) = oldest.find(|(_, task)| is_live(task))
            {
                *since = self.now;
                self.overdue.extend((!has_room).then_some(key));
                due.push(task);
            }
        }
        waiters.retain(|_, waiters| !waiters.tasks.is_empty());
        self.waiters = waiters;
        due
    }

    /// Counts a poll that has used `cpu`, and whose thread is in this `state`. Gives its slot's key.
    pub(super) fn count(
        &mut self,
        key: Option<usize>,
        group: Group,
        cpu: Nanos,
        state: State,
        now: Nanos,
    ) -> usize {
        if self.lengths.len() == MOST_KINDS && !self.lengths.contains_key(&group.kind) {
            self.lengths.clear();
        }
        let length = cpu.max(*self.lengths.entry(group.kind).or_insert(cpu));
        let activity = match state {
            State::Blocked => Activity::Blocked,
            State::Waiting => {
                self.waiter_came_at = now;
                Activity::Waiting
            }
            _ => Activity::Computing,
        };
        key.map(|key| self.slots.remove(key));
        self.slots.insert(Slot { group, length, activity })
    }

    /// Frees a slot. If its poll has ended, `cpu` is its length.
    pub(super) fn free(&mut self, key: usize, cpu: Option<Nanos>) {
        let kind = self.slots.remove(key).group.kind;
        if let (Some(length), Some(cpu)) = (self.lengths.get_mut(&kind), cpu) {
            *length = average(*length, cpu);
        }
    }

    /// Takes a poll that is back from its blocking call, if any is.
    pub(super) fn pop_unblocked(&mut self, core: usize) -> Option<Box<StoppedPoll>> {
        let is_back =
            |poll: &StoppedPoll| !matches!(poll.baton.state(), State::Blocked | State::Waiting);
        let poll = self.blocked.remove(self.blocked.iter().position(|poll| is_back(poll))?);
        if let Some((_, key)) = poll.slot.filter(|&(owner, _)| owner == core) {
            self.slots[key].activity = Activity::Computing;
        }
        Some(poll)
    }
}

fn average(earlier: Nanos, latest: Nanos) -> Nanos {
    Nanos::new(earlier.get() - earlier.get() / 8 + latest.get() / 8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cap_is_low_for_a_while_after_a_spin() {
        let (mut polls, now) = (LongPolls::new(32), LONGEST_WAIT);
        let group = Group { kind: (ClassId::DEFAULT, 0), job: None };
        for _ in 0..CAP_WHILE_SPINNING {
            polls.count(None, group, SHORT + SHORT, State::Polling, now);
        }
        polls.note_stopped(true, now);
        assert!(polls.has_room(group));
        polls.note_spin(now);
        assert!(!polls.has_room(group));
        polls.note_stopped(true, now + SPINS_RECUR);
        assert!(polls.has_room(group));
    }
}
