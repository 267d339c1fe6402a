//! The executor as its owner sees it, and its builder. Each names the other, so they share a file.

use std::any::Any;
use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use quantime_policies::{Class, Policy};

use crate::background::Background;
use crate::clock::ManualClock;
use crate::driver::Driver;
use crate::error::BuildError;
use crate::global;
use crate::guests::ShortPath;
use crate::handle::Handle;
use crate::metrics::{Overrun, Recorder, Watchdog};
use crate::pinning::Pinning;
use crate::raw_task::box_if_large;
use crate::runtime::{Config, Runtime, all_cores};
use crate::thread::Home;

/// Runs futures on one core, or on a [pool](Builder::cores) of them, under a scheduling policy.
///
/// It stays on the thread that built it, because it may own futures that are
/// not `Send`. Other threads reach it through a [`Handle`]. To give it a thread
/// of its own, use [`Builder::start`].
///
/// Dropping it drops every unfinished future, on the thread of its core, and their
/// handles resolve as cancelled. It then waits for any poll that is still running, and for the blocking
/// tasks of a tokio runtime that it has built.
#[doc(alias = "Runtime")]
pub struct Executor {
    runtime: Runtime,
}

impl Executor {
    /// Starts from the default settings.
    pub fn builder() -> Builder {
        Builder { config: Config::new() }
    }

    /// Runs `future`, and every spawned task, until `future` is done.
    ///
    /// `future` is a service, not a job. Tasks that are unfinished when it
    /// returns go on in the next call. In a pool that holds for the first core, which is this
    /// thread. The others keep running, and so does tokio.
    ///
    /// If the executor is [pinned](Builder::pinned), so is this thread during the call.
    ///
    /// # Panics
    ///
    /// If called from a task that cannot be preempted, or if `future` panics. With the feature `tokio`, also
    /// inside a tokio runtime.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        Home::assert_outside_executor();
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, self.runtime.block_on(site, future))
    }

    /// A handle through which any thread can spawn on this executor.
    pub fn handle(&self) -> Handle {
        Handle { shared: Arc::clone(self.runtime.shared()) }
    }

    /// The CPU that [`block_on`](Self::block_on) pins to, if the system lets it. In a pool it is the first.
    ///
    /// It is `None` if it was not asked to [pin](Builder::pinned), and on a system other than Linux.
    pub fn core(&self) -> Option<usize> {
        self.runtime.core()
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Executor").field("core", &self.core()).finish_non_exhaustive()
    }
}

/// Configures an [`Executor`]. Settings are checked by [`build`](Self::build).
#[must_use]
pub struct Builder {
    config: Config,
}

impl Builder {
    /// Chooses the policy. The default is [`Auto`](crate::policy::Auto), which learns the workload.
    pub fn policy(mut self, policy: impl Policy) -> Self {
        // A parsed policy is boxed already, and a second box would cost a call on each switch.
        let mut given = Some(policy);
        let parsed = (&mut given as &mut dyn Any).downcast_mut::<Option<Box<dyn Policy>>>();
        let parsed = parsed.and_then(Option::take);
        self.config.policy = parsed.or_else(|| Some(Box::new(given?)));
        self
    }

