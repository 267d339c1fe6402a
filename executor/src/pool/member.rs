//! One core's part in a pool.
//!
//! A job that has not started:
//!
//! 1. It is pushed to a core's steal queue. That core *adopts* it, by giving its policy a
//!    placeholder.
//! 2. When the policy picks the placeholder, the core takes the task from the queue, under the
//!    queue's lock. So the policy's order holds, and yet a stuck core holds no job back.
//! 3. If another core stole the task first, the placeholder is withdrawn, at that pick or on the
//!    thief's message. Each entry names its placeholder, so a stale key or message does no harm.
//!
//! A job that has started is migrated only by its own core, between polls: to an idle core once
//! it has waited as long as the move costs, or to spread a weighted class.
//!
//! A task of a parallel job takes the same three steps when it is new, and again after each wake. So
//! an idle core can take it at once. It goes to a busy core when its own core sends it, or is
//! stuck in a long poll.

use std::sync::Arc;

use foldhash::HashMap;
use quantime_policies::pool::{nearby, patience};
use quantime_policies::{ClassId, JobId, Nanos};

use super::placement::{Entry, Pool};
use super::stalls::Stalls;
use super::steal_queue::{Lane, StealQueue};
use super::usage::Account;
use crate::clock::Meter;
use crate::message::{Message, NewTask};
use crate::raw_task::{EntryKey, TaskKey};
use crate::scheduler::{OfferedTask, Pick, Scheduler};

/// How soon to look again for a started job that can migrate, after finding none.
const SEARCH_EVERY: Nanos = Nanos::from_micros(250);

pub(crate) struct Member {
    pool: Arc<Pool>,
    index: usize,
    /// The entry of each placeholder in this core's scheduler.
    placeholders: HashMap<TaskKey, EntryKey>,
    /// By class id. It is empty unless the policy weighs classes.
    accounts: Vec<Account>,
    has_ended_a_job: bool,
    is_idle: bool,
    /// The core was woken for a job, and must see that one started or wake another core.
    was_claimed: bool,
    /// When a started job will have waited long enough, while another core idles, to migrate there.
    migrate_at: Option<Nanos>,
    stalls: Stalls,
}

impl Member {
    pub(crate) fn new(pool: Arc<Pool>, index: usize) -> Self {
        Self {
            pool,
            index,
            placeholders: HashMap::default(),
            accounts: Vec::new(),
            has_ended_a_job: false,
            is_idle: false,
            was_claimed: false,
            migrate_at: None,
            stalls: Stalls::default(),
        }
    }

    fn queue(&self) -> &StealQueue<Entry> {
        self.pool.queues.of(self.index)
    }

    /// Pushes a job to this core's own queue. It wakes nobody, since `balance` does that before the next poll.
    fn push(&mut self, scheduler: &mut Scheduler, meter: &Meter, entry: Entry) {
        let lane = entry.lane();
        let Ok(key) = self.queue().push(entry, lane, |entry, key| entry.attach(self.index, key))
        else {
            unreachable!("a core's queue is open for as long as it takes jobs");
        };
        self.adopt(scheduler, meter, key);
    }

    /// Gives the entry at `key` a placeholder, unless it has one or was stolen. An aborted task
    /// leaves the queue at once, to be cancelled.
    pub(crate) fn adopt(&mut self, scheduler: &mut Scheduler, meter: &Meter, key: EntryKey) {
        self.queue().count_adoption();
        let mut arrival = None;
        let adopt = |Entry { new, placeholder, has_moved }: &mut Entry| {
            let placeholder = *placeholder.get_or_insert_with(|| {
                let at = meter.time_of(new.at);
                arrival = Some((new.site, at));
                let Some(membership) = &new.membership else {
                    return scheduler.insert_placeholder(&new.job, new.site, at, *has_moved);
                };
                let (placeholder, is_new_part) = scheduler.insert_member(None, membership, at);
                if is_new_part {
                    self.pool.job_began();
                }
                placeholder
            });
            (placeholder, new.task.metadata().state.is_aborted())
        };
        let Some((placeholder, mut is_cancelled)) = self.queue().with(key, adopt) else { return };
        // The policy is the user's code, so it is called outside the queue's lock.
        if let Some((site, at)) = arrival {
            self.placeholders.insert(placeholder, key);
            is_cancelled |= !scheduler.announce_placeholder(placeholder, site, at);
        }
        if is_cancelled {
            self.resolve(scheduler, placeholder);
        }
    }

