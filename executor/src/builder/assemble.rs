//! From settings to running cores.

use std::io;
use std::sync::Arc;

use quantime_policies::{Policy, PolicyError};

use super::{BuildError, Builder};
use crate::Executor;
use crate::classes::Declared;
use crate::door::Door;
use crate::executor::{Parts, Runner};
use crate::observe::Registry;
use crate::pinning::CoreClaim;
use crate::remote::{Shared, Team};
use crate::runtime::host::Host;
use crate::task::Meta;
use crate::time::Clock;
use crate::workers::Workers;

impl Builder {
    pub(super) fn build_beside(mut self, outer: Option<Host>) -> Result<Executor, BuildError> {
        if self.uses_tokio && outer.is_some() {
            // Jobs start that runtime's blocking threads, which would inherit a pin and keep it.
            self = self.unpinned_by_default();
        }
        if let Some(quantum) = self.quantum {
            self.settings = self.settings.with_quantum(quantum)?;
        }
        self.policy.configure(&self.settings)?;
        let policies = self.other_policies()?;
        let team = (self.cores > 1).then(|| Team::new(self.cores, self.policy.weighs_classes()));
        let mut shared = Shared::new(Clock::new(self.clock), team);
        shared.policy_has_cap = self.policy.cap().is_some();
        let declared = self.settings.classes().map(|class| class.name().to_owned());
        shared.declared = Declared::new(declared.chain(self.policy.declared_classes()));
        shared.door = Door::new(self.limits)?;
        shared.door.declare(shared.declared.clone());
        if self.has_metrics {
            let now = shared.clock.instant();
            shared
                .registries
                .resize_with(self.cores, || Arc::new(Registry::new(now, shared.declared.clone())));
        }
        let shared = Arc::new(shared);
        let mut claims = CoreClaim::several(self.pinning, self.cores)?.into_iter();
        let mut parts = |index: usize, policy: Box<dyn Policy>| -> io::Result<Parts> {
            let host = match outer.as_ref().and_then(Host::share) {
                _ if !self.uses_tokio => Host::none(),
                Some(outer) => outer,
                None => Host::own(&shared, &self.threads)?,
            };
            host.publish(&shared);
            let (recorder, watchdog) = (self.recorder.clone(), self.watchdog.clone());
            let (shared, claim) = (Arc::clone(&shared), claims.next());
            Ok(Parts { shared, index, policy, recorder, watchdog, host, claim })
        };
        let first = Runner::new(parts(0, self.policy)?);
        let mut workers = Workers::new(Arc::clone(&shared));
        for (policy, index) in policies.into_iter().zip(1..) {
            workers.start(parts(index, policy)?, &self.threads)?;
        }
        Ok(Executor::new(first, workers))
    }

    /// A policy for each core after the first.
    fn other_policies(&mut self) -> Result<Vec<Box<dyn Policy>>, PolicyError> {
        let cores = self.cores;
        let refuse = |allowed: &str| PolicyError::invalid("number of cores", cores, allowed);
        if !(1..=Meta::MOST_CORES).contains(&cores) {
            return Err(refuse(&format!("a whole number from 1 to {}", Meta::MOST_CORES)));
        }
        if cores > 1 && self.clock.is_some() {
            return Err(refuse("1 with an injected clock, which is the time of one core"));
        }
        let policies: Option<Vec<_>> = (1..cores).map(|_| self.policy.fork()).collect();
        policies.ok_or_else(|| refuse("1, or a policy that implements `Policy::fork`"))
    }
}
