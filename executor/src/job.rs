//! Describing a job, and asking how it has fared.

use std::borrow::Cow;
use std::io;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::admission::SubmitError;
use crate::driver::Driver;
use crate::handle::Handle;
use crate::job_spec::{ClassName, JobSpec};
use crate::join::JoinHandle;
use crate::metrics::JobTimes;
use crate::observe::ObservedJob;
use crate::raw_task::box_if_large;
use crate::shared::Shared;
use crate::{global, spawner, submit, sys, thread};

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
    pub(crate) spec: JobSpec,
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
        self.spec.class = Some(ClassName::Given(name.into()));
        self
    }

    /// Says how much CPU time the job is expected to need. It is only a hint.
    #[inline]
    pub fn size(mut self, size: Duration) -> Self {
        self.spec.size = Some(size.into());
        self
    }

    /// Says how large the job is in a unit of your own, such as bytes or rows.
    ///
    /// [`Auto`](crate::policy::Auto) and a latency target learn what such hints mean for each class. Other policies ignore them.
    #[inline]
    pub fn units(mut self, amount: u64) -> Self {
        self.spec.units = Some(amount);
        self
    }

    /// Says how long after its spawn the job should be done.
    ///
    /// It shortens a submitted job's latency target, and [`Auto`](crate::policy::Auto) reads it in an overload.
    /// [`Edf`](crate::policy::Edf) orders jobs by it, and may [drop](crate::JoinError::is_hopeless) one.
    #[inline]
    pub fn deadline(mut self, within: Duration) -> Self {
        self.spec.deadline = Some(within.into());
        self
    }

    /// Makes this a service: a long-lived task, such as an accept loop or a
    /// connection, that is not a job and has no class, size or deadline.
    ///
    /// Services run outside the policy, at the running job's next checkpoint
    /// once jobs have had 10 µs. While jobs are runnable, services that keep
    /// reaching await points get at most half of the core. So hand heavy work to a job.
    /// In a pool, services go to the cores in turn, and stay there. A closure is always a job.
    #[inline]
    pub fn service(mut self) -> Self {
        self.spec.is_service = true;
        self
    }

    /// Starts the job on the [current](Handle::current) executor.
    #[track_caller]
    pub fn spawn<F>(mut self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, {
            global::with_executor(|shared| spawner::spawn(shared, &mut self.spec, site, future))
        })
    }

    /// Starts the job on the current core, where it stays, for a future that is not `Send`.
    ///
    /// # Panics
    ///
    /// As [`spawn_local`](crate::spawn_local) does.
    #[track_caller]
    pub fn spawn_local<F>(self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + 'static,
    {
        let site = Location::caller();
        let handle =
            box_if_large!(future: F, Box::pin, spawner::spawn_local(&self.spec, site, future));
        let Some(handle) = handle else {
            panic!(
                "`spawn_local` was called from a job that can be preempted, or from another thread that is \
                 not a core's own: call it from `block_on`, a service or a local job"
            );
        };
        handle
    }

    /// Starts the job on the executor behind `handle`, from any thread.
    #[track_caller]
    pub fn spawn_on<F>(mut self, handle: &Handle, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, spawner::spawn(&handle.shared, &mut self.spec, site, future))
    }

    /// Runs a closure as this job, even if the caller is in another. See [`spawn_sync`](crate::spawn_sync).
    #[track_caller]
    pub fn spawn_sync<F, T>(self, body: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let (site, body) = (Location::caller(), Box::new(body));
        global::with_executor(|shared| spawner::spawn_sync(shared, self.spec, site, body))
    }

    /// Runs the thread of a library's pool as this job, so that the pool gives way to requests.
    ///
    /// It differs from [`spawn_sync`](Self::spawn_sync) in that `main` need never return. Neither a shutdown nor
    /// the end of the executor waits for it, and it then goes on as a plain thread. A caller that would hold
    /// up an executor's only core, such as `main` under `#[quantime::main]`, gets the default executor, since
    /// a library may wait for its threads to start.
    ///
    /// ```
    /// # fn run_a_worker_for_ever() {}
    /// quantime::Job::new().class("rayon").spawn_thread(run_a_worker_for_ever)?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If tokio schedules the jobs, and the system refuses the plain thread that `main` then gets.
    #[track_caller]
    #[doc(alias = "rayon")]
    pub fn spawn_thread(self, main: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let holds_only_core = thread::with_runner(|runner| {
            runner.is_some_and(|runner| runner.is_home() && runner.shared().inboxes.len() == 1)
        });
        let shared =
            if holds_only_core { Arc::clone(global::executor()) } else { Handle::current().shared };
        if shared.tally.is_some() || Driver::if_paused().is_some() {
            // tokio would wait for one of its blocking threads at the exit.
            return std::thread::Builder::new().spawn(main).map(drop);
        }
        let endless = Endless::new(Arc::clone(&shared));
        spawner::spawn_sync(&shared, self.spec, Location::caller(), Box::new(|| endless.run(main)));
        Ok(())
    }

    /// Runs a closure as this job, on the executor behind `handle`, from any thread.
    #[track_caller]
    pub fn spawn_sync_on<F, T>(self, handle: &Handle, body: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        spawner::spawn_sync(&handle.shared, self.spec, Location::caller(), Box::new(body))
    }

    /// Starts the job on the executor behind `handle` if its limits and its latency target allow, from any thread.
    ///
    /// The job counts against the limits until its last task has ended and been dropped. See
    /// [`Builder::max_waiting`](crate::Builder::max_waiting).
    ///
    /// # Errors
    ///
    /// If the job is [refused](SubmitError). `future` is then dropped unpolled.
    #[track_caller]
    pub fn try_submit_on<F>(
        self,
        handle: &Handle,
        future: F,
    ) -> Result<JoinHandle<F::Output>, SubmitError>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let permits = handle.shared.try_admit(&self.spec);
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, submit::submit(&handle.shared, self.spec, permits, site, spawner::send, future))
    }

    /// As [`try_submit_on`](Self::try_submit_on), but waits for room under the limits, in order of arrival.
    ///
    /// Dropping the returned future gives up the wait, and the job never runs.
    ///
    /// # Errors
    ///
    /// If the job would miss its latency target, or a shutdown has begun or begins during the wait.
    #[track_caller]
    pub fn submit_on<F>(
        self,
        handle: &Handle,
        future: F,
    ) -> impl Future<Output = Result<JoinHandle<F::Output>, SubmitError>> + Send + use<F>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        submit::submit_when_room(Arc::clone(&handle.shared), self.spec, Location::caller(), future)
    }
}