    /// Puts the ready task `key` of a parallel job in this core's queue, unless it is there. Gives
    /// its placeholder.
    pub(crate) fn offer(
        &mut self,
        scheduler: &mut Scheduler,
        meter: &Meter,
        key: TaskKey,
    ) -> TaskKey {
        let Some(OfferedTask { task, site, membership, placeholder }) = scheduler.offer(key) else {
            return key;
        };
        let new = NewTask::of_member(task, membership, site, meter.clock().read());
        let entry = Entry { placeholder: Some(placeholder), ..self.pool.new_entry(new) };
        let mut is_aborted = false;
        let attach = |entry: &mut Entry, key: EntryKey| {
            entry.attach(self.index, key);
            is_aborted = entry.new.task.metadata().state.is_aborted();
        };
        let Ok(key) = self.queue().push(entry, Lane::Tasks, attach) else {
            unreachable!("a core's queue is open for as long as it takes wakes");
        };
        self.placeholders.insert(placeholder, key);
        if is_aborted {
            // The abort did not know of this entry.
            self.pool.inboxes.tell(self.index, Message::Pushed(key));
        }
        placeholder
    }

    /// Steps 2 and 3. Fills a `placeholder`, or withdraws it if its task was stolen.
    pub(crate) fn resolve(&mut self, scheduler: &mut Scheduler, placeholder: TaskKey) {
        let Some(key) = self.placeholders.remove(&placeholder) else { return };
        match self.queue().take_if(key, |entry| entry.placeholder == Some(placeholder)) {
            Some(entry) => self.fill(scheduler, placeholder, entry.new),
            None => self.withdraw(scheduler, placeholder),
        }
    }

    fn fill(&self, scheduler: &mut Scheduler, placeholder: TaskKey, new: NewTask) {
        scheduler.fill_placeholder(placeholder, new.task, new.site);
        if new.membership.is_some() {
            self.pool.jobs_ended(1);
        }
    }

    fn withdraw(&self, scheduler: &mut Scheduler, placeholder: TaskKey) {
        let released = scheduler.withdraw_placeholder(placeholder);
        if released.job.is_some() {
            self.pool.jobs_ended(1);
        }
        if let Some(account) = released.account {
            self.pool.inboxes.tell(self.index, Message::Ended(account));
        }
    }

    /// Leaves no placeholder, so that a shutdown can reach every task.
    pub(crate) fn resolve_all(&mut self, scheduler: &mut Scheduler) {
        for job in Vec::from_iter(self.placeholders.keys().copied()) {
            self.resolve(scheduler, job);
        }
        // A map keeps its capacity, so each later call would cost as much as the largest backlog.
        self.placeholders.shrink_to_fit();
    }

    /// Step 3, on a thief's message. The message may be stale, and the id reused.
    pub(crate) fn withdraw_if_stolen(&mut self, scheduler: &mut Scheduler, placeholder: TaskKey) {
        let Some(&key) = self.placeholders.get(&placeholder) else { return };
        if self.queue().with(key, |entry| entry.placeholder == Some(placeholder)) != Some(true) {
            self.placeholders.remove(&placeholder);
            self.withdraw(scheduler, placeholder);
        }
    }

    /// As the scheduler's `pick`, but it first steals a job if this core has just ended one and
    /// has none to start, or if another is stuck. It also steals rather than be idle.
    pub(crate) fn pick(&mut self, scheduler: &mut Scheduler, meter: &Meter) -> Pick {
        if std::mem::take(&mut self.has_ended_a_job) && self.queue().load().unstarted == 0 {
            self.steal_nearby(scheduler, meter, &[Lane::Jobs]);
        }
        self.steal_from_stuck_core(scheduler, meter);
        loop {
            let pick = scheduler.pick(meter.now());
            // A spare task counts, so that a core that goes idle asks for it.
            let spare = usize::from(scheduler.spare_task().is_some());
            self.queue().set_runnable(scheduler.runnable() + spare);
            match pick {
                Pick::Placeholder(job) => self.resolve(scheduler, job),
                // What was stolen may belong to a job that has been cut off.
                Pick::Idle if scheduler.any_cancellation() => return Pick::Shed,
                Pick::Idle if self.steal_nearby(scheduler, meter, Lane::BOTH) => {}
                Pick::Idle => {
                    self.migrate_at = None;
                    return pick;
                }
                _ => return pick,
            }
        }
    }

