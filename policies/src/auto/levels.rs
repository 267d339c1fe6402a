//! A queue of jobs by level, in which every step is O(1) and none allocates.

use super::price::Price;
use super::ranks::{LEVELS, Rank, TIMES};
use super::urgency::{MOST_BOOST, Ticks};
use crate::JobId;

const NONE: u32 = u32::MAX;

/// What `auto` keeps for each job, by its id.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slot {
    before: u32,
    after: u32,
    /// Of its rank.
    time: f32,
    /// How long it has waited. While it is queued, the time from which that counts.
    pub(super) wait: Ticks,
    /// `None` until the job is first enqueued.
    pub(super) kind: Option<u16>,
    /// Of its age.
    pub(super) bucket: u8,
    /// While it is queued. It stays as it was, though the ranks change.
    pub(super) level: u8,
}

#[derive(Clone, Copy, Debug)]
struct List {
    first: u32,
    last: u32,
    count: u32,
    /// The sum over its jobs.
    time: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Levels {
    lists: [List; LEVELS],
    /// One bit for each level.
    occupied: u128,
}

impl Default for Levels {
    fn default() -> Self {
        Self { lists: [List { first: NONE, last: NONE, count: 0, time: 0.0 }; LEVELS], occupied: 0 }
    }
}

impl Levels {
    /// The best level that has a job.
    #[inline]
    pub(super) fn top(&self) -> Option<usize> {
        (self.occupied != 0).then(|| self.occupied.trailing_zeros() as usize)
    }

    /// The later levels that have a job, and from which one might be boosted ahead of `top`.
    #[inline]
    pub(super) fn close_behind(&self, top: usize) -> impl Iterator<Item = usize> + use<> {
        let mut near = (self.occupied >> top) as u32 & ((1 << MOST_BOOST) - 2);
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

    /// Of a level that has a job.
    #[inline]
    pub(super) fn first(&self, level: usize) -> JobId {
        JobId::new(self.lists[level].first)
    }

    #[inline]
    pub(super) fn push(&mut self, slots: &mut [Slot], job: JobId, rank: Rank, in_front: bool) {
        let Rank { level, time } = rank;
        let (list, index) = (&mut self.lists[level], job.index() as u32);
        let (before, after) = if in_front { (NONE, list.first) } else { (list.last, NONE) };
        let slot = &mut slots[job.index()];
        (slot.before, slot.after, slot.level, slot.time) = (before, after, level as u8, time);
        list.time += f64::from(time);
        list.join(slots, before, index, after, index);
        list.count += 1;
        if list.count == 1 {
            self.occupied |= 1 << level;
        }
    }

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

    /// Whether the jobs that are ahead of `rank` would, by going first, save more than the price.
    /// `others` is how many jobs wait, leaving out the one of that rank.
    #[inline]
    pub(super) fn pays_to_preempt(&self, rank: Rank, mut others: usize, price: &Price) -> bool {
        let mut ahead = self.occupied & ((1 << rank.level) - 1);
        if ahead == 0 {
            return false;
        }
        let (tilted, mut saved) = (price.regard_for_tilt(rank.time), 0.0);
        while ahead != 0 {
            let level = ahead.trailing_zeros() as usize;
            let (count, time) = (self.lists[level].count as f32, self.lists[level].time as f32);
            saved += tilted * count * (TIMES[rank.level] - TIMES[level]);
            saved += (1.0 - tilted) * (count * rank.time - time);
            others = others.saturating_sub(self.lists[level].count as usize);
            if saved > price.gain_needed(others) {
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
