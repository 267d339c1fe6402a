//! Limits on submitted jobs, and closing for a shutdown.
//!
//! 1. A submit reserves a permit of its class and a waiting permit, or is refused. Under a latency
//!    target it also needs a reservation, which `quantime_policies::admission` decides on.
//! 2. It holds admission open while it spawns the job, so that `close` returns only once every
//!    accepted job is on its way to a core, where a shutdown will find it.
//! 3. Before its first poll, the job trades its waiting permit for a place among the started jobs.
//! 4. The job's future owns the permits. If the job has children, which may outlive that future,
//!    the permits move to its core, or to a parallel job's account, until the job ends.

mod place;
mod semaphore;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use quantime_policies::admission::{AdmissionControl, Clock, Reservation, Verdict};
use quantime_policies::{Nanos, Policy, PolicyError, ReservationId, Settings, Variant};

pub(crate) use self::place::{Borrow, Started};
use self::semaphore::Semaphore;
pub use self::semaphore::SubmitError;
pub(crate) use self::semaphore::{Acquire, Permit};
use crate::class_names::Declared;
use crate::sync::Sharded;
use crate::sync::critical::critical;

/// The most submitted jobs of each kind, as the user gave them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Limits {
    pub(crate) waiting: Option<usize>,
    pub(crate) started: Option<usize>,
    pub(crate) per_class: Option<usize>,
}

/// The control of the latency targets, and the clock that it goes by.
pub(crate) struct Target {
    control: AdmissionControl,
    now: Clock,
}

impl Target {
    pub(crate) fn new(control: AdmissionControl, now: Clock) -> Self {
        Self { control, now }
    }

    pub(crate) fn watch(&self, policy: Box<dyn Policy>) -> Box<dyn Policy> {
        self.control.watch_by(Arc::clone(&self.now), policy)
    }
}

#[derive(Default)]
pub(crate) struct Admission {
    is_closed: AtomicBool,
    /// Read-locked during step 2. It also orders `is_closed` for any job that comes later.
    pub(crate) entering: Sharded<RwLock<()>>,
    waiting: Option<Arc<Semaphore>>,
    started: Option<Arc<Semaphore>>,
    per_class: Option<NonZeroUsize>,
    /// Those of the classes that have a limit of their own.
    own_limits: HashMap<String, Arc<Semaphore>>,
    control: Option<Target>,
    declared: Declared,
    classes: Mutex<HashMap<String, Arc<Semaphore>>>,
}

/// What one job holds. Dropping it lets the next job in.
#[derive(Default)]
pub(crate) struct Permits {
    class: Option<Permit>,
    waiting: Option<Permit>,
    /// It is set once the job has started, if a limit then counts it.
    pub(crate) place: Option<Arc<Started>>,
    reservation: Reserved,
}

/// Its drop takes a lock that cores need, so a poll is not stopped meanwhile.
#[derive(Default)]
struct Reserved(Option<Reservation>);

impl Drop for Reserved {
    #[inline]
    fn drop(&mut self) {
        if let Some(reservation) = self.0.take() {
            critical(|| drop(reservation));
        }
    }
}

impl Permits {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.class.is_none()
            && self.waiting.is_none()
            && self.place.is_none()
            && self.reservation.0.is_none()
    }

    #[inline]
    pub(crate) fn reservation(&self) -> Option<ReservationId> {
        self.reservation.0.as_ref().map(Reservation::id)
    }

    /// The job's latency target, or its deadline if that is sooner.
    #[inline]
    pub(crate) fn within(&self) -> Option<Nanos> {
        self.reservation.0.as_ref().map(Reservation::within)
    }

    /// For a job that runs in its parent's `place`, and needs no permit.
    pub(crate) fn borrowed(place: Arc<Started>) -> Self {
        Self { place: Some(place), ..Self::default() }
    }

    /// Gives up the waiting permit.
    #[inline]
    pub(crate) fn start(&mut self) {
        self.waiting = None;
        if self.class.is_some() && self.place.is_none() {
            self.place = Some(Started::new(None));
        }
    }
}

fn checked(name: &str, limit: Option<usize>) -> Result<Option<NonZeroUsize>, PolicyError> {
    match limit {
        Some(0) => Err(PolicyError::invalid(name, 0, "a whole number of 1 or more")),
        _ => Ok(limit.and_then(NonZeroUsize::new)),
    }
}

impl Admission {
    pub(crate) fn new(
        limits: Limits,
        declared: Declared,
        cores: usize,
    ) -> Result<Self, PolicyError> {
        Ok(Self {
            waiting: checked("max_waiting", limits.waiting)?.map(Semaphore::new),
            started: checked("max_started", limits.started)?.map(Semaphore::new),
            per_class: checked("max_per_class", limits.per_class)?,
            declared,
            entering: Sharded::new(cores, RwLock::default),
            ..Self::default()
        })
    }

