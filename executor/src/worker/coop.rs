//! Making code that yields only to tokio's budget give way on time.
//!
//! tokio makes a task yield after 128 operations, however long they take. We cannot lower that budget
//! in the middle of a poll, so we lower it beforehand, to the operations that fit in [`TARGET`].
//!
//! 1. A kind of task, which is a class and a spawn location, starts with the full budget.
//! 2. It is *slow* once a long poll has spent the budget and yielded. Nothing less will do as evidence,
//!    since code that uses tokio inside a nested `block_on` hangs when the budget is spent.
//! 3. A task of a slow kind starts with the units that its kind's operations allow. Each time that it
//!    runs out, its own speed corrects that.

use std::cell::{Cell, RefCell};

use foldhash::HashMap;
use quantime_policies::{ClassId, Nanos};
use tokio::task::coop::has_budget_remaining;

use crate::driver::budget::{self, FULL};
use crate::raw_task::Address;

/// How long a poll should take. A yield to tokio costs about a fiftieth of this.
const TARGET: Nanos = Nanos::from_micros(100);
/// A poll that spends the budget shows that its operations are slow if it takes this long.
pub(super) const SLOW_POLL: Nanos = Nanos::from_micros(1_000);
/// A kind gets the full budget again after this many polls that had no need of less.
const FORGET_AFTER: u32 = 10_000;
/// Past this many kinds or tasks, all are forgotten. A task that moves or is aborted leaves its entry.
const MOST_ENTRIES: usize = 4_096;

/// A class, and the id of a spawn location.
pub(super) type Kind = (ClassId, u32);

struct SlowKind {
    /// The time of one operation.
    per_unit: Nanos,
    needless_polls: u32,
}

/// A task whose last poll ran out of units.
#[derive(Clone, Copy)]
struct Pace {
    units: u32,
    /// Fewer units than this did not make its polls shorter.
    least: u32,
    was_unexplained: bool,
}

impl Pace {
    /// Corrects the units after a poll that spent the `given` ones in `time`.
    fn adjust(&mut self, given: u32, time: Nanos, per_unit: Nanos) {
        // A poll of a large `FuturesUnordered` visits every child, so fewer units only mean more polls.
        let is_unexplained =
            time > Nanos::new(per_unit.get().saturating_mul(2 * u64::from(given))) + TARGET;
        if std::mem::replace(&mut self.was_unexplained, is_unexplained) && is_unexplained {
            self.least = self.units * 2;
        } else if !is_unexplained {
            self.least = self.least * 7 / 8;
        }
        let units = if time + time < TARGET {
            // This also ends the wait of a task that needs several units for one step.
            self.units.max(given * 2)
        } else {
            units_for(Nanos::new(time.get() / u64::from(given)))
        };
        self.units = units.max(self.least).min(FULL);
    }
}

fn units_for(per_unit: Nanos) -> u32 {
    (TARGET.get() / per_unit.get().max(1)).clamp(1, FULL.into()) as u32
}

#[derive(Default)]
pub(super) struct Coop {
    /// A bit for each spawn location that may have a slow kind. It is all that other polls pay for.
    sites: Cell<u64>,
    kinds: RefCell<HashMap<Kind, SlowKind>>,
    tasks: RefCell<HashMap<Address, Pace>>,
}

impl Coop {
    /// Whether tasks from this spawn location may need [`poll`](Self::poll).
    #[inline]
    pub(super) fn watches(&self, site: u32) -> bool {
        self.sites.get().wrapping_shr(site) & 1 != 0
    }

    /// Step 2, after a poll that spent the full budget in `time`.
    #[cold]
    pub(super) fn note_slow(&self, kind: Kind, time: Nanos) {
        let per_unit = Nanos::new(time.get() / u64::from(FULL));
        self.change_kinds(|kinds| {
            if kinds.len() == MOST_ENTRIES {
                kinds.clear();
            }
            kinds.insert(kind, SlowKind { per_unit, needless_polls: 0 });
        });
    }

    fn change_kinds(&self, change: impl FnOnce(&mut HashMap<Kind, SlowKind>)) {
        let kinds = &mut *self.kinds.borrow_mut();
        change(kinds);
        self.sites.set(kinds.keys().fold(0, |sites, &(_, site)| sites | 1_u64.wrapping_shl(site)));
    }

    /// Step 3. Runs one `poll` of a `task`, which gives its length too, with the budget that suits it.
    pub(super) fn poll<R>(
        &self,
        kind: Kind,
        task: Address,
        poll: impl FnOnce() -> (R, Nanos),
    ) -> R {
        let per_unit = self.kinds.borrow().get(&kind).map(|kind| kind.per_unit);
        let Some(per_unit) = per_unit else { return poll().0 };
        let fresh = Pace { units: units_for(per_unit), least: 0, was_unexplained: false };
        let mut pace = self.tasks.borrow_mut().remove(&task).unwrap_or(fresh);
        let lowered = budget::lower_to(pace.units);
        let (output, time) = poll();
        let ran_out = !has_budget_remaining();
        if ran_out && pace.units == FULL && time >= SLOW_POLL {
            self.note_slow(kind, time);
        } else if ran_out {
            pace.adjust(lowered.units.max(1), time, per_unit);
            self.remember(task, pace);
        }
        self.count_need(kind, ran_out && time + time >= TARGET);
        output
    }

    fn remember(&self, task: Address, pace: Pace) {
        let tasks = &mut *self.tasks.borrow_mut();
        if tasks.len() == MOST_ENTRIES {
            // The kinds go too, so that a task which needs more units than its kind gets does go on.
            tasks.clear();
            self.change_kinds(HashMap::clear);
        }
        tasks.insert(task, pace);
    }

    fn count_need(&self, kind: Kind, was_needed: bool) {
        let is_stale = self.kinds.borrow_mut().get_mut(&kind).is_some_and(|kind| {
            kind.needless_polls = if was_needed { 0 } else { kind.needless_polls + 1 };
            kind.needless_polls == FORGET_AFTER
        });
        if is_stale {
            self.change_kinds(|kinds| _ = kinds.remove(&kind));
        }
    }
}
