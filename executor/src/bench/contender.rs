//! The runtimes that a benchmark can compare.

use std::fmt;
use std::time::Duration;

use quantime_policies::parse;

use super::error::BenchError;
use super::server::Server;
use crate::executor::Executor;

/// A runtime to run the handlers on. It prints as `tokio`, `auto` or `auto+preemptive`.
///
/// No contender pins its threads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contender(Kind);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Kind {
    Tokio,
    Quantime { policy: String, is_preemptive: bool },
}

impl Contender {
    /// tokio's multi-thread runtime, with a worker for each core.
    pub fn tokio() -> Self {
        Self(Kind::Tokio)
    }

    /// quantime under a [policy by name](crate::policy::parse), such as `auto` or `ps-fcfs:4`.
    ///
    /// It switches jobs only at await points.
    pub fn cooperative(policy: impl Into<String>) -> Self {
        Self(Kind::Quantime { policy: policy.into(), is_preemptive: false })
    }

    /// As [`cooperative`](Self::cooperative), on a [preemptive](crate::Builder::preemptive) executor.
    pub fn preemptive(policy: impl Into<String>) -> Self {
        Self(Kind::Quantime { policy: policy.into(), is_preemptive: true })
    }

    /// Refuses a policy that cannot be parsed.
    pub(super) fn check(&self) -> Result<(), BenchError> {
        if let Kind::Quantime { policy, .. } = &self.0 {
            parse(policy)?;
        }
        Ok(())
    }

    pub(super) fn start(&self, cores: usize) -> Result<Server, BenchError> {
        let Kind::Quantime { policy, is_preemptive } = &self.0 else {
            return Ok(Server::tokio(cores, || ())?);
        };
        // Long polls are what is being measured, so they are not reported.
        let mut builder = Executor::builder().on_overrun(Duration::MAX, |_| ());
        builder = builder.policy(parse(policy)?).cores(cores);
        if *is_preemptive {
            builder = builder.preemptive();
        }
        Ok(Server::quantime(builder)?)
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Tokio => f.pad("tokio"),
            Kind::Quantime { policy, is_preemptive: false } => f.pad(policy),
            Kind::Quantime { policy, .. } => f.pad(&format!("{policy}+preemptive")),
        }
    }
}
