//! The executor as other threads see it.

mod park;

use std::fmt;
use std::marker::PhantomData;
use std::num::NonZeroUsize;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use quantime_policies::{Explanation, PolicyError};

use crate::admission::SubmitError;
use crate::job_spec::JobSpec;
use crate::join::JoinHandle;
use crate::message::Message;
use crate::metrics::{self, Metrics, ShutdownReport};
use crate::raw_task::box_if_large;
use crate::shared::Shared;
use crate::thread::{self, Home};
use crate::{global, shutdown, spawner, submit};

/// Reaches an [`Executor`](crate::Executor) from any thread.
///
/// A handle does not keep the executor running.
#[derive(Clone)]
pub struct Handle {
    pub(crate) shared: Arc<Shared>,
}

impl Handle {
    /// The handle of the executor that is running the caller, or that it has [entered](Self::enter). Elsewhere
    /// it is that of the [default executor](crate::Builder::build_global), which this may start.
    ///
    /// In a closure of `spawn_blocking` or [`Threads`](crate::Threads), it is that of whoever queued the closure.
    pub fn current() -> Self {
        global::with_executor(|shared| Self { shared: Arc::clone(shared) })
    }

    /// As [`current`](Self::current), but `None` where that would give the default executor for want of another.
    pub fn try_current() -> Option<Self> {
        thread::executor().map(|shared| Self { shared })
    }

    /// How many cores the executor has.
    pub fn cores(&self) -> usize {
        self.shared.inboxes.len()
    }

