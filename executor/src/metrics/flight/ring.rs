//! One core's latest turns, which that core writes and any thread reads without a lock.
//!
//! 1. The writer fills the slot after the newest, and then counts it.
//! 2. A reader copies a slot, and then reads the count again. If the writer may have come round to that
//!    slot meanwhile, the copy is thrown away.
//! 3. The newest turn may grow. Its length and its end are in one word, so a reader sees both or neither.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use quantime_policies::{ClassId, Nanos};

use crate::scheduler::TurnEnd;

/// The length shares a word with the class and the end, which leaves it 18 minutes.
const LENGTH_SHIFT: u32 = 24;
const CLASS_SHIFT: u32 = 8;
const NAMES_PER_PAGE: usize = 256;

/// Tells a job from the others in all rings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct JobKey(pub(super) u64);

impl JobKey {
    pub(super) const SERVICE: Self = Self(u64::MAX);
}

/// An unbroken stretch in which one job, or services, held the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Turn {
    pub(super) job: JobKey,
    pub(super) class: ClassId,
    pub(super) ready_since: Nanos,
    pub(super) start: Nanos,
    pub(super) end: Nanos,
    pub(super) why: TurnEnd,
}

impl Turn {
    /// It is `None` for services.
    pub(super) fn job_class(&self) -> Option<ClassId> {
        (self.job != JobKey::SERVICE).then_some(self.class)
    }

    fn last_word(&self) -> u64 {
        let length = (self.end - self.start).get().min(u64::MAX >> LENGTH_SHIFT);
        length << LENGTH_SHIFT | (self.class.index() as u64) << CLASS_SHIFT | self.why as u64
    }

    fn from_words([job, ready_since, start, last]: [u64; 4]) -> Self {
        Self {
            job: JobKey(job),
            class: ClassId::new((last >> CLASS_SHIFT) as u16),
            ready_since: Nanos::new(ready_since),
            start: Nanos::new(start),
            end: Nanos::new(start) + Nanos::new(last >> LENGTH_SHIFT),
            why: TurnEnd::ALL[usize::from(last as u8)],
        }
    }
}

type Page = [OnceLock<Box<str>>; NAMES_PER_PAGE];

/// Aligned so that no two cores write to one cache line.
#[repr(align(128))]
pub(super) struct Ring {
    /// Their number is a power of two.
    slots: Box<[[AtomicU64; 4]]>,
    count: AtomicU64,
    /// The names of the core's classes, by id.
    names: Box<[OnceLock<Box<Page>>]>,
}

impl Ring {
    pub(super) fn new(turns: usize) -> Self {
        Self {
            slots: (0..turns.max(2).next_power_of_two()).map(|_| Default::default()).collect(),
            count: AtomicU64::new(0),
            names: (0..=usize::from(u16::MAX) / NAMES_PER_PAGE).map(|_| OnceLock::new()).collect(),
        }
    }

    fn slot(&self, number: u64) -> &[AtomicU64; 4] {
        &self.slots[number as usize & (self.slots.len() - 1)]
    }

    /// Step 1. Only the ring's core may call it.
    #[inline]
    pub(super) fn push(&self, turn: &Turn) {
        let count = self.count.load(Relaxed);
        // A reader that sees any of the new words must also see the count before them.
        fence(Release);
        let words = [turn.job.0, turn.ready_since.get(), turn.start.get(), turn.last_word()];
        self.slot(count).iter().zip(words).for_each(|(slot, word)| slot.store(word, Relaxed));
        self.count.store(count + 1, Release);
    }

    /// Step 3. `turn` is the newest, with a later end.
    pub(super) fn extend_newest(&self, turn: &Turn) {
        self.slot(self.count.load(Relaxed) - 1)[3].store(turn.last_word(), Relaxed);
    }

    /// Step 2. It ends at the first turn that has been overwritten.
    pub(super) fn newest_first(&self) -> impl Iterator<Item = Turn> {
        (0..self.count.load(Acquire)).rev().map_while(|number| {
            let words = self.slot(number).each_ref().map(|word| word.load(Relaxed));
            fence(Acquire);
            let is_whole = self.count.load(Relaxed) - number < self.slots.len() as u64;
            is_whole.then(|| Turn::from_words(words))
        })
    }

    /// Call it before a turn of that class is pushed.
    #[inline]
    pub(super) fn name_class(&self, class: ClassId, name: &str) {
        let page = &self.names[class.index() / NAMES_PER_PAGE];
        let page = page.get_or_init(|| Box::new([const { OnceLock::new() }; _]));
        page[class.index() % NAMES_PER_PAGE].get_or_init(|| name.into());
    }

    /// The name of a job's class, or with `None` what stands for services.
    pub(super) fn name(&self, class: Option<ClassId>) -> &str {
        let Some(class) = class else { return "(services)" };
        let page = self.names[class.index() / NAMES_PER_PAGE].get();
        page.and_then(|page| page[class.index() % NAMES_PER_PAGE].get()).map_or("", |name| name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every field follows from the number, so a torn copy shows.
    fn turn(number: u64) -> Turn {
        Turn {
            job: JobKey(number),
            class: ClassId::new(number as u16),
            ready_since: Nanos::new(number * 2),
            start: Nanos::new(number * 3),
            end: Nanos::new(number * 4),
            why: TurnEnd::ALL[number as usize % TurnEnd::ALL.len()],
        }
    }

    #[test]
    fn it_keeps_the_newest_turns() {
        let ring = Ring::new(8);
        (0..20).for_each(|number| ring.push(&turn(number)));
        assert_eq!(Vec::from_iter(ring.newest_first()), Vec::from_iter((13..20).rev().map(turn)));
    }

    #[test]
    fn a_reader_never_sees_half_a_turn() {
        let ring = Ring::new(4);
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| (0..300_000).for_each(|number| ring.push(&turn(number))));
            while !writer.is_finished() {
                ring.newest_first().for_each(|read| assert_eq!(read, turn(read.job.0)));
            }
        });
    }
}