/// Counts a job that need never end, for as long as it exists.
struct Endless(Arc<Shared>);

impl Endless {
    fn new(shared: Arc<Shared>) -> Self {
        shared.endless_jobs.fetch_add(1, Relaxed);
        Self(shared)
    }

    fn run(self, main: impl FnOnce()) {
        thread::with_runner(|runner| runner.map(|runner| runner.set_endless(true)));
        main();
    }
}

impl Drop for Endless {
    fn drop(&mut self) {
        thread::with_runner(|runner| runner.map(|runner| runner.set_endless(false)));
        self.0.endless_jobs.fetch_sub(1, Relaxed);
    }
}

/// The times of the calling job, up to this moment. `None` in a service or off the executor.
pub fn job_times() -> Option<JobTimes> {
    thread::wait_for_core(|core| match core {
        None if ObservedJob::current().is_some() => ObservedJob::times(),
        Some(core) => core.job_times(),
        // A poll that will get no core is still a job's, but only its thread's time is known.
        None => thread::with_runner(|runner| runner.map(drop)).map(|()| {
            let cpu = sys::thread_cpu_time().unwrap_or_default();
            JobTimes { cpu, waiting: Duration::ZERO, blocked: Duration::ZERO }
        }),
    })
}

/// Replaces the calling job's size hint, by saying how much more CPU time it expects to need.
///
/// A policy that goes by size thinks again at the next checkpoint. In a service
/// or off the executor this does nothing.
pub fn hint_remaining(remaining: Duration) {
    thread::wait_for_core(|core| core.map(|core| core.hint_remaining(remaining.into())));
}
