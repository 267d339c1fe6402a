//! What the cores of a pool share, and the choice of a core for each new task.

use std::hash::BuildHasher;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use foldhash::quality::FixedState;
use quantime_policies::pool::{Load, least_loaded};

use super::steal_queue::Lane;
use super::stealing::StealQueues;
use super::usage::Usage;
use crate::job_spec::JobSpec;
use crate::message::{Inboxes, Message, NewTask};
use crate::raw_task::{self, EntryKey, TaskKey};
use crate::sync::Sharded;

/// Classes whose names hash alike take turns together, which only spreads them less evenly.
const CLASS_TURNS: usize = 256;

/// A job, or a task of a parallel job, in a steal queue.
pub(crate) struct Entry {
    pub(super) new: NewTask,
    /// Its placeholder in the scheduler of the queue's owner, once that has heard of it.
    pub(super) placeholder: Option<TaskKey>,
    /// Whether another core's policy has heard of it before.
    pub(super) has_moved: bool,
}

impl Entry {
    pub(super) fn lane(&self) -> Lane {
        if self.new.membership.is_some() { Lane::Tasks } else { Lane::Jobs }
    }

    /// Records in the task where it is, so that an abort can find it.
    pub(super) fn attach(&mut self, core: usize, key: EntryKey) {
        let meta = self.new.task.metadata();
        meta.set_home(core, 0);
        meta.state.set_entry(key);
    }

    /// Readies an entry that was taken from one queue for another. Gives the placeholder that it leaves.
    pub(super) fn detach(&mut self) -> Option<TaskKey> {
        self.new.task.metadata().state.clear();
        self.has_moved |= self.placeholder.is_some();
        self.placeholder.take()
    }
}

#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) began: AtomicUsize,
    ended: AtomicUsize,
}

pub(crate) struct Pool {
    pub(super) queues: StealQueues<Entry>,
    pub(super) inboxes: Inboxes,
    /// It is kept only if the policy weighs classes.
    pub(super) usage: Option<Usage>,
    /// Jobs on any core, in a queue or on their way, for a shutdown to wait for. Each part of a
    /// parallel job counts, and so does each of its tasks in a queue.
    pub(crate) jobs: Sharded<Counts>,
    /// An absent core gets no new tasks. The first is absent outside `block_on`, and any other after a panic.
    absent: Box<[AtomicBool]>,
    turn: AtomicUsize,
    class_turns: Box<[AtomicUsize]>,
}

impl Pool {
    pub(crate) fn new(inboxes: Inboxes, weighs_classes: bool) -> Self {
        let cores = inboxes.len();
        Self {
            queues: StealQueues::new(cores),
            inboxes,
            usage: weighs_classes.then(|| Usage::new(cores)),
            jobs: Sharded::new(cores, Counts::default),
            absent: (0..cores).map(|core| AtomicBool::new(core == 0)).collect(),
            turn: AtomicUsize::new(0),
            class_turns: (0..CLASS_TURNS).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    pub(crate) fn weighs_classes(&self) -> bool {
        self.usage.is_some()
    }

    pub(crate) fn job_began(&self) {
        self.jobs.local().began.fetch_add(1, Relaxed);
    }

    pub(crate) fn jobs_ended(&self, count: usize) {
        self.jobs.local().ended.fetch_add(count, Release);
    }

    /// It may count too many, but never too few, since it reads the ends before the beginnings.
    pub(crate) fn jobs(&self) -> usize {
        let sum = |count: fn(&Counts) -> &AtomicUsize| {
            self.jobs.iter().map(|counts| count(counts).load(Acquire)).fold(0, usize::wrapping_add)
        };
        let ended = sum(|counts| &counts.ended);
        sum(|counts| &counts.began).wrapping_sub(ended)
    }

    pub(super) fn is_absent(&self, core: usize) -> bool {
        self.absent[core].load(Relaxed)
    }

    pub(crate) fn set_absent(&self, core: usize, is_absent: bool) {
        self.absent[core].store(is_absent, Relaxed);
        if is_absent {
            self.queues.of(core).set_runnable(0);
        }
    }

    /// Counts a new job that any core may run.
    pub(crate) fn new_entry(&self, new: NewTask) -> Entry {
        assert!(!new.task.metadata().is_local(), "a local task must not leave its thread");
        self.job_began();
        Entry { new, placeholder: None, has_moved: false }
    }

    /// Pushes a job for the best core, and tells that. If the best is the calling core, `here`,
    /// it gives the job's key instead. If the best has ended, the job is cancelled.
    pub(crate) fn place(&self, entry: Entry, here: Option<usize>) -> Option<EntryKey> {
        self.place_on(self.core_for(&entry.new.job, here), entry, here)
    }

    /// As `place`, for a `core` that the caller has chosen.
    pub(crate) fn place_on(
        &self,
        core: usize,
        entry: Entry,
        here: Option<usize>,
    ) -> Option<EntryKey> {
        self.try_place_on(core, entry, here).unwrap_or_else(|entry| {
            self.jobs_ended(1);
            raw_task::refuse(entry.new.task);
            None
        })
    }

    /// As `place_on`, but it gives the entry back if the core has ended.
    #[expect(clippy::result_large_err, reason = "a box would cost each spawn an allocation")]
    pub(super) fn try_place_on(
        &self,
        core: usize,
        entry: Entry,
        here: Option<usize>,
    ) -> Result<Option<EntryKey>, Entry> {
        let lane = entry.lane();
        let attach = |entry: &mut Entry, key: EntryKey| entry.attach(core, key);
        let (key, idle) = self.queues.push(core, entry, lane, attach)?;
        if let Some(idle) = idle {
            self.inboxes.tell(idle, Message::Notify);
        }
        if Some(core) == here {
            return Ok(Some(key));
        }
        self.inboxes.tell(core, Message::Pushed(key));
        Ok(None)
    }

    /// Cores take services in turn, since a service lives long and never moves.
    pub(crate) fn core_for_service(&self) -> usize {
        self.in_turn(&self.turn)
    }

    pub(crate) fn core_for(&self, job: &JobSpec, here: Option<usize>) -> usize {
        let idle = self.queues.any_idle();
        if !self.weighs_classes() {
            return idle.unwrap_or_else(|| self.least_loaded(here));
        }
        let hash = FixedState::default().hash_one(job.class_name());
        let turn = &self.class_turns[hash as usize % CLASS_TURNS];
        let Some(idle) = idle else { return self.in_turn(turn) };
        turn.store(idle + 1, Relaxed);
        idle
    }

    fn least_loaded(&self, here: Option<usize>) -> usize {
        let load_of = |core: usize| {
            let load = self.queues.of(core).load();
            if self.is_absent(core) { Load { unstarted: usize::MAX, ..load } } else { load }
        };
        least_loaded(self.queues.len(), here.unwrap_or_else(|| self.in_turn(&self.turn)), load_of)
    }

    /// The next core by `turn` that is not absent, unless all are.
    fn in_turn(&self, turn: &AtomicUsize) -> usize {
        let cores = self.queues.len();
        let mut next = (0..cores).map(|_| turn.fetch_add(1, Relaxed) % cores);
        next.find(|&core| !self.is_absent(core)).unwrap_or(cores - 1)
    }
}
