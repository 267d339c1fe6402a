//! The front door: limits on submitted jobs, and closing for a shutdown.

mod admitted;
mod line;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use quantime_policies::PolicyError;

pub(crate) use self::admitted::Admitted;
use self::line::{Line, Place};
use crate::classes::Declared;

/// Why a job was not let in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SubmitError {
    /// A limit on waiting jobs, or on the jobs of its class, has been reached.
    #[error("the job was refused: too many are waiting")]
    Full,
    /// A shutdown has begun, or the executor is gone.
    #[error("the job was refused: a shutdown has begun")]
    Closed,
}

/// The most submitted jobs of each kind, as the user gave them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Limits {
    pub(crate) waiting: Option<usize>,
    pub(crate) started: Option<usize>,
    pub(crate) per_class: Option<usize>,
}

#[derive(Default)]
pub(crate) struct Door {
    is_closed: AtomicBool,
    /// Read-locked while a job goes in, so that `close` returns only once each has. It also
    /// orders `is_closed` for any job that comes later.
    doorway: RwLock<()>,
    waiting: Option<Arc<Line>>,
    started: Option<Arc<Line>>,
    per_class: Option<NonZeroUsize>,
    declared: Declared,
    classes: Mutex<HashMap<String, Arc<Line>>>,
}

/// What one job holds. Dropping it lets the next in.
#[derive(Default)]
pub(crate) struct Places {
    class: Option<Place>,
    /// Among the waiting jobs at first, and then among the started ones.
    stage: Option<Place>,
}

impl Door {
    pub(crate) fn new(limits: Limits) -> Result<Self, PolicyError> {
        let checked = |name: &str, limit: Option<usize>| match limit {
            Some(0) => Err(PolicyError::invalid(name, 0, "a whole number of 1 or more")),
            _ => Ok(limit.and_then(NonZeroUsize::new)),
        };
        Ok(Self {
            waiting: checked("max_waiting", limits.waiting)?.map(Line::new),
            started: checked("max_started", limits.started)?.map(Line::new),
            per_class: checked("max_per_class", limits.per_class)?,
            ..Self::default()
        })
    }

    pub(crate) fn declare(&mut self, declared: Declared) {
        self.declared = declared;
    }

    #[inline]
    pub(crate) fn try_reserve(&self, class: &str) -> Result<Places, SubmitError> {
        self.check_open()?;
        let class = self.line_of(class).map(Line::try_take).transpose()?;
        Ok(Places { class, stage: self.waiting.clone().map(Line::try_take).transpose()? })
    }

    /// Waits in line. If it is dropped, what it had or was just given passes on.
    pub(crate) async fn reserve(&self, class: &str) -> Result<Places, SubmitError> {
        let mut places = Places::default();
        if let Some(line) = self.line_of(class) {
            places.class = Some(line.take().await?);
        }
        if let Some(line) = &self.waiting {
            places.stage = Some(line.take().await?);
        }
        Ok(places)
    }

    /// A job may go in for as long as the guard lives.
    #[inline]
    pub(crate) fn hold_open(&self) -> Result<RwLockReadGuard<'_, ()>, SubmitError> {
        let guard = self.doorway.read_recursive();
        self.check_open().map(|()| guard)
    }

    #[inline]
    fn check_open(&self) -> Result<(), SubmitError> {
        if self.is_closed.load(Relaxed) { Err(SubmitError::Closed) } else { Ok(()) }
    }

    /// Refuses jobs from now on, and those that wait in line. Jobs that are in may still start.
    pub(crate) fn close(&self) {
        self.is_closed.store(true, Relaxed);
        drop(self.doorway.write());
        let classes = Vec::from_iter(self.classes.lock().values().cloned());
        classes.iter().chain(&self.waiting).for_each(|line| line.close());
    }

    #[inline]
    fn line_of(&self, class: &str) -> Option<Arc<Line>> {
        self.per_class.map(|limit| self.find_line(self.declared.shorten(class), limit))
    }

    fn find_line(&self, class: &str, limit: NonZeroUsize) -> Arc<Line> {
        let mut classes = self.classes.lock();
        if let Some(line) = classes.get(class) {
            return Arc::clone(line);
        }
        // In place of growing, so that names which come and go take neither memory nor time.
        if classes.len() == classes.capacity() {
            classes.retain(|_, line| Arc::strong_count(line) > 1);
            let in_use = classes.len();
            classes.reserve(in_use);
        }
        Arc::clone(classes.entry(class.to_owned()).or_insert(Line::new(limit)))
    }
}
