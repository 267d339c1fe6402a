//! The live counters, by class name.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use parking_lot::RwLock;

use super::counter::Counter;
use super::histogram::LiveHistogram;
use crate::admission::SubmitError;
use crate::class_names::{Declared, OVERFLOW};

/// Each takes 15 KB here, and some hundred series in a monitoring system.
const MOST_CLASSES: usize = 256;

#[derive(Default)]
pub(crate) struct Counters {
    pub(super) name: Arc<str>,
    pub(super) arrived: Counter,
    pub(super) cancelled: Counter,
    /// Parallel jobs whose last task was cancelled between two cores.
    pub(crate) abandoned: Arc<AtomicU64>,
    /// To other cores, which count them as arrivals again.
    pub(super) moved: Counter,
    pub(super) shed: Counter,
    pub(super) rejected_full: AtomicU64,
    pub(super) rejected_overloaded: AtomicU64,
    pub(super) rejected_closed: AtomicU64,
    pub(super) switches: Counter,
    pub(super) overruns: Counter,
    /// In nanoseconds.
    pub(super) cpu: Counter,
    /// That of closures on tokio's blocking threads.
    pub(crate) offloaded: AtomicU64,
    pub(super) blocked: Counter,
    pub(super) waiting: LiveHistogram,
    pub(super) size: LiveHistogram,
    pub(super) response: LiveHistogram,
}

impl Counters {
    pub(crate) fn count_rejection(&self, why: SubmitError) {
        let counter = match why {
            SubmitError::Full => &self.rejected_full,
            SubmitError::Overloaded => &self.rejected_overloaded,
            SubmitError::Closed => &self.rejected_closed,
        };
        counter.fetch_add(1, Relaxed);
    }
}

pub(crate) struct Registry {
    classes: RwLock<BTreeMap<Arc<str>, Arc<Counters>>>,
    declared: Declared,
    pub(super) started: Instant,
    pub(super) service_overruns: Counter,
    pub(super) unrecorded: Counter,
}

impl Registry {
    pub(crate) fn new(now: Instant, declared: Declared) -> Self {
        let (classes, service_overruns, unrecorded) = Default::default();
        Self { classes, declared, started: now, service_overruns, unrecorded }
    }

    pub(crate) fn class(&self, name: &str) -> Arc<Counters> {
        let name = self.declared.shorten(name);
        if let Some(counters) = self.classes.read().get(name) {
            return Arc::clone(counters);
        }
        let mut classes = self.classes.write();
        let has_room = classes.len() < MOST_CLASSES
            || classes.contains_key(name)
            || self.declared.contains(name);
        let class = classes.entry(if has_room { name } else { OVERFLOW }.into());
        Arc::clone(class.or_insert_with_key(|name| {
            Arc::new(Counters { name: Arc::clone(name), ..Counters::default() })
        }))
    }

    /// In order of name.
    pub(super) fn classes(&self) -> Vec<Arc<Counters>> {
        self.classes.read().values().cloned().collect()
    }
}
