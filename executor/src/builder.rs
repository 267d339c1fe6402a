//! Settings for an executor, checked all at once.

use std::any::Any;
use std::fmt;
use std::time::Duration;

use quantime_policies::{Class, Las, Policy, PolicyError, Settings};

use crate::Executor;
use crate::overrun::{Overrun, Watchdog};
use crate::pinning::{CoreClaim, Pinning};
use crate::runtime::Core;
use crate::scheduler::Scheduler;
use crate::time::{Clock, ManualClock};

/// Configures an [`Executor`]. Settings are checked by [`build`](Self::build).
#[must_use]
pub struct Builder {
    policy: Box<dyn Policy>,
    quantum: Option<Duration>,
    settings: Settings,
    pinning: Pinning,
    clock: Option<ManualClock>,
    watchdog: Watchdog,
}

/// Why an executor could not be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A setting of the policy, or the quantum, is out of range.
    #[error(transparent)]
    Policy(#[from] PolicyError),
    /// The thread may not run on the core given to [`Builder::pin_to`].
    #[error("invalid core {core}: expected one that this thread may run on, {allowed:?}")]
    #[non_exhaustive]
    CoreNotAllowed {
        /// The core asked for.
        core: usize,
        /// The cores that the thread may run on.
        allowed: Vec<usize>,
    },
}

impl Builder {
    pub(crate) fn new() -> Self {
        Self {
            policy: Box::new(Las::new()),
            quantum: None,
            settings: Settings::default(),
            pinning: Pinning::AnyCore,
            clock: None,
            watchdog: Watchdog::default(),
        }
    }

    /// Chooses the policy. The default is [`Las`], and a later release may pick a better one.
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
    /// A quantum set on the policy itself takes precedence.
    pub fn quantum(mut self, quantum: Duration) -> Self {
        self.quantum = Some(quantum);
        self
    }

    /// Tells the policy about a class of jobs: its weight, cost, priority or sizes.
    pub fn class(mut self, class: Class) -> Self {
        self.settings = self.settings.with_class(class);
        self
    }

    /// Pins the thread to this core during [`Executor::block_on`].
    ///
    /// By default the executor picks an allowed core, and avoids those that
    /// other executors in the process have picked.
    pub fn pin_to(mut self, core: usize) -> Self {
        self.pinning = Pinning::Core(core);
        self
    }

    /// Leaves the thread free to move between cores.
    pub fn unpinned(mut self) -> Self {
        self.pinning = Pinning::Unpinned;
        self
    }

    /// Takes all time from `clock`, which makes the order of a run exact and repeatable.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.clock = Some(clock);
        self
    }

    /// Calls `report` for each poll that uses `limit` of CPU time, or holds the
    /// core for ten times as long, as a blocking call does.
    ///
    /// By default the limit is 25 ms, and each spawn location is reported once,
    /// on standard error. A limit of [`Duration::MAX`] turns reports off.
    pub fn on_overrun(
        mut self,
        limit: Duration,
        report: impl FnMut(&Overrun<'_>) + Send + 'static,
    ) -> Self {
        self.watchdog = Watchdog::new(limit, report);
        self
    }

    /// Builds the executor, which belongs to the calling thread.
    ///
    /// # Errors
    ///
    /// If a setting is out of range. The error names the value and what is allowed.
    pub fn build(mut self) -> Result<Executor, BuildError> {
        if let Some(quantum) = self.quantum {
            self.settings = self.settings.with_quantum(quantum)?;
        }
        self.policy.configure(&self.settings)?;
        let claim = CoreClaim::new(self.pinning)?;
        let scheduler = Scheduler::new(self.policy);
        Ok(Executor::from_parts(Core::new(scheduler, Clock::new(self.clock), self.watchdog), claim))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("quantum", &self.quantum)
            .field("pinning", &self.pinning)
            .finish_non_exhaustive()
    }
}
