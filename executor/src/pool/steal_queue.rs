//! One core's jobs that have not started, and its parallel jobs' ready tasks, where other cores
//! can reach them.

use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::Fifo;
use quantime_policies::pool::Load;
use slab::Slab;

use crate::primitives::{AtomicUsize, Mutex};
use crate::raw_task::EntryKey;

/// A job's further tasks wait apart, so that they weigh nothing in the placement of other jobs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    Jobs,
    Tasks,
}

impl Lane {
    pub(crate) const BOTH: &[Self] = &[Self::Jobs, Self::Tasks];
}

/// Aligned so that no two cores write to one cache line.
#[repr(align(128))]
pub(crate) struct StealQueue<T> {
    entries: Mutex<Entries<T>>,
    /// The number of entries in each lane, which is written under the lock and read without it.
    lengths: [AtomicUsize; 2],
    /// How many jobs the owner's scheduler could run.
    runnable: AtomicUsize,
    /// How many entries the owner has heard of. It wraps.
    adoptions: AtomicUsize,
}

struct Entries<T> {
    jobs: Slab<(T, Lane)>,
    /// By lane.
    order: [Fifo<EntryKey>; 2],
    is_closed: bool,
}

impl<T> StealQueue<T> {
    pub(super) fn new() -> Self {
        let entries = Entries { jobs: Slab::new(), order: Default::default(), is_closed: false };
        Self {
            entries: Mutex::new(entries),
            lengths: [0; 2].map(AtomicUsize::new),
            runnable: AtomicUsize::new(0),
            adoptions: AtomicUsize::new(0),
        }
    }

    pub(crate) fn load(&self) -> Load {
        Load { unstarted: self.len(Lane::Jobs), runnable: self.runnable.load(Relaxed) }
    }

    pub(crate) fn len(&self, lane: Lane) -> usize {
        self.lengths[lane as usize].load(Relaxed)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len(Lane::Jobs) == 0 && self.len(Lane::Tasks) == 0
    }

    /// Publishes the owner's load. It writes only a change, since others read this cache line.
    pub(crate) fn set_runnable(&self, jobs: usize) {
        if self.runnable.load(Relaxed) != jobs {
            self.runnable.store(jobs, Relaxed);
        }
    }

    pub(super) fn adoptions(&self) -> usize {
        self.adoptions.load(Relaxed)
    }

    /// Only the owner calls it.
    pub(super) fn count_adoption(&self) {
        self.adoptions.store(self.adoptions().wrapping_add(1), Relaxed);
    }

    /// Adds a job, or gives it back if the queue is closed. `on_push` runs before anyone can take it.
    pub(crate) fn push(
        &self,
        job: T,
        lane: Lane,
        on_push: impl FnOnce(&mut T, EntryKey),
    ) -> Result<EntryKey, T> {
        let mut entries = self.entries.lock();
        if entries.is_closed {
            return Err(job);
        }
        let slot = entries.jobs.vacant_entry();
        let key = EntryKey(slot.key() as u32);
        on_push(&mut slot.insert((job, lane)).0, key);
        entries.order[lane as usize].push(key);
        self.lengths[lane as usize].store(self.len(lane) + 1, Relaxed);
        Ok(key)
    }

    /// Shows `body` the job at `key`, if there is one.
    pub(crate) fn with<R>(&self, key: EntryKey, body: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.entries.lock().jobs.get_mut(key.0 as usize).map(|(job, _)| body(job))
    }

    pub(crate) fn take_if(&self, key: EntryKey, is_wanted: impl FnOnce(&T) -> bool) -> Option<T> {
        let mut entries = self.entries.lock();
        entries.jobs.get(key.0 as usize).filter(|(job, _)| is_wanted(job))?;
        Some(self.remove(&mut entries, key))
    }

    /// Takes the oldest entry of the first of the `lanes` that has one.
    pub(crate) fn pop_oldest(&self, lanes: &[Lane]) -> Option<T> {
        let mut entries = self.entries.lock();
        let key = lanes.iter().find_map(|&lane| entries.order[lane as usize].front())?;
        Some(self.remove(&mut entries, key))
    }

    /// Refuses jobs from now on, and gives those that are left.
    pub(crate) fn close(&self) -> Vec<T> {
        self.entries.lock().is_closed = true;
        std::iter::from_fn(|| self.pop_oldest(Lane::BOTH)).collect()
    }

    fn remove(&self, entries: &mut Entries<T>, key: EntryKey) -> T {
        let (job, lane) = entries.jobs.remove(key.0 as usize);
        entries.order[lane as usize].remove(key);
        self.lengths[lane as usize].store(self.len(lane) - 1, Relaxed);
        job
    }
}
