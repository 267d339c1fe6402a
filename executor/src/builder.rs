//! Settings for an executor, checked all at once.

mod assemble;
mod error;

use std::any::Any;
use std::fmt;
use std::time::Duration;

use quantime_policies::{Auto, Class, Policy, Settings};

pub use self::error::BuildError;
use crate::door::Limits;
use crate::overrun::{Overrun, Watchdog};
use crate::pinning::Pinning;
use crate::runtime::host::Host;
use crate::time::ManualClock;
use crate::{Background, Executor, Recorder};

/// Configures an [`Executor`]. Settings are checked by [`build`](Self::build).
#[must_use]
pub struct Builder {
    policy: Box<dyn Policy>,
    quantum: Option<Duration>,
    settings: Settings,
    cores: usize,
    pinning: Pinning,
    clock: Option<ManualClock>,
    watchdog: Watchdog,
    limits: Limits,
    has_metrics: bool,
    recorder: Option<Recorder>,
    uses_tokio: bool,
}

impl Builder {
    pub(crate) fn new() -> Self {
        Self {
            policy: Box::new(Auto::new()),
            quantum: None,
            settings: Settings::default(),
            cores: 1,
            pinning: Pinning::AnyCore,
            clock: None,
            watchdog: Watchdog::default(),
            limits: Limits::default(),
            has_metrics: false,
            recorder: None,
            uses_tokio: true,
        }
    }

    /// Chooses the policy. The default is [`Auto`], which learns the workload.
    pub fn policy(mut self, policy: impl Policy) -> Self {
        // A parsed policy is boxed already, and a second box would cost a call on each switch.
        let mut given = Some(policy);
        let parsed = (&mut given as &mut dyn Any).downcast_mut::<Option<Box<dyn Policy>>>();
        if let Some(parsed) = parsed.and_then(Option::take) {
            self.policy = parsed;
        } else if let Some(policy) = given {
            self.policy = Box::new(policy);
        }
        self
    }

    /// Sets how long a job runs while others share the core with it. The default is 100 µs.
    ///
    /// A quantum set on the policy itself takes precedence. [`Auto`] uses it only between weighted classes.
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.quantum = Some(quantum);
        self
    }

    /// Tells the policy about a class of jobs: its weight, cost, priority or sizes.
    pub fn class(mut self, class: Class) -> Self {
        self.settings = self.settings.with_class(class);
        self
    }

    /// Runs a pool of this many cores, each pinned and with a policy of its own. The default is one.
    ///
    /// The first core is the thread that calls [`Executor::block_on`], and each further one gets a
    /// thread. No core idles while a job waits to start. A job that has started moves to an idle
    /// core once it has waited longer than the move costs, and to a busy one only to spread a
    /// weighted class. A job from [`spawn_local`](crate::spawn_local) never moves. Limits, metrics and
    /// class weights are of the whole pool, and a policy's cap N is of each core.
    ///
    /// ```
    /// let cores = std::thread::available_parallelism()?.get();
    /// let executor = quantime::Executor::builder().cores(cores).build()?;
    /// let squares = executor.block_on(async {
    ///     quantime::JoinSet::from_iter((1..=4).map(async |n| n * n)).join_all().await
    /// });
    /// assert_eq!(squares.iter().sum::<u32>(), 30);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// It is an error to ask for more cores than the thread may run on, unless the pool is
    /// [`unpinned`](Self::unpinned), or to use a policy with no [`fork`](Policy::fork).
    pub fn cores(mut self, cores: usize) -> Self {
        self.cores = cores;
        self
    }

    /// Pins the thread to this core during [`Executor::block_on`]. In a pool it is the first core.
    ///
    /// By default the executor picks an allowed core, and avoids those that
    /// other executors in the process have picked.
    pub fn pin_to(mut self, core: usize) -> Self {
        self.pinning = Pinning::Core(core);
        self
    }

    /// Leaves the threads free to move between cores.
    pub fn unpinned(mut self) -> Self {
        self.pinning = Pinning::Unpinned;
        self
    }

    /// Takes all time from `clock`, which makes the order of a run exact and repeatable.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.clock = Some(clock);
        self
    }

    /// Calls `report` for each poll that computes or blocks for `limit`, or that takes ten times
    /// as long for any reason. Polls of services and of the `block_on` future count too.
    ///
    /// By default the limit is 25 ms, and reports go to standard error: at most one a minute for
    /// each class and spawn location, and 32 a minute in all. A limit of [`Duration::MAX`] turns
    /// reports off.
    pub fn on_overrun(
        mut self,
        limit: Duration,
        report: impl FnMut(&Overrun<'_>) + Send + 'static,
    ) -> Self {
        self.watchdog = Watchdog::new(limit, report);
        self
    }

    /// Bounds the submitted jobs that have not started. A submit past it is refused, or waits.
    ///
    /// Limits count only jobs that come through [`Handle::submit`](crate::Handle::submit), its
    /// kin, or the tower layer. `spawn` is never limited, so a job can always spawn what it needs
    /// to finish. Most policies start each newcomer at once, so for flat memory set
    /// [`max_started`](Self::max_started) too.
    pub fn max_waiting(mut self, jobs: usize) -> Self {
        self.limits.waiting = Some(jobs);
        self
    }

    /// Bounds the submitted jobs that have started and not ended, blocked ones included.
    ///
    /// Further jobs start as places come free, in the order in which the policy first picked
    /// them. Until then they count as [waiting](Self::max_waiting).
    pub fn max_started(mut self, jobs: usize) -> Self {
        self.limits.started = Some(jobs);
        self
    }

    /// Bounds the submitted jobs of each class, waiting or started.
    ///
    /// Set below the other limits, it keeps one class that floods from taking every place.
    pub fn max_per_class(mut self, jobs: usize) -> Self {
        self.limits.per_class = Some(jobs);
        self
    }

    /// Keeps the figures that [`Handle::metrics`](crate::Handle::metrics) gives.
    pub fn enable_metrics(mut self) -> Self {
        self.has_metrics = true;
        self
    }

    /// Gives each job that ends to `recorder`. It enables metrics too.
    pub fn recorder(mut self, recorder: Recorder) -> Self {
        self.recorder = Some(recorder);
        self.enable_metrics()
    }

    /// Leaves tokio out of this executor, even if some crate has turned on the feature `tokio`.
    pub fn without_tokio(mut self) -> Self {
        self.uses_tokio = false;
        self
    }

    /// Builds the executor, which belongs to the calling thread.
    ///
    /// With the feature `tokio` it has a tokio runtime inside, whose sockets, timers and tasks
    /// are served every 50 µs while jobs compute.
    ///
    /// # Errors
    ///
    /// If a setting is out of range. The error names the value and what is allowed.
    pub fn build(self) -> Result<Executor, BuildError> {
        self.build_beside(None)
    }

    /// Starts the executor on a thread of its own. Any thread or runtime can await its jobs.
    ///
    /// With the feature `tokio`, and called inside a tokio runtime, jobs use that runtime's
    /// sockets and timers, and `tokio::spawn` in a job goes there.
    ///
    /// # Errors
    ///
    /// As for [`build`](Self::build), or if the thread cannot start.
    pub fn start(self) -> Result<Background, BuildError> {
        let outer = Host::outer();
        Background::start(move || self.build_beside(outer))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("quantum", &self.quantum)
            .field("cores", &self.cores)
            .field("pinning", &self.pinning)
            .finish_non_exhaustive()
    }
}
