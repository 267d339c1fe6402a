//! One core's parts of parallel jobs. `account.rs` says how they add up to whole jobs.

use std::sync::Arc;

use foldhash::HashMap;
use quantime_policies::{ClassId, JobId, JobState, Nanos};

use super::event::{Event, Listener};
use super::orders::Orders;
use super::record::Part;
use super::stopwatch::Stopwatch;
use super::table::{ChildKind, Table};
use crate::account::{Account, CutOff, Membership, Origin};
use crate::job_spec::Site;
use crate::raw_task::{Task, TaskKey};

pub(super) struct Parts {
    core: usize,
    cores: usize,
    /// By the address of their accounts, which they keep alive.
    by_account: HashMap<usize, JobId>,
    orders: Orders,
}

/// A part that has left its core.
pub(super) struct Departure {
    /// As the policy is to see it.
    pub(super) state: JobState,
    /// It is set if the whole job has ended.
    pub(super) ended: Option<Arc<Account>>,
}

impl Departure {
    /// Tells the `listener` of the end of the whole job, if this is that.
    pub(super) fn report(&self, listener: &mut Listener, now: Nanos) {
        let Some(account) = &self.ended else { return };
        if account.why_cut_off() == Some(CutOff::Shed) {
            listener(Event::Shed { class: self.state.class });
        }
        let times = account.times();
        let (cpu, arrival) = (self.state.age - times.blocked, account.origin.arrival);
        let waits = &std::mem::take(&mut account.waits.lock().list);
        listener(Event::Ended { job: &self.state, cpu, times, waits, arrival, now });
    }
}

fn address(account: &Arc<Account>) -> usize {
    Arc::as_ptr(account).addr()
}

impl Parts {
    pub(super) fn new(core: usize, cores: usize) -> Self {
        Self { core, cores, by_account: HashMap::default(), orders: Orders::default() }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.by_account.is_empty()
    }

    #[inline]
    pub(super) fn is_pooled(&self) -> bool {
        self.cores > 1
    }

    pub(super) fn find(&self, account: &Arc<Account>) -> Option<JobId> {
        self.by_account.get(&address(account)).copied()
    }

    /// Call it for each job of a pool that arrives, so that later parts can be ranked among them.
    pub(super) fn job_arrived(&mut self, at: Nanos, order: u64) {
        self.orders.arrived(at, order);
    }

    /// Makes `id` a parallel job. It has the open turn, of which it has `used` this much.
    pub(super) fn open_account(
        &mut self,
        table: &mut Table,
        id: JobId,
        class: &str,
        (site, arrival): (Site, Nanos),
        used: Nanos,
    ) -> Arc<Account> {
        let entry = table.job(id);
        let state = entry.state();
        let job = entry.spec(class, arrival);
        let origin = Origin { site, arrival, core: self.core, order: state.order };
        let synced = state.age - used;
        let account = Arc::new(Account::new(job, origin, synced, self.cores));
        if let Some(recorded) = &mut table.extras_of(id).recorded {
            *account.waits.lock() = std::mem::take(&mut recorded.waits);
        }
        self.link(table, id, &account, synced, Nanos::ZERO);
        account
    }

    /// Adds an empty part, `at` that time, for an `account` that the caller holds.
    pub(super) fn insert(
        &mut self,
        table: &mut Table,
        account: &Arc<Account>,
        class: ClassId,
        at: Nanos,
    ) -> JobId {
        assert!(account.hold(), "a job does not end while a task is on its way");
        let Origin { arrival, core, order, .. } = account.origin;
        let id = table.insert_job(None, class, &account.job, arrival);
        let earlier =
            if core == self.core { Some(order) } else { self.orders.take_earlier(arrival) };
        let age = account.age();
        let record = table.job(id).record;
        match earlier {
            Some(order) => record.order = order,
            None => self.orders.arrived(arrival, record.order),
        }
        record.age = age;
        record.time_runnable = Stopwatch::started(at);
        table.extras_of(id).size = account.size();
        account.set_ready_on(self.core, true);
        self.link(table, id, account, age, age);
        if let Some(why) = account.why_cut_off() {
            table.cut_off(id, why);
        }
        id
    }

    fn link(
        &mut self,
        table: &mut Table,
        id: JobId,
        account: &Arc<Account>,
        synced: Nanos,
        elsewhere: Nanos,
    ) {
        self.by_account.insert(address(account), id);
        let account = Arc::clone(account);
        table.extras_of(id).part = Some(Part { account, core: self.core, synced, elsewhere });
    }

    /// Takes the part `id` out of its job, which ends if nothing else holds it.
    pub(super) fn leave(&mut self, table: &mut Table, id: JobId, now: Nanos) -> Departure {
        let mut job = table.job(id);
        let mut state = job.synced_state();
        let account = Arc::clone(&job.part().expect("only a part leaves its job").account);
        self.by_account.remove(&address(&account));
        self.orders.give_back(state.order);
        account.set_ready_on(self.core, false);
        let has_ended = account.release(job.times(now));
        state.age = account.age();
        state.is_moving = !has_ended;
        state.is_cancelled = !has_ended || account.is_cancelled();
        Departure { state, ended: has_ended.then_some(account) }
    }
}

/// Whether the task `key` of `job` may go to another core by itself.
pub(super) fn is_movable(table: &mut Table, job: JobId, key: TaskKey) -> bool {
    let kind = table.child_kind(key);
    let Some(extras) = table.job(job).extras else { return false };
    let lead_may_move = extras.pooled.is_some_and(|pooled| pooled.may_move);
    extras.part.is_some() && kind.map_or(lead_may_move, |kind| kind != ChildKind::Local)
}

/// The next ready task of `job`, if that is movable.
pub(super) fn movable_task(table: &mut Table, job: JobId) -> Option<TaskKey> {
    let mut entry = table.job(job);
    let lead = entry.lead.is_some().then(|| TaskKey::lead_of(job));
    let key = entry.family().map_or(lead, |family| family.ready.front())?;
    is_movable(table, job, key).then_some(key)
}

/// Takes the ready task `key` out of its part, and gives the key of the placeholder that it leaves.
pub(super) fn swap_for_placeholder(
    table: &mut Table,
    key: TaskKey,
) -> Option<(Task, Membership, TaskKey)> {
    let job = table.job_of(key)?;
    let task = table.take_ready(job, key)?;
    assert!(!task.metadata().is_local(), "a local task must not leave its thread");
    let kind = table.child_kind(key).unwrap_or(ChildKind::Lead);
    let placeholder = table.insert_child(None, job, kind);
    table.remove_task(key);
    task.metadata().state.clear();
    let extras = table.extras_of(job);
    extras.ready.push(placeholder);
    let account = &extras.part.as_ref().expect("only a part has movable tasks").account;
    let membership =
        Membership::new(account, kind == ChildKind::Lead).expect("a part holds its job");
    Some((task, membership, placeholder))
}
