//! The built-in policies that tuning compares, as values.

use std::fmt;
use std::time::Duration;

use quantime_policies::{Auto, Fcfs, Goal, Las, Policy, PsFcfs, RoundRobin, Soap};

/// A built-in policy, before it is given a quantum or a starvation guard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Auto { has_hints: bool, goal: Goal },
    Fcfs,
    PsFcfs { cap: usize },
    Ps,
    RoundRobin,
    Las,
    Gittins,
    Srpt,
}

/// A built-in policy and its options. It displays as the policy string that means the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PolicySpec {
    pub(crate) kind: Kind,
    /// `None` gives the ideal policy. `auto` and FCFS take no quantum.
    pub(crate) quantum: Option<Duration>,
    /// How long a job may starve. `None` turns the guard off. Only policies that rank jobs take one.
    pub(crate) guard: Option<Duration>,
}

impl From<Kind> for PolicySpec {
    fn from(kind: Kind) -> Self {
        Self { kind, quantum: None, guard: None }
    }
}

impl PolicySpec {
    /// A new instance of the policy, which has yet to be configured.
    pub(super) fn build(self) -> Box<dyn Policy> {
        let quantum = self.quantum.into_iter();
        match self.kind {
            Kind::Auto { has_hints, goal } => {
                Box::new(Auto::new().goal(goal).hints(has_hints).guard(self.guard))
            }
            Kind::Fcfs => Box::new(Fcfs::new()),
            Kind::PsFcfs { cap } => Box::new(quantum.fold(PsFcfs::new(cap), PsFcfs::quantum)),
            Kind::Ps | Kind::RoundRobin => {
                Box::new(quantum.fold(RoundRobin::new(), RoundRobin::quantum))
            }
            Kind::Las => Box::new(quantum.fold(Las::new(), Las::quantum).guard(self.guard)),
            Kind::Gittins => {
                Box::new(quantum.fold(Soap::gittins().margin(0.0), Soap::quantum).guard(self.guard))
            }
            Kind::Srpt => Box::new(quantum.fold(Soap::srpt(), Soap::quantum).guard(self.guard)),
        }
    }
}

impl fmt::Display for PolicySpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            Kind::Auto { has_hints, goal } => {
                write!(f, "{}:hints={}", auto_name(goal), if has_hints { "on" } else { "off" })
            }
            Kind::Fcfs => f.write_str("fcfs"),
            Kind::PsFcfs { cap } => write!(f, "ps-fcfs:{cap}"),
            Kind::Ps => f.write_str("ps"),
            Kind::RoundRobin => f.write_str("rr"),
            Kind::Las => f.write_str("las"),
            Kind::Gittins => f.write_str("gittins"),
            Kind::Srpt => f.write_str("srpt"),
        }?;
        if let Some(quantum) = self.quantum {
            write_time_option(f, "quantum", quantum)?;
        }
        if let Some(guard) = self.guard {
            write_time_option(f, "guard", guard)?;
        }
        Ok(())
    }
}

/// The string of `auto` with this `goal`, and no other option.
pub(crate) fn auto_name(goal: Goal) -> &'static str {
    if goal == Goal::P99 { "auto:goal=p99" } else { "auto" }
}

/// Writes `time` in the largest unit that makes it a whole number, such as `:quantum=1500us`.
fn write_time_option(f: &mut fmt::Formatter<'_>, key: &str, time: Duration) -> fmt::Result {
    let nanos = time.as_nanos();
    let (unit, size) = [("s", 1_000_000_000), ("ms", 1_000_000), ("us", 1_000)]
        .into_iter()
        .find(|(_, size)| nanos.is_multiple_of(*size))
        .unwrap_or(("ns", 1));
    write!(f, ":{key}={}{unit}", nanos / size)
}
