//! Describing a job, and asking how it has fared.

use std::borrow::Cow;
use std::panic::Location;
use std::time::Duration;

use quantime_policies::Nanos;

use crate::handle::entered;
use crate::runtime::context;
use crate::scheduler::Site;
use crate::task::box_if_large;
use crate::{Handle, JoinHandle, task};

/// Tells the policy about a job before it is spawned.
///
/// ```
/// # use std::time::Duration;
/// # quantime::Executor::builder().build().unwrap().block_on(async {
/// let search = quantime::Job::new().class("search").size(Duration::from_millis(3));
/// assert_eq!(search.spawn(async { 42 }).await.unwrap(), 42);
/// # });
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a `Job` does nothing until it is spawned"]
pub struct Job {
    pub(crate) class: Option<ClassName>,
    pub(crate) size: Option<Nanos>,
    pub(crate) units: Option<u64>,
    pub(crate) deadline: Option<Nanos>,
    pub(crate) is_service: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum ClassName {
    Given(Cow<'static, str>),
    /// Shared with the router, which spares each request a copy.
    #[cfg(feature = "tower")]
    Route(axum::extract::MatchedPath),
}

impl ClassName {
    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        match self {
            Self::Given(name) => name,
            #[cfg(feature = "tower")]
            Self::Route(route) => route.as_str(),
        }
    }
}

impl Job {
    /// A job of the class `default`, with no size hint or deadline.
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts the job in a class, such as a route or a tenant.
    ///
    /// A name is cut off at 200 bytes. Each core remembers up to 65,535 names, of 2 MiB in all,
    /// and further ones share the class `overflow`. Neither limit applies to a class that was
    /// declared, with [`Builder::class`](crate::Builder::class) or in the policy.
    #[inline]
    pub fn class(mut self, name: impl Into<Cow<'static, str>>) -> Self {
        self.class = Some(ClassName::Given(name.into()));
        self
    }

    /// Says how much CPU time the job is expected to need. It is only a hint.
    #[inline]
    pub fn size(mut self, size: Duration) -> Self {
        self.size = Some(size.into());
        self
    }

    /// Says how large the job is in a unit of your own, such as bytes or rows.
    ///
    /// [`Auto`](crate::policy::Auto) learns what such hints mean for each class. Other policies ignore them.
    #[inline]
    pub fn units(mut self, amount: u64) -> Self {
        self.units = Some(amount);
        self
    }

    /// Says how long after its spawn the job should be done.
    ///
    /// A policy such as [`Edf`](crate::policy::Edf) orders jobs by it, and may drop
    /// one: see [`JoinError::is_hopeless`](crate::JoinError::is_hopeless). Others ignore it.
    #[inline]
    pub fn deadline(mut self, within: Duration) -> Self {
        self.deadline = Some(within.into());
        self
    }

    /// Makes this a service: a long-lived task, such as an accept loop or a
    /// connection, that is not a job and has no class, size or deadline.
    ///
    /// Services run outside the policy, at the running job's next checkpoint
    /// once jobs have had 10 µs. While jobs are runnable, services that keep
    /// reaching await points get at most half of the core. So hand heavy work to a job.
    /// In a pool, services go to the cores in turn, and stay there.
    #[inline]
    pub fn service(mut self) -> Self {
        self.is_service = true;
        self
    }

    /// Starts the job on the current executor.
    ///
    /// # Panics
    ///
    /// Outside an executor.
    #[track_caller]
    pub fn spawn<F>(self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, {
            if let Some(shared) = entered::current() {
                return self.spawn_entered(&Handle::new(shared), site, future);
            }
            context::expect("spawn", |core| {
                let (runnable, handle) = task::new(future, core.shared());
                core.spawn(runnable, self, site, false);
                handle
            })
        })
    }

    /// Starts the job on the current core, where it stays, for a future that is not `Send`.
    ///
    /// # Panics
    ///
    /// Outside an executor.
    #[track_caller]
    pub fn spawn_local<F>(self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + 'static,
    {
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, {
            context::expect("spawn_local", |core| {
                let (runnable, handle) = task::new_local(future, core);
                core.admit(runnable, &self, site, None);
                handle
            })
        })
    }

    /// Starts the job on the executor behind `handle`, from any thread.
    #[track_caller]
    pub fn spawn_on<F>(self, handle: &Handle, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        box_if_large!(future: F, Box::pin, self.spawn_at(handle, Location::caller(), false, future))
    }

    /// Out of line, so that the usual spawn stays short.
    #[cold]
    fn spawn_entered<F>(self, handle: &Handle, site: Site, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        self.spawn_at(handle, site, false, future)
    }

    /// The caller has boxed `future` if it is large.
    #[inline(always)]
    pub(crate) fn spawn_at<F>(
        self,
        handle: &Handle,
        site: Site,
        stays_if_free: bool,
        future: F,
    ) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let shared = &handle.shared;
        let (runnable, join_handle) = task::new(future, shared);
        context::with(|core| match core.filter(|core| core.owns(shared)) {
            Some(core) => core.spawn(runnable, self, site, stays_if_free),
            None => shared.spawn(runnable, self, site),
        });
        join_handle
    }

    #[inline]
    pub(crate) fn class_name(&self) -> &str {
        self.class.as_ref().map_or(crate::classes::DEFAULT, ClassName::as_str)
    }
}

/// Where a job's time has gone so far. Time spent at an await point, not ready to run, is in no figure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct JobTimes {
    /// How long it has been ready to run without using the CPU.
    pub waiting: Duration,
    /// The CPU time that all its tasks have used.
    pub cpu: Duration,
    /// The part of `waiting` for which it held the core in a blocking call. The policy charges
    /// that as it does CPU time. It is measured on Linux only.
    pub blocked: Duration,
}

/// The times of the calling job, up to this moment. `None` in a service or off the executor.
pub fn job_times() -> Option<JobTimes> {
    context::with(|core| core?.job_times())
}

/// Replaces the calling job's size hint, by saying how much more CPU time it expects to need.
///
/// A policy that goes by size thinks again at the next checkpoint. In a service
/// or off the executor this does nothing.
pub fn hint_remaining(remaining: Duration) {
    context::with(|core| core.map(|core| core.hint_remaining(remaining.into())));
}
