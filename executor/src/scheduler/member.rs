//! What the scheduler of a core in a pool counts for the others.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::ClassId;
use quantime_policies::pool::Spread;

use super::Scheduler;
use crate::remote::{Offer, Shelf, Team};

pub(super) struct Member {
    team: Arc<Team>,
    core: usize,
    /// By class id. Empty unless the policy weighs classes.
    counts: Vec<Count>,
    pub(super) has_ended_a_job: bool,
    /// The slot from which the next search for a job to move goes on.
    pub(super) search_from: usize,
}

/// The jobs of one class.
struct Count {
    here: u32,
    total: Arc<AtomicU32>,
}

impl Member {
    pub(super) fn new(team: Arc<Team>, core: usize) -> Self {
        Self { team, core, counts: Vec::new(), has_ended_a_job: false, search_from: 0 }
    }

    pub(super) fn team(&self) -> Arc<Team> {
        Arc::clone(&self.team)
    }

    pub(super) fn shelf(&self) -> &Shelf<Offer> {
        self.team.pool.shelf(self.core)
    }

    /// A job that was never on a shelf has been spawned.
    pub(super) fn job_began(&self) {
        self.team.unfinished.fetch_add(1, Relaxed);
    }

    pub(super) fn job_ended(&mut self) {
        self.has_ended_a_job = true;
        self.team.unfinished.fetch_sub(1, Relaxed);
    }

    pub(super) fn job_came<'a>(&mut self, class: ClassId, name_of: impl Fn(ClassId) -> &'a str) {
        while self.counts.len() <= class.index() {
            let name = name_of(ClassId::new(self.counts.len() as u16));
            let Some(total) = self.team.total_of(name) else { return };
            self.counts.push(Count { here: 0, total });
        }
        let count = &mut self.counts[class.index()];
        count.here += 1;
        count.total.fetch_add(1, Relaxed);
    }

    pub(super) fn job_went(&mut self, class: ClassId) {
        if let Some(count) = self.counts.get_mut(class.index()) {
            count.here -= 1;
            count.total.fetch_sub(1, Relaxed);
        }
    }
}

impl Scheduler {
    /// The jobs that are running or could.
    pub(crate) fn runnable(&self) -> usize {
        self.queued + usize::from(self.turn.is_some())
    }

    /// Whether a job has ended since the last call.
    pub(crate) fn has_newly_ended_a_job(&mut self) -> bool {
        self.member.as_mut().is_some_and(|member| std::mem::take(&mut member.has_ended_a_job))
    }

    /// Tells the policy how the class of the running job lies among the cores.
    pub(crate) fn refresh_spread(&mut self) {
        let (Some(member), Some(turn)) = (&self.member, &self.turn) else { return };
        let class = self.table.job(turn.job).record.class;
        if let Some(Count { here, total }) = member.counts.get(class.index()) {
            self.policy.spread_changed(class, Spread::new(*here, total.load(Relaxed)));
        }
    }
}
