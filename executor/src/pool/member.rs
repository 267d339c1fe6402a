//! One worker's part in a pool.
//!
//! A job that has not started:
//!
//! 1. It is pushed to a worker's steal queue. That worker *adopts* it, by giving its policy a
//!    placeholder.
//! 2. When the policy picks the placeholder, the worker takes the task from the queue, under the
//!    queue's lock. So the policy's order holds, and yet a stuck worker holds no job back.
//! 3. If another worker stole the task first, the placeholder is withdrawn, at that pick or on the
//!    thief's message. Each entry names its placeholder, so a stale key or message does no harm.
//!
//! A job that has started is migrated only by its own worker, between polls: to an idle worker once
//! it has waited as long as the move costs, or to spread a weighted class.

use std::sync::Arc;

use foldhash::HashMap;
use quantime_policies::pool::{nearby, patience};
use quantime_policies::{ClassId, JobId, Nanos};

use super::placement::{Entry, Pool};
use super::steal_queue::StealQueue;
use super::usage::Account;
use crate::clock::Meter;
use crate::message::{Message, NewTask};
use crate::raw_task::EntryKey;
use crate::scheduler::{Pick, Scheduler};

/// How soon to look again for a started job that can migrate, after finding none.
const SEARCH_EVERY: Nanos = Nanos::from_micros(250);

pub(crate) struct Member<S> {
    pool: Arc<Pool<S>>,
    index: usize,
    /// The entry of each placeholder in this worker's scheduler.
    placeholders: HashMap<JobId, EntryKey>,
    /// By class id. It is empty unless the policy weighs classes.
    accounts: Vec<Account>,
    has_ended_a_job: bool,
    is_idle: bool,
    /// The worker was woken for a job, and must see that one started or wake another worker.
    was_claimed: bool,
    /// When a started job will have waited long enough, while another worker idles, to migrate there.
    migrate_at: Option<Nanos>,
}

