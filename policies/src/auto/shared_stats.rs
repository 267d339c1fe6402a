//! Statistics of job sizes that the cores of a pool share.
//!
//! 1. Each core counts the events of a kind of job by itself, with no lock.
//! 2. When the core updates that kind's ranks, it locks the kind's `KindStats` and adds its new
//!    counts.
//! 3. It then copies the totals back, and computes its ranks from the copy.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::hazards::Hazards;
use super::name::Name;

/// The sizes and the number of the jobs of one kind, over all cores.
#[derive(Clone, Debug, Default)]
pub(super) struct KindStats {
    pub(super) hazards: Hazards,
    pub(super) arrivals: u64,
}

/// The statistics of every kind, by name. An entry lives for as long as some core has its kind.
#[derive(Debug, Default)]
pub(super) struct SharedStats(Mutex<HashMap<Name, Weak<Mutex<KindStats>>>>);

/// Locks `mutex` even if it is poisoned, since counts stay usable after a panic.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl SharedStats {
    /// Returns the statistics of the kind `name`, which start empty if no core has that kind.
    pub(super) fn of(&self, name: Name) -> Arc<Mutex<KindStats>> {
        let mut by_name = lock(&self.0);
        if let Some(stats) = by_name.get(&name).and_then(Weak::upgrade) {
            return stats;
        }
        if by_name.len() == by_name.capacity() {
            by_name.retain(|_, stats| stats.strong_count() > 0);
        }
        let stats = Arc::default();
        by_name.insert(name, Arc::downgrade(&stats));
        stats
    }

    /// Lists the statistics of every kind that some core has.
    pub(super) fn all(&self) -> Vec<(Name, Arc<Mutex<KindStats>>)> {
        let by_name = lock(&self.0);
        by_name.iter().filter_map(|(name, stats)| Some((name.clone(), stats.upgrade()?))).collect()
    }
}
