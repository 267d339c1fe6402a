//! Admission by a latency target, under any policy. The executor and the simulator both drive it.
//!
//! 1. [`AdmissionControl::watch`] wraps each core's policy, and so learns of every job that can run
//!    and of the sizes and the waits of each kind of job.
//! 2. [`AdmissionControl::admit`] predicts a newcomer's response time from that backlog, by the rules
//!    in `forecast.rs`. A job that is admitted counts at once, through its [`Reservation`].
//! 3. The driver passes the reservation's id on in [`JobState::reservation`](crate::JobState::reservation).
//!    If the job has not started by the time that it can no longer finish, the wrapper sheds it.
//! 4. The wrapper tells the policy how much work has been refused, which shows it the overload.

mod backlog;
mod class_load;
mod forecast;
mod sizes;
mod waits;
mod watcher;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use self::backlog::SharedBacklog;
use self::class_load::Kind;
pub use self::watcher::Clock;
use self::watcher::Watcher;
use crate::settings::above_zero;
use crate::{Nanos, Policy, PolicyError, ReservationId, Settings, Variant};

/// The backlog of all cores, and the targets that it is held to.
pub struct AdmissionControl(Arc<SharedBacklog>);

impl AdmissionControl {
    /// `target` is for the classes that have none in `settings`. It gives `None` if no class has a target.
    ///
    /// # Errors
    ///
    /// If a target is zero, or a weight is out of range.
    pub fn new(
        target: Option<Duration>,
        settings: &Settings,
        cores: usize,
    ) -> Result<Option<Self>, PolicyError> {
        let given = settings.classes().map(|class| class.latency_target).chain([target]).flatten();
        let given = given.map(|target| above_zero("latency target", target));
        let given = given.collect::<Result<Vec<_>, _>>()?;
        let Some((&shortest, &longest)) = given.iter().min().zip(given.iter().max()) else {
            return Ok(None);
        };
        let backlog =
            SharedBacklog::new(target.map(Nanos::from), (shortest, longest), settings, cores)?;
        Ok(Some(Self(Arc::new(backlog))))
    }

    /// Wraps a policy that has been configured. Its forks are wrapped too.
    pub fn watch(&self, policy: Box<dyn Policy>) -> Box<dyn Policy> {
        Box::new(Watcher::new(policy, Arc::clone(&self.0), None))
    }

    /// As `watch`, for a driver that admits jobs by a `clock` other than the one that policies are given.
    pub fn watch_by(&self, clock: Clock, policy: Box<dyn Policy>) -> Box<dyn Policy> {
        Box::new(Watcher::new(policy, Arc::clone(&self.0), Some(clock)))
    }

    /// Decides on a job of `class` that arrives `now`, and may have a time of its own to finish `within`.
    pub fn admit(
        &self,
        class: &str,
        variant: Variant,
        within: Option<Nanos>,
        now: Nanos,
    ) -> Verdict {
        self.admit_hinted(class, variant, (None, None), within, now)
    }

    /// As `admit`, for a job that may have a hint of its `size`, or one in `units` of its own.
    pub fn admit_hinted(
        &self,
        class: &str,
        variant: Variant,
        (size, units): (Option<Nanos>, Option<u64>),
        within: Option<Nanos>,
        now: Nanos,
    ) -> Verdict {
        let mut backlog = self.0.lock();
        let class = backlog.class_named(class);
        let Some(target) = backlog.target_of(class) else { return Verdict::NoTarget };
        let class = backlog.kind_of(class, Kind::new(variant, size, units));
        let within = within.map_or(target, |within| within.min(target));
        let Some(id) = backlog.admit(class, target, within, now) else { return Verdict::Refused };
        Verdict::Admitted(Reservation { backlog: Arc::clone(&self.0), id, within })
    }

    /// How long a job of `class` that arrived `now` would wait for the work ahead of it, in the
    /// kind that waits longest.
    pub fn predicted_wait(&self, class: &str, now: Nanos) -> Nanos {
        let mut backlog = self.0.lock();
        let class = backlog.class_named(class);
        backlog.longest_wait(class, now)
    }
}

/// The answer to [`AdmissionControl::admit`].
#[derive(Debug)]
pub enum Verdict {
    /// Keep the reservation at least until the policy has been given the job.
    Admitted(Reservation),
    /// The job would be late, or would make others late.
    Refused,
    /// Its class has no target, so it is always admitted.
    NoTarget,
}

/// An admitted job's place in the backlog.
pub struct Reservation {
    backlog: Arc<SharedBacklog>,
    id: ReservationId,
    within: Nanos,
}

impl Reservation {
    /// The value for the job's [`JobState::reservation`](crate::JobState::reservation).
    pub fn id(&self) -> ReservationId {
        self.id
    }

    /// The job's target, or its own time to finish if that is shorter.
    pub fn within(&self) -> Nanos {
        self.within
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.backlog.lock().end_reservation(self.id);
    }
}

impl fmt::Debug for AdmissionControl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AdmissionControl").finish_non_exhaustive()
    }
}

impl fmt::Debug for Reservation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reservation").field(&self.id).finish()
    }
}