    /// Without this, a cheap job would wait for a stuck core while this one goes on with a long job.
    #[inline]
    fn steal_from_stuck_core(&mut self, scheduler: &mut Scheduler, meter: &Meter) {
        let (queues, inboxes) = (&self.pool.queues, &self.pool.inboxes);
        let is_suspect =
            |&other: &usize| inboxes.of(other).is_pending() && !self.pool.is_absent(other);
        let look = || {
            let other = nearby(queues.len(), self.index).skip(1).find(is_suspect)?;
            Some((other, queues.of(other).adoptions()))
        };
        // Taking the jobs of weighted classes would undo their turns among the cores.
        let lanes = if self.pool.weighs_classes() { &[Lane::Tasks] } else { Lane::BOTH };
        // A core with jobs of its own to start would gain nothing by more.
        if let Some(victim) = self.stalls.stuck_core(meter.now(), look)
            && self.queue().len(Lane::Jobs) == 0
            && let Some(entry) = self.pool.queues.of(victim).pop_oldest(lanes)
        {
            self.keep_stolen(scheduler, meter, victim, entry);
        }
    }

    /// Returns whether there was a job to steal.
    fn steal_nearby(&mut self, scheduler: &mut Scheduler, meter: &Meter, lanes: &[Lane]) -> bool {
        let Some((victim, entry)) = self.pool.queues.steal_nearby(self.index, lanes) else {
            return false;
        };
        self.keep_stolen(scheduler, meter, victim, entry);
        true
    }

    fn keep_stolen(
        &mut self,
        scheduler: &mut Scheduler,
        meter: &Meter,
        victim: usize,
        mut entry: Entry,
    ) {
        let placeholder = entry.detach();
        if let (None, Some(membership)) = (placeholder, &entry.new.membership) {
            // The victim was sent this task, and will never hear of it.
            membership.account.set_ready_on(victim, false);
        }
        self.push(scheduler, meter, entry);
        match placeholder {
            Some(job) if victim == self.index => self.withdraw_if_stolen(scheduler, job),
            Some(job) => self.pool.inboxes.tell(victim, Message::Stolen(job)),
            None => {}
        }
    }

    /// Wakes idle cores and migrates started jobs. Call it before a poll. It returns when to call
    /// it again, if a migration is waiting.
    pub(crate) fn balance(&mut self, scheduler: &mut Scheduler, meter: &Meter) -> Option<Nanos> {
        self.spread_polled_job(scheduler, meter);
        self.notify_idle_core();
        let migrate_at = self.migrate_at.take();
        if scheduler.runnable() < 2 {
            return None;
        }
        if self.pool.queues.any_idle().is_some() {
            self.migrate_at = Some(self.migrate_to_idle_core(scheduler, migrate_at, meter));
        }
        self.spread_polled_class(scheduler, meter);
        self.migrate_at
    }

    /// Wakes an idle core if a job waits that this one is not about to start.
    pub(crate) fn notify_idle_core(&mut self) {
        let was_claimed = std::mem::take(&mut self.was_claimed);
        if let Some(core) = self.pool.queues.core_to_notify(self.index, was_claimed) {
            self.pool.inboxes.tell(core, Message::Notify);
        }
    }

    /// Migrates a job if the wait that ends at `due` is over. Gives the end of the next wait.
    fn migrate_to_idle_core(
        &mut self,
        scheduler: &mut Scheduler,
        due: Option<Nanos>,
        meter: &Meter,
    ) -> Nanos {
        let now = meter.now();
        let next = now + patience(scheduler.policy());
        if due.is_none_or(|due| now < due) {
            return due.unwrap_or(next);
        }
        let Some(job) = scheduler.find_movable(None) else { return now + SEARCH_EVERY };
        if let Some(core) = self.pool.queues.claim_idle() {
            self.migrate(scheduler, meter, job, core);
        }
        next
    }

    /// Sends a queued job of the polled job's class to a core that has none of that class.
    /// Without that, the class could get at most this one core, whatever its weight.
    fn spread_polled_class(&mut self, scheduler: &mut Scheduler, meter: &Meter) -> Option<()> {
        let usage = self.pool.usage.as_ref()?;
        let class = scheduler.polled_job()?.class;
        let account = self.accounts.get_mut(class.index())?;
        let others = nearby(self.pool.queues.len(), self.index)
            .skip(1)
            .filter(|&core| !self.pool.is_absent(core));
        let core = account.core_to_spread_to(
            usage,
            others,
            || patience(scheduler.policy()),
            meter.now(),
        )?;
        let job = scheduler.find_movable(Some(class))?;
        account.expect_on(core);
        self.migrate(scheduler, meter, job, core);
        Some(())
    }

