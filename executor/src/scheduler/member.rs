//! What the scheduler of a core in a pool counts for the others.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::pool::{nearby, patience};
use quantime_policies::{ClassId, JobId, Nanos};

use super::Scheduler;
use crate::remote::{ClassUsage, Offer, Shelf, Team, Usage};

/// In costs of a move, so that spreading a class takes at most 2% of its time.
const RUN_FOR_EACH_MOVE: u64 = 50;

pub(super) struct Member {
    team: Arc<Team>,
    core: usize,
    /// By class id. Empty unless the policy weighs classes.
    accounts: Vec<Account>,
    has_ended_a_job: bool,
    /// The slot from which the next search for a job to move goes on.
    pub(super) search_from: usize,
}

/// This core's part in the usage of one class.
struct Account {
    pooled: Arc<ClassUsage>,
    /// What the pool's CPU time was when this core last added to it.
    seen: u64,
    marked_at: Nanos,
    /// The CPU time here since the last search for a core to spread the class to.
    since_search: Nanos,
}

impl Account {
    fn new(pooled: Arc<ClassUsage>) -> Self {
        let seen = pooled.cpu.load(Relaxed);
        Self { pooled, seen, marked_at: Nanos::ZERO, since_search: Nanos::ZERO }
    }

    /// Gives what the other cores have added since the last call.
    fn add(&mut self, cpu: Nanos) -> Nanos {
        self.since_search += cpu;
        let before = self.pooled.cpu.fetch_add(cpu.get(), Relaxed);
        let seen = std::mem::replace(&mut self.seen, before.wrapping_add(cpu.get()));
        Nanos::new(before.wrapping_sub(seen))
    }
}

impl Member {
    pub(super) fn new(team: Arc<Team>, core: usize) -> Self {
        Self { team, core, accounts: Vec::new(), has_ended_a_job: false, search_from: 0 }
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
        while member.accounts.len() <= class.index() {
            let next = ClassId::new(member.accounts.len() as u16);
            member.accounts.push(Account::new(member.team.usage.of(self.classes.name(next))));
        }
        let account = &mut member.accounts[class.index()];
        if self.now - account.marked_at >= Usage::MARK_EVERY {
            account.marked_at = self.now;
            member.team.usage.mark(&account.pooled, member.core, self.now);
        }
        self.policy.used_elsewhere(class, account.add(cpu), member.team.pool.cores());
    }

    /// A queued job of the running class, and a core that has none of that class.
    ///
    /// Without the move, the class could get at most this one core, whatever its weight.
    pub(crate) fn find_job_to_spread(&mut self) -> Option<(JobId, usize)> {
        let class = self.polled_job().map(|job| self.table.job(job).record.class)?;
        let Member { team, core: here, accounts, .. } = self.member.as_deref_mut()?;
        let account = accounts.get_mut(class.index())?;
        if account.since_search < Usage::GONE_AFTER
            || account.since_search.get() / RUN_FOR_EACH_MOVE < patience(&*self.policy).get()
        {
            return None;
        }
        account.since_search = Nanos::ZERO;
        let usage = Arc::clone(&account.pooled);
        let core = nearby(team.pool.cores(), *here)
            .skip(1)
            .find(|&core| !team.is_absent(core) && team.usage.lacks(&usage, core, self.now))?;
        let job = self.find_movable(Some(class))?;
        usage.expect_on(core);
        Some((job, core))
    }
}
