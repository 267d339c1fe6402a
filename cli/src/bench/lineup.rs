//! The contenders of one table, and the report of a command that has two.

use std::time::Duration;

use serde::Serialize;

use super::contender::{Contender, OpaquePeer};
use super::time_base::TimeBase;
use crate::output::{Point, Report};
use crate::table;

/// Contenders that run the same kind of job, and so can be compared.
pub struct Lineup {
    pub contenders: Vec<Contender>,
    pub clock: TimeBase,
    pub no_checkpoints: bool,
}

impl Lineup {
    pub fn cooperative(policies: Vec<String>, quantum: Option<Duration>, clock: TimeBase) -> Self {
        Self { contenders: Contender::lineup(policies, quantum), clock, no_checkpoints: false }
    }

    /// `policies` under preemption, and then the `peers`.
    pub fn opaque(
        policies: Vec<String>,
        quantum: Option<Duration>,
        max_long_polls: Option<usize>,
        peers: &[OpaquePeer],
    ) -> Self {
        let own = |policy| Contender::Preemptive { policy, quantum, max_long_polls };
        let peers = peers.iter().copied().map(Contender::Opaque);
        let contenders = policies.into_iter().map(own).chain(peers).collect();
        Self { contenders, clock: TimeBase::Wall, no_checkpoints: true }
    }
}

/// The report of each lineup. Field names here are the JSON keys.
#[derive(Serialize)]
pub struct Reports<R> {
    #[serde(flatten)]
    first: R,
    without_checkpoints: Option<R>,
}

impl<R> Reports<R> {
    /// There are one or two `reports`.
    pub fn new(reports: Vec<R>) -> Self {
        let mut reports = reports.into_iter();
        let first = reports.next().expect("there is a lineup");
        Self { first, without_checkpoints: reports.next() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &R> {
        [&self.first].into_iter().chain(&self.without_checkpoints)
    }
}

impl<R: Report> Report for Reports<R> {
    fn title(&self) -> String {
        self.first.title()
    }

    fn to_text(&self) -> String {
        table::paragraphs(self.iter().map(R::to_text))
    }

    fn points(&self) -> Vec<Point> {
        self.first.points()
    }
}