    /// Sends a spare task of the polled job to an idle core, or to one where the job has none ready.
    ///
    /// Without the second, a job whose tasks had met on one core would get half the share of one whose
    /// tasks had not. A young job is spared it, since the task may wait longer there than here.
    #[inline]
    fn spread_polled_job(&mut self, scheduler: &mut Scheduler, meter: &Meter) -> Option<()> {
        let (task, age) = scheduler.spare_task()?;
        let account = scheduler.polled_account()?;
        let lacks_one = |&core: &usize| {
            !account.is_ready_on(core)
                && !self.pool.is_absent(core)
                && Some(core) != self.stalls.suspect()
        };
        let core = self.pool.queues.any_idle().or_else(|| {
            let core = nearby(self.pool.queues.len(), self.index).skip(1).find(lacks_one)?;
            (age >= patience(scheduler.policy())).then_some(core)
        })?;
        self.send_task(scheduler, meter, task, core);
        Some(())
    }

    /// Sends the ready task `key` of a parallel job to `core`. If that has ended, the task stays.
    fn send_task(&mut self, scheduler: &mut Scheduler, meter: &Meter, key: TaskKey, core: usize) {
        let placeholder = self.offer(scheduler, meter, key);
        let Some(key) = self.placeholders.remove(&placeholder) else { return };
        if let Some(mut entry) =
            self.queue().take_if(key, |entry| entry.placeholder == Some(placeholder))
        {
            entry.detach();
            if let Some(membership) = &entry.new.membership {
                membership.account.set_ready_on(core, true);
            }
            if let Err(entry) = self.pool.try_place_on(core, entry, None) {
                self.push(scheduler, meter, entry);
            }
        }
        self.withdraw(scheduler, placeholder);
    }

    /// Sends a started job, or one task of a parallel job, to `core`. If that has ended, it stays.
    fn migrate(&mut self, scheduler: &mut Scheduler, meter: &Meter, job: JobId, core: usize) {
        if let Some(task) = scheduler.movable_task(job) {
            return self.send_task(scheduler, meter, task, core);
        }
        let message = Message::Migrate(Box::new(scheduler.migrate_out(job)));
        if let Err(Message::Migrate(job)) = self.pool.inboxes.of(core).try_send(message) {
            scheduler.migrate_in(*job);
        }
    }

    /// Adds a poll of `time` to the usage of the polled job's class, if classes are weighed. Gives
    /// what the class has used on the other cores meanwhile, and the number of cores.
    pub(crate) fn add_usage(
        &mut self,
        scheduler: &mut Scheduler,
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

    /// Tells the pool that this core is about to sleep. Returns `false` if it has found a job instead.
    pub(crate) fn begin_idle(&mut self, scheduler: &mut Scheduler, meter: &Meter) -> bool {
        self.is_idle = true;
        if let Some((victim, entry)) = self.pool.queues.begin_idle(self.index) {
            self.end_idle();
            self.keep_stolen(scheduler, meter, victim, entry);
            return false;
        }
        if let Some(core) = self.pool.queues.crowded_near(self.index) {
            self.pool.inboxes.tell(core, Message::Notify);
        }
        true
    }

    pub(crate) fn end_idle(&mut self) {
        if std::mem::take(&mut self.is_idle) {
            self.was_claimed |= self.pool.queues.end_idle(self.index);
        }
    }

    /// Takes the jobs that have not started, for other cores to have. Call it as `block_on` returns.
    pub(crate) fn take_unstarted(&mut self) -> Vec<Entry> {
        let queue = self.queue();
        let count = queue.len(Lane::Jobs) + queue.len(Lane::Tasks);
        let mut entries = Vec::from_iter((0..count).map_while(|_| queue.pop_oldest(Lane::BOTH)));
        entries.iter_mut().for_each(|entry| _ = entry.detach());
        entries
    }

    /// Closes this core's queue. Tasks with a placeholder go to the scheduler, and the rest are
    /// returned for the caller to cancel.
    pub(crate) fn close(&mut self, scheduler: &mut Scheduler) -> Vec<NewTask> {
        let mut unknown = Vec::new();
        for Entry { new, placeholder, .. } in self.queue().close() {
            match placeholder {
                Some(placeholder) => self.fill(scheduler, placeholder, new),
                None => unknown.push(new),
            }
        }
        unknown
    }
}