    /// Adds what the declared classes ask for, and the `control` of any latency target.
    pub(crate) fn with_classes(
        mut self,
        settings: &Settings,
        control: Option<Target>,
    ) -> Result<Self, PolicyError> {
        for class in settings.classes() {
            let name = format!("max_jobs for class {:?},", class.name());
            if let Some(limit) = checked(&name, class.get_max_jobs())? {
                self.own_limits.insert(class.name().to_owned(), Semaphore::new(limit));
            }
        }
        self.control = control;
        Ok(self)
    }

    #[inline]
    pub(crate) fn has_target(&self) -> bool {
        self.control.is_some()
    }

    /// Adds a reservation to the `permits` of a job with these size `hints`, unless it would miss its
    /// target or its own time to finish `within`.
    pub(crate) fn meet_target(
        &self,
        mut permits: Permits,
        class: &str,
        variant: Variant,
        hints: (Option<Nanos>, Option<u64>),
        within: Option<Nanos>,
    ) -> Result<Permits, SubmitError> {
        let Some(Target { control, now }) = &self.control else { return Ok(permits) };
        let class = self.declared.shorten(class);
        // Cores take the same lock, so a poll must not be stopped while it holds that.
        match critical(|| control.admit_hinted(class, variant, hints, within, now())) {
            Verdict::Admitted(reservation) => permits.reservation.0 = Some(reservation),
            Verdict::Refused => return Err(SubmitError::Overloaded),
            Verdict::NoTarget => {}
        }
        Ok(permits)
    }

    /// It is `None` without a latency target.
    pub(crate) fn predicted_wait(&self, class: &str) -> Option<Nanos> {
        let Target { control, now } = self.control.as_ref()?;
        Some(critical(|| control.predicted_wait(self.declared.shorten(class), now())))
    }

    #[inline]
    pub(crate) fn try_reserve(&self, class: &str) -> Result<Permits, SubmitError> {
        self.check_open()?;
        let class = self.semaphore_of(class).map(Semaphore::try_acquire).transpose()?;
        let waiting = self.waiting.clone().map(Semaphore::try_acquire).transpose()?;
        Ok(Permits { class, waiting, place: None, reservation: Reserved::default() })
    }

    /// Waits for permits. If the future is dropped, those that it had pass to the next waiter.
    pub(crate) async fn reserve(&self, class: &str) -> Result<Permits, SubmitError> {
        let mut permits = Permits::default();
        if let Some(semaphore) = self.semaphore_of(class) {
            permits.class = Some(semaphore.acquire().await?);
        }
        if let Some(semaphore) = &self.waiting {
            permits.waiting = Some(semaphore.acquire().await?);
        }
        Ok(permits)
    }

    /// A job may be spawned for as long as the guard lives.
    #[inline]
    pub(crate) fn hold_open(&self) -> Result<RwLockReadGuard<'_, ()>, SubmitError> {
        let guard = self.entering.local().read_recursive();
        self.check_open().map(|()| guard)
    }

    /// Whether a started job can have a [`Started`].
    pub(crate) fn has_places(&self) -> bool {
        self.started.is_some() || self.per_class.is_some() || !self.own_limits.is_empty()
    }

    /// The wait for a started permit, if those are limited. It joins the line when it is first polled.
    #[inline]
    pub(crate) fn start(&self) -> Option<Acquire> {
        self.started.as_ref().map(Semaphore::acquire)
    }

    /// Refuses jobs from now on, and those that wait to be submitted. Accepted jobs may still start.
    pub(crate) fn close(&self) {
        self.is_closed.store(true, Relaxed);
        self.entering.iter().for_each(|lock| drop(lock.write()));
        let classes = Vec::from_iter(self.classes.lock().values().cloned());
        classes
            .iter()
            .chain(self.own_limits.values())
            .chain(&self.waiting)
            .for_each(|semaphore| semaphore.close());
    }

    #[inline]
    fn check_open(&self) -> Result<(), SubmitError> {
        if self.is_closed.load(Relaxed) { Err(SubmitError::Closed) } else { Ok(()) }
    }

    #[inline]
    fn semaphore_of(&self, class: &str) -> Option<Arc<Semaphore>> {
        if !self.own_limits.is_empty()
            && let Some(own) = self.own_limits.get(class)
        {
            return Some(Arc::clone(own));
        }
        self.per_class.map(|limit| self.find_or_add_class(self.declared.shorten(class), limit))
    }

    fn find_or_add_class(&self, class: &str, limit: NonZeroUsize) -> Arc<Semaphore> {
        let mut classes = self.classes.lock();
        if let Some(semaphore) = classes.get(class) {
            return Arc::clone(semaphore);
        }
        // Idle classes go before the map grows, so names that come and go take neither memory nor time.
        if classes.len() == classes.capacity() {
            classes.retain(|_, semaphore| Arc::strong_count(semaphore) > 1);
            let in_use = classes.len();
            classes.reserve(in_use);
        }
        Arc::clone(classes.entry(class.to_owned()).or_insert(Semaphore::new(limit)))
    }
}
