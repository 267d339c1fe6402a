//! What the scheduler of a core in a pool counts for the others.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::{ClassId, Nanos};

use super::Scheduler;
use crate::remote::{Offer, Shelf, Team};

pub(super) struct Member {
    team: Arc<Team>,
    core: usize,
    /// By class id. Empty unless the policy weighs classes.
    usage: Vec<Usage>,
    has_ended_a_job: bool,
    /// The slot from which the next search for a job to move goes on.
    pub(super) search_from: usize,
}

/// The CPU time of one class on all cores, in nanoseconds that wrap.
struct Usage {
    total: Arc<AtomicU64>,
    /// What that was when this core last added to it.
    seen: u64,
}

impl Member {
    pub(super) fn new(team: Arc<Team>, core: usize) -> Self {
        Self { team, core, usage: Vec::new(), has_ended_a_job: false, search_from: 0 }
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
}

impl Scheduler {
    /// The jobs that are running or could. All that are sidelined count as one.
    pub(crate) fn runnable(&self) -> usize {
        self.queued + usize::from(self.turn.is_some()) + usize::from(!self.sideline.is_empty())
    }

    /// Whether a job has ended since the last call.
    pub(crate) fn has_newly_ended_a_job(&mut self) -> bool {
        self.member.as_mut().is_some_and(|member| std::mem::take(&mut member.has_ended_a_job))
    }

    /// Tells the other cores that `class` has used `cpu`, and the policy what it has used on them.
    pub(super) fn share_usage(&mut self, class: ClassId, cpu: Nanos) {
        let Some(member) = self.member.as_mut().filter(|member| member.team.weighs_classes) else {
            return;
        };
        while member.usage.len() <= class.index() {
            let total =
                member.team.usage_of(self.classes.name(ClassId::new(member.usage.len() as u16)));
            member.usage.push(Usage { seen: total.load(Relaxed), total });
        }
        let Usage { total, seen } = &mut member.usage[class.index()];
        let before = total.fetch_add(cpu.get(), Relaxed);
        let elsewhere =
            before.wrapping_sub(std::mem::replace(seen, before.wrapping_add(cpu.get())));
        self.policy.used_elsewhere(class, Nanos::new(elsewhere), member.team.pool.cores());
    }
}