    /// Sets how long a job runs while others share the core with it. The default is 100 µs.
    ///
    /// A quantum set on the policy itself takes precedence. [`Auto`](crate::policy::Auto) uses it only between weighted classes.
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.config.quantum = Some(quantum);
        self
    }

    /// Tells the policy about a class of jobs: its weight, cost, priority or sizes.
    pub fn class(mut self, class: Class) -> Self {
        self.config.settings = self.config.settings.with_class(class);
        self
    }

    /// Runs a pool of this many cores, each with a policy of its own. The default is one, except for
    /// [`build_global`](Self::build_global).
    ///
    /// The first core is the thread that calls [`Executor::block_on`], and each further one gets a thread.
    /// Limits, metrics and class weights are of the whole pool, but each core orders its own jobs.
    /// A tokio runtime that the executor builds gets as many workers, and otherwise one for each CPU.
    ///
    /// It is an error to [pin](Self::pinned) more cores than the thread may run on, or to use a policy
    /// with no [`fork`](Policy::fork).
    pub fn cores(mut self, cores: usize) -> Self {
        self.config.cores = Some(cores);
        self
    }

    /// Runs a [pool](Self::cores) of as many cores as the calling thread's mask and the cgroup quota allow.
    ///
    /// A quota is rounded down to whole cores, and gives at least one. The count is that of
    /// [`available_parallelism`](std::thread::available_parallelism), except that an executor's pin
    /// does not lower it.
    pub fn all_cores(self) -> Self {
        self.cores(all_cores())
    }

    /// Pins each core's threads to a CPU of the executor's choice. tokio's threads stay unpinned.
    ///
    /// The executor avoids CPUs that other executors have picked, in this process or another, and
    /// prefers separate physical cores to SMT siblings. A CPU named by [`pin_to`](Self::pin_to) stays the first.
    ///
    /// **Threads and child processes inherit a pin**, so start pools such as rayon's beforehand. A job may start a
    /// blocking thread of your own tokio runtime, so restore the mask in that runtime's `on_thread_start`.
    pub fn pinned(mut self) -> Self {
        if !matches!(self.config.pinning, Pinning::Core(_)) {
            self.config.pinning = Pinning::AnyCore;
        }
        self
    }

    /// Pins the thread to this CPU during [`Executor::block_on`]. In a pool it is the first core,
    /// and the others are chosen as for [`pinned`](Self::pinned).
    pub fn pin_to(mut self, core: usize) -> Self {
        self.config.pinning = Pinning::Core(core);
        self
    }

    /// Leaves the threads free to move between CPUs, which is the default.
    pub fn unpinned(mut self) -> Self {
        self.config.pinning = Pinning::Unpinned;
        self
    }

    /// Names the threads that the executor starts.
    ///
    /// Those are the threads of a pool's cores, of [`start`](Self::start), of polls that can be preempted,
    /// and of a tokio runtime that it builds. By default they are `quantime-1` and upwards, `quantime`,
    /// `quantime-helper`, and whatever tokio names its own. The thread that calls [`Executor::block_on`] is
    /// not among them, and neither are the monitors, which run no code of yours.
    pub fn thread_name(self, name: impl Into<String>) -> Self {
        let name = name.into();
        self.thread_name_fn(move || name.clone())
    }

    /// Calls `name` for the name of each [thread that the executor starts](Self::thread_name).
    pub fn thread_name_fn(mut self, name: impl Fn() -> String + Send + Sync + 'static) -> Self {
        self.config.threads.name = Some(Arc::new(name));
        self
    }

    /// Sets the stack size of each [thread that the executor starts](Self::thread_name).
    ///
    /// The default is that of [`std::thread`], and the system may round a size up. Under
    /// [`Executor::block_on`] jobs also run on the calling thread, whose stack stays as it is. To
    /// give every job this stack, use [`start`](Self::start).
    pub fn thread_stack_size(mut self, bytes: usize) -> Self {
        self.config.threads.stack_size = Some(bytes);
        self
    }

    /// Calls `hook` on each [thread that the executor starts](Self::thread_name), before the thread
    /// is pinned or does any work.
    ///
    /// If it panics on a core's thread, [`Executor::block_on`] panics. If it does on the thread of
    /// [`start`](Self::start), that call panics.
    pub fn on_thread_start(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.config.threads.on_start = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` on each [thread that the executor starts](Self::thread_name), after the thread
    /// has dropped its futures and just before it ends.
    pub fn on_thread_stop(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.config.threads.on_stop = Some(Arc::new(hook));
        self
    }

    /// Preempts `Send` jobs in the middle of a poll, so that the policy holds for code with no await points.
    ///
    /// A [signal](Self::preemption_signal) stops the poll's thread, so locks, thread-locals, blocking calls and C code
    /// work as on any thread. Services and jobs of `spawn_local` are not preempted, nor is anything under an
    /// [injected clock](Self::clock). Outside Linux, the kernel shares the core among long polls instead.
    pub fn preemptive(mut self) -> Self {
        self.config.preempt.is_on = true;
        self
    }

    /// Bounds the long polls that have started and are computing, on each core. The default is 32.
    ///
    /// Each has a thread and a working set, so this is the cap N for preemption and for
    /// [`spawn_sync`](crate::spawn_sync). As they end, the policy chooses among those that wait. Classes whose
    /// polls are much shorter do not wait, and a poll that blocks stops counting, up to 512 threads a core.
    pub fn max_long_polls(mut self, polls: usize) -> Self {
        self.config.preempt.cap = polls;
        self
    }

    /// Preempts with this signal in place of `SIGURG`. Its handler stays for the life of the process.
    ///
    /// It is an error if the signal already has another handler. Outside Linux it is ignored.
    pub fn preemption_signal(mut self, signal: i32) -> Self {
        self.config.preempt.signal = Some(signal);
        self
    }

    /// Forces the layer's requests onto one path, for tests.
    #[doc(hidden)]
    pub fn short_path(mut self, path: ShortPath) -> Self {
        self.config.preempt.short_path = path;
        self
    }

    /// Takes all time from `clock`, which makes the order of a run exact and repeatable.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.config.clock = Some(clock);
        self
    }

    /// Calls `report` for each poll that cannot be preempted and computes or blocks for `limit`, or takes
    /// ten times as long for any reason. Polls of services and of the `block_on` future count too.
    ///
    /// By default the limit is 25 ms, and reports go to standard error: at most one a minute for
    /// each class and spawn location, and 32 a minute in all. A limit of [`Duration::MAX`] turns
    /// reports off.
    pub fn on_overrun(
        mut self,
        limit: Duration,
        report: impl FnMut(&Overrun<'_>) + Send + 'static,
    ) -> Self {
        self.config.watchdog = Watchdog::new(limit, report);
        self
    }

    /// Refuses submitted jobs that would take longer than `target`, from their submit to their end.
    ///
    /// The executor learns the sizes and the waits of each class, and predicts a newcomer's response time from the
    /// work ahead of it. If that is too long the submit fails with
    /// [`Overloaded`](crate::SubmitError::Overloaded), and the tower layer answers 503. A job that was
    /// admitted is dropped if it can no longer finish in time and has not started. So the backlog and
    /// its memory stay bounded, with no other limit, under any policy.
    ///
    /// An overload of costly jobs refuses no cheap one, and [weights](Class::weight) hold among tenants.
    /// A class that is too large for its target is still served when a core has room.
    /// [`Class::latency_target`] sets another target for one class.
    /// It applies only to [submitted](Self::max_waiting) jobs, and not under `QUANTIME=observe`.
    pub fn latency_target(mut self, target: Duration) -> Self {
        self.config.latency_target = Some(target);
        self
    }

    /// Bounds the submitted jobs that have not started. A submit past it is refused, or waits.
    ///
    /// A job is *submitted* if it comes through the tower layer, [`try_run`](crate::try_run), or
    /// [`Handle::submit`](crate::Handle::submit) and its kin. `spawn` is never limited, so a job can always spawn what it needs
    /// to finish. Most policies start each newcomer at once, so for flat memory set
    /// [`max_started`](Self::max_started) too.
    pub fn max_waiting(mut self, jobs: usize) -> Self {
        self.config.limits.waiting = Some(jobs);
        self
    }

    /// Bounds the submitted jobs that have started and not ended, blocked ones included.
    ///
    /// Further jobs start as others end, in the order in which the policy first picked
    /// them. Until then they count as [waiting](Self::max_waiting). A response that the tower layer
    /// streams stops counting when it is first idle. A job that a started one submits may run in its place.
    pub fn max_started(mut self, jobs: usize) -> Self {
        self.config.limits.started = Some(jobs);
        self
    }

    /// Bounds the submitted jobs of each class, waiting or started.
    ///
    /// Set below the other limits, it keeps one class that floods from taking every permit.
    /// [`Class::max_jobs`] gives one class a limit of its own.
    pub fn max_per_class(mut self, jobs: usize) -> Self {
        self.config.limits.per_class = Some(jobs);
        self
    }

    /// Keeps the figures that [`Handle::metrics`](crate::Handle::metrics) gives.
    pub fn enable_metrics(mut self) -> Self {
        self.config.has_metrics = true;
        self
    }

    /// Gives each job that ends to `recorder`. It enables metrics too.
    pub fn recorder(mut self, recorder: Recorder) -> Self {
        self.config.recorder = Some(recorder);
        self.enable_metrics()
    }

    /// Leaves tokio out of this executor, even if some crate has turned on the feature `tokio`.
    pub fn without_tokio(mut self) -> Self {
        self.config.uses_tokio = false;
        self
    }

    /// Builds the executor, which belongs to the calling thread.
    ///
    /// With the feature `tokio`, its jobs use the tokio runtime that the caller is in. If there is none, it
    /// builds a multi-thread runtime, which ends with it.
    ///
    /// # Errors
    ///
    /// If a setting is out of range. The error names the value and what is allowed.
    pub fn build(self) -> Result<Executor, BuildError> {
        Runtime::build(self.config, Driver::of_caller()).map(|runtime| Executor { runtime })
    }

    /// Starts the executor on a thread of its own. Any thread or runtime can await its jobs.
    ///
    /// It finds or builds a tokio runtime as [`build`](Self::build) does.
    ///
    /// # Errors
    ///
    /// As for [`build`](Self::build), or if the thread cannot start.
    pub fn start(self) -> Result<Background, BuildError> {
        Background::start(self.config)
    }

    /// Starts the *default* executor, which [`spawn_sync`](crate::spawn_sync), [`spawn`](crate::spawn) and
    /// [`Handle::current`] use outside any other. Without this call, their first use starts it.
    ///
    /// It is [preemptive](Self::preemptive), and has [all cores](Self::all_cores) unless you give a number.
    /// It lasts as long as the process, whose exit does not wait for its jobs. With the feature `tokio`, each
    /// job uses the runtime in which it was spawned. A job that waits when that runtime is dropped is
    /// cancelled, as tokio's own tasks are.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let builder = quantime::Executor::builder().latency_target(Duration::from_millis(500));
    /// let executor = builder.enable_metrics().build_global()?;
    /// assert_eq!(executor.block_on(quantime::spawn_sync(|| 6 * 7))?, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`start`](Self::start), or if the default executor has started already.
    pub fn build_global(self) -> Result<Handle, BuildError> {
        global::start(self.config).map(|shared| Handle { shared: Arc::clone(shared) })
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("quantum", &self.config.quantum)
            .field("cores", &self.config.cores)
            .field("pinning", &self.config.pinning)
            .finish_non_exhaustive()
    }
}