    /// Starts a job. Use [`Job::spawn_on`](crate::Job::spawn_on) to give it a class or a size.
    ///
    /// If the executor has been dropped, so is `future`, and the result is a
    /// cancelled [`JoinError`](crate::JoinError).
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, spawner::spawn(&self.shared, &mut JobSpec::default(), site, future))
    }

    /// Starts a job unless it is refused. See [`Job::try_submit_on`](crate::Job::try_submit_on).
    ///
    /// # Errors
    ///
    /// If a limit is reached, the job would miss its latency target, or a shutdown has begun.
    #[track_caller]
    pub fn try_submit<F>(&self, future: F) -> Result<JoinHandle<F::Output>, SubmitError>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let job = JobSpec::default();
        let permits = self.shared.try_admit(&job);
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, submit::submit(&self.shared, job, permits, site, spawner::send, future))
    }

    /// Starts a job once the limits leave room. See [`Job::submit_on`](crate::Job::submit_on).
    ///
    /// # Errors
    ///
    /// If the job would miss its latency target, or a shutdown has begun or begins during the wait.
    #[track_caller]
    pub fn submit<F>(
        &self,
        future: F,
    ) -> impl Future<Output = Result<JoinHandle<F::Output>, SubmitError>> + Send + use<F>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        submit::submit_when_room(
            Arc::clone(&self.shared),
            JobSpec::default(),
            Location::caller(),
            future,
        )
    }

    /// Runs a closure as [`spawn_blocking`](crate::task::spawn_blocking) does, from any thread.
    ///
    /// # Panics
    ///
    /// If neither the executor nor the caller has a tokio runtime.
    #[cfg(feature = "tokio")]
    #[track_caller]
    pub fn spawn_blocking<F, T>(&self, body: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let _entered = self.enter();
        box_if_large!(body: F, Box::new, crate::offload::spawn_blocking(body))
    }

    /// Makes this the current executor of the calling thread, until the guard is dropped.
    ///
    /// Meanwhile [`spawn`](crate::spawn), [`Handle::current`] and the [timers](crate::time) use
    /// this executor. With the feature `tokio` its runtime is entered too, so `tokio::spawn` and
    /// tokio's sockets and timers work.
    ///
    /// Inside a job, timers, `spawn_local` and `spawn_child` stay with the job's own executor.
    /// Do not hold the guard across an `.await`.
    ///
    /// ```
    /// let executor = quantime::Executor::builder().build()?;
    /// let handle = executor.handle();
    /// let job = {
    ///     let _entered = handle.enter();
    ///     quantime::spawn(async { 6 * 7 })
    /// };
    /// assert_eq!(executor.block_on(job)?, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn enter(&self) -> EnterGuard<'_> {
        EnterGuard {
            #[cfg(feature = "tokio")]
            _tokio: self.shared.driver().enter(),
            _entered: thread::enter(Arc::clone(&self.shared)),
            handle: PhantomData,
        }
    }

    /// Runs `future` on the calling thread, with this executor [entered](Self::enter).
    ///
    /// `future` is not a job, and this call does not run the executor. Jobs and our own timers
    /// make progress only while another thread does, as after [`Builder::start`](crate::Builder::start)
    /// or during [`Executor::block_on`](crate::Executor::block_on).
    ///
    /// # Panics
    ///
    /// If called from a task that cannot be preempted, or if `future` panics. If the executor has a tokio
    /// runtime, also in a task of tokio's. A closure of `spawn_blocking` may call it.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        Home::assert_outside_executor();
        let _entered = thread::enter(Arc::clone(&self.shared));
        let future = pin!(future);
        #[cfg(feature = "tokio")]
        if let Some(runtime) = self.shared.driver().handle() {
            return runtime.block_on(future);
        }
        park::block_on(future)
    }

    /// Changes how many jobs share each core, from the end of the current turn.
    ///
    /// # Errors
    ///
    /// If `cap` is zero, or the policy is not one with a cap, such as
    /// [`PsFcfs`](crate::policy::PsFcfs).
    pub fn set_cap(&self, cap: usize) -> Result<(), PolicyError> {
        let refuse = |allowed: &str| PolicyError::invalid("cap N", cap, allowed);
        if !self.shared.policy_has_cap {
            return Err(refuse("a policy that has a cap, such as ps-fcfs"));
        }
        let cap = NonZeroUsize::new(cap).ok_or_else(|| refuse("a whole number of 1 or more"))?;
        self.shared.inboxes.tell_all(|| Message::SetCap(cap));
        Ok(())
    }

    /// Asks [`Auto`](crate::policy::Auto) what it has learned, and why it chooses as it does.
    ///
    /// It is `None` under another policy, or if the executor is gone. The executor must be running to answer.
    /// In a pool the sizes are those of all cores, and the load and the cost those of the first.
    pub fn explain(&self) -> impl Future<Output = Option<Explanation>> + Send + use<> {
        let ask = || {
            thread::with_core(|core| core?.with_scheduler(|scheduler| scheduler.policy().explain()))
        };
        let answer =
            spawner::spawn_service_on(&self.shared, 0, Location::caller(), async move { ask() });
        async { answer.await.ok().flatten() }
    }

    /// The figures so far, or `None` without [`Builder::enable_metrics`](crate::Builder::enable_metrics).
    ///
    /// It does not wait for the executor, and still works once that is gone.
    pub fn metrics(&self) -> Option<Metrics> {
        let mut metrics = metrics::snapshot(&self.shared.registries, self.shared.clock.instant())?;
        let shared = &self.shared;
        metrics.helper_threads = shared.helpers.load(Relaxed);
        metrics.stopped_polls =
            shared.batons().filter(|baton| baton.state().has_lost_core()).count();
        metrics.lock_wait =
            shared.seats.iter().map(|seat| Duration::from(seat.lock_wait.get())).sum();
        for class in &mut metrics.classes {
            class.predicted_wait = self.predicted_wait(&class.name);
        }
        Some(metrics)
    }

    /// How long a job of `class` that came now would wait for the work ahead of it.
    ///
    /// It suits a readiness probe or an autoscaler. It is `None` unless the executor or one of its
    /// classes has a [latency target](crate::Builder::latency_target), and needs no metrics.
    pub fn predicted_wait(&self, class: &str) -> Option<Duration> {
        self.shared.admission.predicted_wait(class).map(Duration::from)
    }

    /// Refuses every submit from now on, gives the jobs up to `within` to finish, and then
    /// cancels the rest. The future is ready once they have been dropped. A job that can be preempted
    /// and is in the middle of a poll is waited for only a few milliseconds, and then listed as `running`.
    ///
    /// The shutdown goes on whether or not it is awaited. Services are left running, and
    /// `spawn` still works, since a draining job may need it. Do not await this in a job, which
    /// would wait for itself until it is cancelled.
    #[track_caller]
    pub fn shutdown(
        &self,
        within: Duration,
    ) -> impl Future<Output = ShutdownReport> + Send + use<> {
        let shared = Arc::clone(&self.shared);
        let position = shared.cancel_log.position();
        let drained = shutdown::begin(&shared, within, ());
        async move {
            if drained.await.is_err_and(|error| error.is_cancelled()) {
                // The executor is being dropped, and cancels the jobs itself.
                std::future::poll_fn(|cx| shared.cancel_log.poll_all_cores_ended(cx)).await;
            }
            shared.cancel_log.report_since(position)
        }
    }
}

impl UnwindSafe for Handle {}
impl RefUnwindSafe for Handle {}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}

/// Keeps an executor current on this thread. [`Handle::enter`] makes one.
///
/// # Panics
///
/// If the guards of a thread are not dropped in the reverse order of their making.
#[must_use = "dropping it leaves the executor"]
pub struct EnterGuard<'a> {
    _entered: thread::EnterGuard,
    #[cfg(feature = "tokio")]
    _tokio: Option<tokio::runtime::EnterGuard<'a>>,
    handle: PhantomData<&'a Handle>,
}

impl fmt::Debug for EnterGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EnterGuard").finish_non_exhaustive()
    }
}
