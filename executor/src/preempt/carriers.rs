//! One worker's carriers, and the limits on them.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::{io, thread};

use foldhash::HashMap;
use quantime_policies::Nanos;

use super::carrier::{Carrier, Work};
use super::history::{Habit, History, Kind};
use crate::admission::Semaphore;
use crate::raw_task::Address;
use crate::thread_config::ThreadConfig;

/// The slice while other jobs come and go. It bounds their wait, and each slice costs tens of microseconds.
const SHORT_SLICE: Nanos = Nanos::from_micros(600);
/// The slice of a poll that has had the core to itself for `ALONE_AFTER`.
const LONG_SLICE: Nanos = Nanos::from_micros(1_500);
const ALONE_AFTER: Nanos = Nanos::from_micros(50_000);
/// The most carriers of one worker, unless the cap is higher. It is the default of tokio's blocking pool.
const MOST_THREADS: NonZeroUsize = NonZeroUsize::new(512).unwrap();

/// What the builder was told about preemption.
#[derive(Clone, Copy)]
pub(crate) struct PreemptConfig {
    /// Whether every `Send` job may run on a carrier, and not only those of `spawn_sync`.
    pub(crate) is_on: bool,
    /// The most long polls that are started and not blocked, on each worker.
    pub(crate) cap: usize,
    pub(crate) signal: Option<i32>,
}

impl Default for PreemptConfig {
    fn default() -> Self {
        Self { is_on: false, cap: 32, signal: None }
    }
}

type Thread = (Arc<Carrier>, thread::JoinHandle<()>);

pub(crate) struct Carriers {
    threads: ThreadConfig,
    core: Option<usize>,
    signal: Option<i32>,
    /// The last one has the warmest stack.
    idle: Vec<Thread>,
    /// By the task whose poll each is running.
    busy: HashMap<Address, Thread>,
    long_polls: Arc<Semaphore>,
    all_polls: Arc<Semaphore>,
    history: History,
    /// The order of the newest job that `slice` has seen, and when it last saw a rival.
    last_order: u64,
    contended_at: Nanos,
}

impl Carriers {
    /// Its threads are pinned to `core`, if one is given.
    pub(crate) fn new(config: PreemptConfig, threads: ThreadConfig, core: Option<usize>) -> Self {
        let cap = NonZeroUsize::new(config.cap).unwrap_or(NonZeroUsize::MIN);
        Self {
            threads,
            core,
            signal: config.signal,
            idle: Vec::new(),
            busy: HashMap::default(),
            long_polls: Semaphore::new(cap),
            all_polls: Semaphore::new(cap.max(MOST_THREADS)),
            history: History::default(),
            last_order: 0,
            contended_at: Nanos::ZERO,
        }
    }

    pub(crate) fn habit(&self, kind: Kind) -> Habit {
        self.history.habit(kind)
    }

    /// Records that a poll of `kind` has taken `time`.
    pub(crate) fn record(&mut self, kind: Kind, time: Nanos) {
        self.history.record(kind, time);
    }

    /// The cap on long polls that compute. One that blocks gives its permit back.
    pub(crate) fn long_polls(&self) -> &Arc<Semaphore> {
        &self.long_polls
    }

    /// The bound on threads. Each poll holds a permit until it ends.
    pub(crate) fn all_polls(&self) -> &Arc<Semaphore> {
        &self.all_polls
    }

    /// The length of the next slice. `last_order` is that of the worker's newest job.
    pub(crate) fn slice(&mut self, has_rivals: bool, last_order: u64, now: Nanos) -> Nanos {
        if std::mem::replace(&mut self.last_order, last_order) != last_order || has_rivals {
            self.contended_at = now;
        }
        if now - self.contended_at < ALONE_AFTER { SHORT_SLICE } else { LONG_SLICE }
    }

    /// Starts a poll of `task`, which `make` gives.
    pub(crate) fn start(
        &mut self,
        task: Address,
        slice: Nanos,
        mut make: impl FnMut(&Arc<Carrier>) -> Work,
    ) -> io::Result<Arc<Carrier>> {
        loop {
            let start = || Carrier::start(&self.threads, self.core, self.signal);
            let (carrier, thread) = self.idle.pop().map_or_else(start, Ok)?;
            if carrier.send(make(&carrier), slice).is_ok() {
                self.busy.insert(task, (Arc::clone(&carrier), thread));
                return Ok(carrier);
            }
        }
    }

    /// Takes back the carrier of `task`, whose poll is done.
    pub(crate) fn finish(&mut self, task: Address) {
        self.idle.extend(self.busy.remove(&task).inspect(|(carrier, _)| carrier.clear()));
    }

    #[inline]
    pub(crate) fn any_busy(&self) -> bool {
        !self.busy.is_empty()
    }

    /// The carrier on which `task` is in the middle of a poll, if it is.
    pub(crate) fn of(&self, task: Address) -> Option<Arc<Carrier>> {
        self.busy.get(&task).map(|(carrier, _)| Arc::clone(carrier))
    }

    /// Lets every poll run to its end.
    pub(crate) fn release_all(&self) {
        self.busy.values().for_each(|(carrier, _)| carrier.release());
    }
}

impl Drop for Carriers {
    /// Every poll is done by now.
    fn drop(&mut self) {
        for (carrier, thread) in
            self.idle.drain(..).chain(self.busy.drain().map(|(_, thread)| thread))
        {
            carrier.retire();
            // A panic of a hook has been reported already.
            let _ = thread.join();
        }
    }
}
