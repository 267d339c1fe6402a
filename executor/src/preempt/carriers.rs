//! An executor's carriers, and the limits on them.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::task::Waker;
use std::time::Instant;
use std::{io, thread};

use foldhash::HashMap;
use parking_lot::Mutex;
use quantime_policies::Nanos;

use super::baton::{Baton, Pollers, Status};
use super::carrier::{Carrier, Lender, SliceEnd, Work};
use super::history::{History, Kind, PollLength};
use super::poller::Poller;
use super::slices::{Demand, Slices};
use crate::admission::Semaphore;
use crate::driver::IoDriver;
use crate::raw_task::Address;
use crate::sync::Inbox;
use crate::thread_config::ThreadConfig;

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

fn join((carrier, thread): Thread) {
    carrier.retire();
    // A panic of a hook has been reported already.
    let _ = thread.join();
}

/// What the workers of one executor share, since a job may migrate in the middle of a poll.
pub(crate) struct CarrierPool {
    config: PreemptConfig,
    threads: ThreadConfig,
    origin: Instant,
    pollers: Pollers,
    /// By the worker that started them, to which they return. The last has the warmest stack.
    idle: Box<[Mutex<VecDeque<Thread>>]>,
    /// By the task whose poll each is running, with the worker that started it.
    busy: Mutex<HashMap<Address, (Thread, usize)>>,
    /// The length of `busy`.
    busy_count: AtomicUsize,
}

impl CarrierPool {
    pub(crate) fn new(config: PreemptConfig, threads: ThreadConfig, workers: usize) -> Arc<Self> {
        Arc::new(Self {
            config,
            threads,
            origin: Instant::now(),
            pollers: (0..workers).map(|_| OnceLock::new()).collect(),
            idle: (0..workers).map(|_| Mutex::default()).collect(),
            busy: Mutex::default(),
            busy_count: AtomicUsize::new(0),
        })
    }
}

impl Drop for CarrierPool {
    /// Every poll is done by now.
    fn drop(&mut self) {
        self.idle.iter_mut().flat_map(|idle| idle.get_mut().drain(..)).for_each(join);
        self.busy.get_mut().drain().for_each(|(_, (thread, _))| join(thread));
    }
}

/// One worker's use of carriers.
pub(crate) struct Carriers {
    pool: Arc<CarrierPool>,
    index: usize,
    core: Option<usize>,
    io: Option<IoDriver>,
    long_polls: Arc<Semaphore>,
    all_polls: Arc<Semaphore>,
    history: History,
    slices: Slices,
}

impl Carriers {
    /// For the worker of this `index`. Its threads are pinned to `core`, if one is given.
    pub(crate) fn new(
        pool: Arc<CarrierPool>,
        index: usize,
        core: Option<usize>,
        io: Option<IoDriver>,
    ) -> Self {
        let cap = NonZeroUsize::new(pool.config.cap).unwrap_or(NonZeroUsize::MIN);
        Self {
            pool,
            index,
            core,
            io,
            long_polls: Semaphore::new(cap),
            all_polls: Semaphore::new(cap.max(MOST_THREADS)),
            history: History::default(),
            slices: Slices::default(),
        }
    }

    pub(crate) fn poll_length(&self, kind: Kind) -> PollLength {
        self.history.poll_length(kind)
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

    /// It is made on first use, so an executor that needs no carrier pays nothing for it.
    fn poller(&self) -> &Arc<Poller> {
        let new = || Arc::new(Poller::new(self.io.as_ref().and_then(IoDriver::epoll)));
        self.pool.pollers[self.index].get_or_init(new)
    }

    fn lender(&self) -> Lender<'_> {
        Lender { index: self.index, core: self.core, poller: self.poller() }
    }

    /// Gives a carrier a poll of `task`. A [`lend`](Self::lend) must follow.
    pub(crate) fn start(&mut self, task: Address, mut work: Work) -> io::Result<Arc<Carrier>> {
        loop {
            let idle = self.pool.idle[self.index].lock().pop_back();
            let (carrier, thread) = idle.map_or_else(|| self.new_thread(), Ok)?;
            if let Err(refused) = carrier.send(work) {
                work = refused;
                continue;
            }
            self.pool.busy.lock().insert(task, ((Arc::clone(&carrier), thread), self.index));
            self.pool.busy_count.fetch_add(1, Relaxed);
            return Ok(carrier);
        }
    }

    fn new_thread(&self) -> io::Result<Thread> {
        let CarrierPool { config, threads, origin, pollers, .. } = &*self.pool;
        Carrier::start(
            Baton::new(Arc::clone(pollers), *origin),
            threads,
            self.lender(),
            config.signal,
        )
    }

    /// Lends the core to `carrier` for one slice. A message in the worker's `inbox` cuts that short.
    pub(crate) fn lend<T>(
        &mut self,
        carrier: &Carrier,
        demand: Demand,
        inbox: &Inbox<T>,
    ) -> SliceEnd {
        let misses_io = self.io.is_some() && !self.poller().sees_io();
        let slice = self.slices.next(demand, misses_io);
        let poller = self.poller();
        poller.reset();
        if slice.is_revocable && !inbox.watch(&Waker::from(Arc::clone(poller))) {
            poller.notify();
        }
        let end = carrier.run(self.lender(), slice);
        inbox.unwatch();
        self.slices.ended(end.status == Status::Revoked, end.cpu);
        end
    }

    /// Takes back the carrier of `task`, whose poll is done.
    pub(crate) fn finish(&mut self, task: Address) {
        let Some(((carrier, thread), owner)) = self.pool.busy.lock().remove(&task) else { return };
        self.pool.busy_count.fetch_sub(1, Relaxed);
        carrier.clear();
        let mut idle = self.pool.idle[owner].lock();
        // A thread that has retired keeps its stack until its handle is dropped.
        while idle.pop_front_if(|(_, thread)| thread.is_finished()).is_some() {}
        idle.push_back((carrier, thread));
    }

    /// Whether a task of any worker is in the middle of a poll on a carrier.
    #[inline]
    pub(crate) fn any_busy(&self) -> bool {
        self.pool.busy_count.load(Relaxed) > 0
    }

    /// The carrier on which `task`, which this worker holds, is in the middle of a poll, if it is.
    pub(crate) fn of(&self, task: Address) -> Option<Arc<Carrier>> {
        let find = || self.pool.busy.lock().get(&task).map(|((carrier, _), _)| Arc::clone(carrier));
        self.any_busy().then(find)?
    }
}
