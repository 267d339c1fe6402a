//! A queue of jobs by level, in which every step is O(1) and none allocates.

use super::ages::bucket_of;
use super::aging::Ticks;
use super::preemption::PreemptionCost;
use super::ranks::{LEVELS, Rank, TIMES};
use crate::{JobId, JobState};

/// Stands for no job, at the end of a list.
const NONE: u32 = u32::MAX;

/// The state of one job, which is also its node in a doubly linked list.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slot {
    before: u32,
    after: u32,
    /// The `time` of the rank with which the job was queued.
    pub(super) time: f32,
    /// How long the job has waited. While it is queued, this is instead the time from which that
    /// wait counts.
    pub(super) wait: Ticks,
    /// The index of the job's kind, or `None` until the job is first enqueued.
    pub(super) kind: Option<u16>,
    /// The bucket of the job's age.
    pub(super) bucket: u8,
    /// The level at which the job is queued. It does not change when ranks are updated.
    pub(super) level: u8,
    /// The bucket from which its kind has not counted its age, if it has run during a burst.
    pub(super) uncounted_from: Option<u8>,
    pub(super) has_deadline: bool,
    /// It was admitted under a latency target.
    pub(super) has_target: bool,
    /// It is likely to begin with a long wait.
    pub(super) waits_first: bool,
    /// It has been counted as lost, since it cannot finish in time.
    pub(super) is_late: bool,
    /// It was taken out of the queue unpicked, and has not come back.
    pub(super) was_removed: bool,
    /// It is blocked, but only for a permit, so its wait goes on.
    pub(super) awaits_permit: bool,
    /// Its group may name it, as the job that it has started or that the guard favours.
    pub(super) is_favoured: bool,
    /// It has been stopped in the middle of a poll.
    pub(super) has_had_thread: bool,
    /// It has had a stretch, so its entry in `Stretches` is its own.
    pub(super) has_woken: bool,
    pub(super) phase: Phase,
}

/// Where a job is in its stretch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Phase {
    /// It is blocked, or has never woken.
    #[default]
    None,
    /// It ranks by its stretch.
    Prompt,
    Ordinary,
}

impl Slot {
    /// For a job that has just arrived.
    #[inline]
    pub(super) fn new(kind: u16, job: &JobState) -> Self {
        Self {
            kind: Some(kind),
            bucket: bucket_of(job.age) as u8,
            has_deadline: job.deadline.is_some(),
            has_target: job.reservation.is_some(),
            waits_first: job.reservation.is_some_and(|id| id.waits_first()),
            ..Self::default()
        }
    }
}

/// The jobs that are queued at one level.
#[derive(Clone, Copy, Debug)]
struct List {
    first: u32,
    last: u32,
    count: u32,
    /// The sum of `Slot::time` over the list's jobs.
    time: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Levels {
    lists: [List; LEVELS],
    /// One bit for each level, which is set if the level has a job.
    occupied: u128,
}

impl Default for Levels {
    fn default() -> Self {
        Self { lists: [List { first: NONE, last: NONE, count: 0, time: 0.0 }; LEVELS], occupied: 0 }
    }
}

impl Levels {
    /// Returns the best level that has a job.
    #[inline]
    pub(super) fn top(&self) -> Option<usize> {
        (self.occupied != 0).then(|| self.occupied.trailing_zeros() as usize)
    }

    /// Lists the occupied levels after `top` that are fewer than `levels` behind it, which is at most 63.
    #[inline]
    pub(super) fn close_behind(
        &self,
        top: usize,
        levels: usize,
    ) -> impl Iterator<Item = usize> + use<> {
        let mut near = (self.occupied >> top) as u64 & ((1 << levels) - 2);
        std::iter::from_fn(move || {
            let distance = (near != 0).then(|| near.trailing_zeros() as usize)?;
            near &= near - 1;
            Some(top + distance)
        })
    }

    #[inline]
    pub(super) fn is_occupied(&self, level: usize) -> bool {
        self.lists[level].count > 0
    }

    /// Returns the first job of `level`, which must have one.
    #[inline]
    pub(super) fn first(&self, level: usize) -> JobId {
        JobId::new(self.lists[level].first)
    }

    /// Returns the last job of `level`, which must have one.
    pub(super) fn last(&self, level: usize) -> JobId {
        JobId::new(self.lists[level].last)
    }

    /// Queues `job` at the level of its `rank`, at the front or at the back.
    #[inline]
    pub(super) fn push(&mut self, slots: &mut [Slot], job: JobId, rank: Rank, in_front: bool) {
        let Rank { level, time } = rank;
        let list = &mut self.lists[level];
        let index = job.index() as u32;
        let (before, after) = if in_front { (NONE, list.first) } else { (list.last, NONE) };
        let slot = &mut slots[job.index()];
        slot.before = before;
        slot.after = after;
        slot.level = level as u8;
        slot.time = time;
        list.time += f64::from(time);
        list.join(slots, before, index, after, index);
        list.count += 1;
        if list.count == 1 {
            self.occupied |= 1 << level;
        }
    }

    /// Takes `job`, which must be queued, out of its level.
    #[inline]
    pub(super) fn remove(&mut self, slots: &mut [Slot], job: JobId) {
        let Slot { before, after, level, time, .. } = slots[job.index()];
        let list = &mut self.lists[usize::from(level)];
        list.join(slots, before, after, after, before);
        list.count -= 1;
        list.time -= f64::from(time);
        if list.count == 0 {
            list.time = 0.0;
            self.occupied &= !(1 << level);
        }
    }

    /// Returns whether the jobs ahead of `rank` would save more waiting by going first than a
    /// preemption costs. `others` is the number of waiting jobs, apart from the one with that rank.
    #[inline]
    pub(super) fn pays_to_preempt(
        &self,
        rank: Rank,
        mut others: usize,
        preemption: &PreemptionCost,
    ) -> bool {
        let mut ahead = self.occupied & ((1 << rank.level) - 1);
        if ahead == 0 {
            return false;
        }
        let weight = preemption.slowdown_weight(rank.time);
        let mut saved = 0.0;
        while ahead != 0 {
            let level = ahead.trailing_zeros() as usize;
            let count = self.lists[level].count as f32;
            let time = self.lists[level].time as f32;
            saved += weight * count * (TIMES[rank.level] - TIMES[level]);
            saved += (1.0 - weight) * (count * rank.time - time);
            others = others.saturating_sub(self.lists[level].count as usize);
            if saved > preemption.gain_needed(others) {
                return true;
            }
            ahead &= ahead - 1;
        }
        false
    }
}

impl List {
    /// Makes `next` follow `left`, and `previous` precede `right`. Either end may be the list's own.
    #[inline]
    fn join(&mut self, slots: &mut [Slot], left: u32, next: u32, right: u32, previous: u32) {
        *slots.get_mut(left as usize).map_or(&mut self.first, |slot| &mut slot.after) = next;
        *slots.get_mut(right as usize).map_or(&mut self.last, |slot| &mut slot.before) = previous;
    }
}
