//! How much each class has run in a pool that weighs them, and on which cores.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quantime_policies::Nanos;

/// A time for each core. They are only hints, so nothing is ordered by them.
struct Marks(Box<[AtomicU64]>);

impl Marks {
    fn new(cores: usize) -> Self {
        Self((0..cores).map(|_| AtomicU64::new(0)).collect())
    }

    fn set(&self, core: usize, time: Nanos) {
        self.0[core].store(time.get(), Relaxed);
    }

    fn age(&self, core: usize, now: Nanos) -> Nanos {
        now - Nanos::new(self.0[core].load(Relaxed))
    }
}

struct ClassUsage {
    /// On all cores, in nanoseconds that wrap.
    cpu: AtomicU64,
    ran_at: Marks,
}

impl ClassUsage {
    /// A job is on its way to `core`, which needs no other until the class has run there.
    fn expect_on(&self, core: usize) {
        self.ran_at.set(core, Nanos::MAX);
    }
}

pub(super) struct Usage {
    classes: Mutex<HashMap<String, Arc<ClassUsage>>>,
    polled_at: Marks,
}

impl Usage {
    /// How often a core that runs a class must say so. Others read those cache lines.
    const MARK_EVERY: Nanos = Nanos::from_micros(1_000);
    /// A class that has not run on a core for this long is taken to have no job there.
    const GONE_AFTER: Nanos = Nanos::from_micros(10_000);

    pub(super) fn new(cores: usize) -> Self {
        Self { classes: Mutex::default(), polled_at: Marks::new(cores) }
    }

    fn of(&self, class: &str) -> Arc<ClassUsage> {
        let ran_at = || Marks::new(self.polled_at.0.len());
        let unused = || Arc::new(ClassUsage { cpu: AtomicU64::new(0), ran_at: ran_at() });
        Arc::clone(self.classes.lock().entry(class.to_owned()).or_insert_with(unused))
    }

    fn mark(&self, class: &ClassUsage, core: usize, now: Nanos) {
        class.ran_at.set(core, now);
        self.polled_at.set(core, now);
    }

    /// Whether `core` runs other classes only. One that is stuck in a long poll runs none.
    fn lacks(&self, class: &ClassUsage, core: usize, now: Nanos) -> bool {
        class.ran_at.age(core, now) >= Self::GONE_AFTER
            && self.polled_at.age(core, now) < Self::GONE_AFTER
    }
}

/// One core's part in the usage of one class.
pub(super) struct Account {
    class: Arc<ClassUsage>,
    /// What the class's time on all cores was when this core last added to it.
    seen: u64,
    marked_at: Nanos,
    /// The class's time here since the last search for a core to spread it to.
    since_search: Nanos,
}

impl Account {
    /// A class runs for this many times the cost of a move between moves, so moves take at most 2% of its time.
    const RUN_PER_MOVE: u64 = 50;

    pub(super) fn new(usage: &Usage, name: &str) -> Self {
        let class = usage.of(name);
        let seen = class.cpu.load(Relaxed);
        Self { class, seen, marked_at: Nanos::ZERO, since_search: Nanos::ZERO }
    }

    /// Adds a poll of `time` on `core`. Gives what the other cores have added since the last call.
    pub(super) fn add(&mut self, usage: &Usage, core: usize, time: Nanos, now: Nanos) -> Nanos {
        if now - self.marked_at >= Usage::MARK_EVERY {
            self.marked_at = now;
            usage.mark(&self.class, core, now);
        }
        self.since_search += time;
        let before = self.class.cpu.fetch_add(time.get(), Relaxed);
        let seen = std::mem::replace(&mut self.seen, before.wrapping_add(time.get()));
        Nanos::new(before.wrapping_sub(seen))
    }

    /// The first of `cores` that lacks this class, if the class has run long enough to pay for a move.
    pub(super) fn core_to_spread_to(
        &mut self,
        usage: &Usage,
        mut cores: impl Iterator<Item = usize>,
        move_cost: impl FnOnce() -> Nanos,
        now: Nanos,
    ) -> Option<usize> {
        if self.since_search < Usage::GONE_AFTER
            || self.since_search.get() / Self::RUN_PER_MOVE < move_cost().get()
        {
            return None;
        }
        self.since_search = Nanos::ZERO;
        cores.find(|&core| usage.lacks(&self.class, core, now))
    }

    /// Notes that a job of the class is on its way to `core`.
    pub(super) fn expect_on(&self, core: usize) {
        self.class.expect_on(core);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(millis: u64) -> Nanos {
        Nanos::from_micros(millis * 1_000)
    }

    #[test]
    fn only_a_core_that_polls_other_classes_lacks_one() {
        let usage = Usage::new(2);
        let (gold, free) = (usage.of("gold"), usage.of("free"));
        usage.mark(&gold, 1, ms(100));
        assert!(!usage.lacks(&gold, 1, ms(105)));
        usage.mark(&free, 1, ms(110));
        assert!(usage.lacks(&gold, 1, ms(111)));
        assert!(!usage.lacks(&gold, 1, ms(130)), "it is stuck");
    }

    #[test]
    fn a_core_gets_no_second_job_until_it_has_run_the_first() {
        let usage = Usage::new(2);
        let (gold, free) = (usage.of("gold"), usage.of("free"));
        gold.expect_on(1);
        usage.mark(&free, 1, ms(500));
        assert!(!usage.lacks(&gold, 1, ms(500)));
        usage.mark(&gold, 1, ms(501));
        usage.mark(&free, 1, ms(520));
        assert!(usage.lacks(&gold, 1, ms(520)));
    }
}
