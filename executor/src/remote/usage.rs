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

pub(crate) struct ClassUsage {
    /// On all cores, in nanoseconds that wrap.
    pub(crate) cpu: AtomicU64,
    ran_at: Marks,
}

impl ClassUsage {
    /// A job is on its way to `core`, which needs no other until the class has run there.
    pub(crate) fn expect_on(&self, core: usize) {
        self.ran_at.set(core, Nanos::MAX);
    }
}

pub(crate) struct Usage {
    classes: Mutex<HashMap<String, Arc<ClassUsage>>>,
    polled_at: Marks,
}

impl Usage {
    /// How often a core that runs a class must say so. Others read those cache lines.
    pub(crate) const MARK_EVERY: Nanos = Nanos::from_micros(1_000);
    /// A class that has not run on a core for this long is taken to have no job there.
    pub(crate) const GONE_AFTER: Nanos = Nanos::from_micros(10_000);

    pub(super) fn new(cores: usize) -> Self {
        Self { classes: Mutex::default(), polled_at: Marks::new(cores) }
    }

    pub(crate) fn of(&self, class: &str) -> Arc<ClassUsage> {
        let ran_at = || Marks::new(self.polled_at.0.len());
        let unused = || Arc::new(ClassUsage { cpu: AtomicU64::new(0), ran_at: ran_at() });
        Arc::clone(self.classes.lock().entry(class.to_owned()).or_insert_with(unused))
    }

    pub(crate) fn mark(&self, class: &ClassUsage, core: usize, now: Nanos) {
        class.ran_at.set(core, now);
        self.polled_at.set(core, now);
    }

    /// Whether `core` runs other classes only. One that is stuck in a long poll runs none.
    pub(crate) fn lacks(&self, class: &ClassUsage, core: usize, now: Nanos) -> bool {
        class.ran_at.age(core, now) >= Self::GONE_AFTER
            && self.polled_at.age(core, now) < Self::GONE_AFTER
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