impl<S: 'static> Member<S> {
    pub(crate) fn new(pool: Arc<Pool<S>>, index: usize) -> Self {
        Self {
            pool,
            index,
            placeholders: HashMap::default(),
            accounts: Vec::new(),
            has_ended_a_job: false,
            is_idle: false,
            was_claimed: false,
            migrate_at: None,
        }
    }

    fn queue(&self) -> &StealQueue<Entry<S>> {
        self.pool.queues.of(self.index)
    }

    /// Pushes a job to this worker's own queue. It wakes nobody, since `balance` does that before the next poll.
    pub(crate) fn push(&mut self, scheduler: &mut Scheduler<S>, meter: &Meter, entry: Entry<S>) {
        let Ok(key) = self.queue().push(entry, |entry, key| entry.attach(self.index, key)) else {
            unreachable!("a worker's queue is open for as long as it takes jobs");
        };
        self.adopt(scheduler, meter, key);
    }

    /// Gives the entry at `key` a placeholder, unless it has one or was stolen. An aborted task
    /// leaves the queue at once, to be cancelled.
    pub(crate) fn adopt(&mut self, scheduler: &mut Scheduler<S>, meter: &Meter, key: EntryKey) {
        let mut arrival = None;
        let adopt = |Entry { new, placeholder, has_moved }: &mut Entry<S>| {
            let job = *placeholder.get_or_insert_with(|| {
                let at = meter.time_of(new.at);
                arrival = Some((new.site, at));
                scheduler.insert_placeholder(&new.job, new.site, at, *has_moved)
            });
            (job, new.task.metadata().state.is_aborted())
        };
        let Some((job, is_aborted)) = self.queue().with(key, adopt) else { return };
        // The policy is the user's code, so it is called outside the queue's lock.
        if let Some((site, at)) = arrival {
            self.placeholders.insert(job, key);
            scheduler.announce(job, site, at);
        }
        if is_aborted {
            self.resolve(scheduler, job);
        }
    }

    /// Steps 2 and 3. Fills the placeholder `job`, or withdraws it if its task was stolen.
    pub(crate) fn resolve(&mut self, scheduler: &mut Scheduler<S>, job: JobId) {
        let Some(key) = self.placeholders.remove(&job) else { return };
        match self.queue().take_if(key, |entry| entry.placeholder == Some(job)) {
            Some(entry) => scheduler.fill_placeholder(job, entry.new.task),
            None => scheduler.withdraw_placeholder(job),
        }
    }

    /// Leaves no placeholder, so that a shutdown can reach every task.
    pub(crate) fn resolve_all(&mut self, scheduler: &mut Scheduler<S>) {
        for job in Vec::from_iter(self.placeholders.keys().copied()) {
            self.resolve(scheduler, job);
        }
        // A map keeps its capacity, so each later call would cost as much as the largest backlog.
        self.placeholders.shrink_to_fit();
    }

    /// Step 3, on a thief's message. The message may be stale, and the id reused.
    pub(crate) fn withdraw_if_stolen(&mut self, scheduler: &mut Scheduler<S>, job: JobId) {
        let Some(&key) = self.placeholders.get(&job) else { return };
        if self.queue().with(key, |entry| entry.placeholder == Some(job)) != Some(true) {
            self.placeholders.remove(&job);
            scheduler.withdraw_placeholder(job);
        }
    }

    /// As the scheduler's `pick`, but it first steals a job if this worker has just ended one and
    /// has none to start, and it steals rather than be idle.
    pub(crate) fn pick(&mut self, scheduler: &mut Scheduler<S>, meter: &Meter) -> Pick<S> {
        if std::mem::take(&mut self.has_ended_a_job) && self.queue().load().unstarted == 0 {
            self.steal_nearby(scheduler, meter);
        }
        loop {
            let pick = scheduler.pick(meter.now());
            self.queue().set_runnable(scheduler.runnable());
            match pick {
                Pick::Placeholder(job) => self.resolve(scheduler, job),
                Pick::Idle if self.steal_nearby(scheduler, meter) => {}
                Pick::Idle => {
                    self.migrate_at = None;
                    return pick;
                }
                _ => return pick,
            }
        }
    }

    /// Returns whether there was a job to steal.
    fn steal_nearby(&mut self, scheduler: &mut Scheduler<S>, meter: &Meter) -> bool {
        let Some((victim, entry)) = self.pool.queues.steal_nearby(self.index) else { return false };
        self.keep_stolen(scheduler, meter, victim, entry);
        true
    }

    fn keep_stolen(
        &mut self,
        scheduler: &mut Scheduler<S>,
        meter: &Meter,
        victim: usize,
        mut entry: Entry<S>,
    ) {
        let placeholder = entry.detach();
        self.push(scheduler, meter, entry);
        match placeholder {
            Some(job) if victim == self.index => self.withdraw_if_stolen(scheduler, job),
            Some(job) => self.pool.inboxes.tell(victim, Message::Stolen(job)),
            None => {}
        }
    }

    /// Wakes idle workers and migrates started jobs. Call it before a poll. It returns when to call
    /// it again, if a migration is waiting.
    pub(crate) fn balance(&mut self, scheduler: &mut Scheduler<S>, now: Nanos) -> Option<Nanos> {
        self.notify_idle_worker();
        let migrate_at = self.migrate_at.take();
        if scheduler.runnable() < 2 {
            return None;
        }
        if self.pool.queues.any_idle().is_some() {
            self.migrate_at = Some(self.migrate_to_idle_worker(scheduler, migrate_at, now));
        }
        self.spread_polled_class(scheduler, now);
        self.migrate_at
    }

    /// Wakes an idle worker if a job waits that this one is not about to start.
    pub(crate) fn notify_idle_worker(&mut self) {
        let was_claimed = std::mem::take(&mut self.was_claimed);
        if let Some(worker) = self.pool.queues.worker_to_notify(self.index, was_claimed) {
            self.pool.inboxes.tell(worker, Message::Notify);
        }
    }

    /// Migrates a job if the wait that ends at `due` is over. Gives the end of the next wait.
    fn migrate_to_idle_worker(
        &self,
        scheduler: &mut Scheduler<S>,
        due: Option<Nanos>,
        now: Nanos,
    ) -> Nanos {
        let next = now + patience(scheduler.policy());
        if due.is_none_or(|due| now < due) {
            return due.unwrap_or(next);
        }
        let Some(job) = scheduler.find_movable(None) else { return now + SEARCH_EVERY };
        if let Some(worker) = self.pool.queues.claim_idle() {
            self.migrate(scheduler, job, worker);
        }
        next
    }

    /// Sends a queued job of the polled job's class to a worker that has none of that class.
    /// Without that, the class could get at most this one core, whatever its weight.
    fn spread_polled_class(&mut self, scheduler: &mut Scheduler<S>, now: Nanos) -> Option<()> {
        let usage = self.pool.usage.as_ref()?;
        let class = scheduler.polled_job()?.class;
        let account = self.accounts.get_mut(class.index())?;
        let others = nearby(self.pool.queues.len(), self.index)
            .skip(1)
            .filter(|&worker| !self.pool.is_absent(worker));
        let worker =
            account.core_to_spread_to(usage, others, || patience(scheduler.policy()), now)?;
        let job = scheduler.find_movable(Some(class))?;
        account.expect_on(worker);
        self.migrate(scheduler, job, worker);
        Some(())
    }

    /// Sends a started job to `worker`, or takes it back if that worker has ended.
    fn migrate(&self, scheduler: &mut Scheduler<S>, job: JobId, worker: usize) {
        let message = Message::Migrate(Box::new(scheduler.migrate_out(job)));
        if let Err(Message::Migrate(job)) = self.pool.inboxes.of(worker).try_send(message) {
            scheduler.migrate_in(*job);
        }
    }

    /// Adds a poll of `time` to the usage of the polled job's class, if classes are weighed. Gives
    /// what the class has used on the other cores meanwhile, and the number of cores.
    pub(crate) fn add_usage(
        &mut self,
        scheduler: &mut Scheduler<S>,
        time: Nanos,
        now: Nanos,
    ) -> Option<(Nanos, usize)> {
        let usage = self.pool.usage.as_ref()?;
        let class = scheduler.polled_job()?.class;
        while self.accounts.len() <= class.index() {
            let next = ClassId::new(self.accounts.len() as u16);
            self.accounts.push(Account::new(usage, scheduler.class_name(next)));
        }
        Some((
            self.accounts[class.index()].add(usage, self.index, time, now),
            self.pool.queues.len(),
        ))
    }

    pub(crate) fn job_ended(&mut self) {
        self.has_ended_a_job = true;
        self.pool.jobs_ended(1);
    }

    /// Tells the pool that this worker is about to sleep. Returns `false` if it has found a job instead.
    pub(crate) fn begin_idle(&mut self, scheduler: &mut Scheduler<S>, meter: &Meter) -> bool {
        self.is_idle = true;
        if let Some((victim, entry)) = self.pool.queues.begin_idle(self.index) {
            self.end_idle();
            self.keep_stolen(scheduler, meter, victim, entry);
            return false;
        }
        if let Some(worker) = self.pool.queues.crowded_near(self.index) {
            self.pool.inboxes.tell(worker, Message::Notify);
        }
        true
    }

    pub(crate) fn end_idle(&mut self) {
        if std::mem::take(&mut self.is_idle) {
            self.was_claimed |= self.pool.queues.end_idle(self.index);
        }
    }

    /// Takes the jobs that have not started, for other workers to have. Call it as `block_on` returns.
    pub(crate) fn take_unstarted(&mut self) -> Vec<Entry<S>> {
        let queue = self.queue();
        let mut entries =
            Vec::from_iter((0..queue.load().unstarted).map_while(|_| queue.pop_oldest()));
        entries.iter_mut().for_each(|entry| _ = entry.detach());
        entries
    }

    /// Closes this worker's queue. Tasks with a placeholder go to the scheduler, and the rest are
    /// returned for the caller to cancel.
    pub(crate) fn close(&mut self, scheduler: &mut Scheduler<S>) -> Vec<NewTask<S>> {
        let mut unknown = Vec::new();
        for Entry { new, placeholder, .. } in self.queue().close() {
            match placeholder {
                Some(job) => scheduler.fill_placeholder(job, new.task),
                None => unknown.push(new),
            }
        }
        unknown
    }
}
