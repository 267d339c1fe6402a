//! The futures of a run, which are the same on every runtime.
//!
//! In server time, running jobs spawn the arrivals, so that every runtime sees them at once. In wall
//! time a thread sends them. One clock cannot stop for one of several threads, so only a run on one
//! thread leaves out the time that the host takes.

use std::cell::RefCell;
use std::future::poll_fn;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::task::Poll;
use std::thread::{self, Thread};
use std::time::Duration;

use parking_lot::Mutex;
use quantime_load::Pacer;
use quantime_policies::Nanos;

use super::clients::Clients;
use super::ledger::{Ledger, Outcome, Sent, Started};
use super::placement::Placement;
use super::plan::Plan;
use super::runtime::Runtime;
use super::server_clock::{Gaps, ServerClock, WallClock};
use super::time_base::TimeBase;
use super::work::{STEP, Work, WorkingSet};

/// What a thread has done since it last wrote to the ledger, which it does only when a job starts,
/// ends or arrives. A step then takes no lock that threads share.
struct Worker {
    clock: ServerClock,
    operations_done: u64,
    switches: u64,
    /// The job that took the last step here, if it is unfinished.
    running: Option<usize>,
    /// The working set that was used last, and its operations since another was.
    streak: (usize, u64),
    /// Of the job that ended here last. An allocator would keep it for this thread.
    spare: Option<WorkingSet>,
}

impl Worker {
    fn new(cuts: bool) -> Self {
        let clock = ServerClock::new(cuts);
        Self { clock, operations_done: 0, switches: 0, running: None, streak: (0, 0), spare: None }
    }
}

thread_local! {
    static WORKER: RefCell<Option<Worker>> = const { RefCell::new(None) };
}

struct Driver<R> {
    runtime: R,
    plan: Plan,
    clients: Clients,
    time_base: TimeBase,
    has_checkpoints: bool,
    /// It is set if one thread runs every job. The lock makes jobs `Send`, as `tokio::spawn` needs.
    only_worker: Option<Mutex<Worker>>,
    wall: WallClock,
    generator: OnceLock<Thread>,
    /// These three change only while the books are locked. Times are in nanoseconds.
    skipped: AtomicU64,
    next_arrival: AtomicU64,
    is_overloaded: AtomicBool,
    books: Mutex<(Ledger, Gaps)>,
}

/// A job from its spawn. It tells the ledger if it is dropped unfinished, even before its first poll.
struct Admitted<R: Runtime> {
    driver: Arc<Driver<R>>,
    sent: Sent,
    started: Option<Started>,
    is_over: bool,
}

impl<R: Runtime> Drop for Admitted<R> {
    fn drop(&mut self) {
        if !self.is_over {
            let Self { driver, sent, started, .. } = self;
            let now = driver.with_worker(|worker| {
                worker.running.take_if(|index| *index == sent.index);
                driver.now(worker)
            });
            driver.books.lock().0.abandon(*sent, started.take(), now);
        }
    }
}

impl<R: Runtime> Admitted<R> {
    async fn run(mut self) {
        let (driver, sent) = (&self.driver, self.sent);
        self.started = driver.start(sent.index);
        let (step, mut steps) = (driver.plan.speed.operations(STEP).max(1), 0);
        while let Some(job) = self.started.as_mut().filter(|_| !driver.is_overloaded.load(Relaxed))
        {
            let now = driver.step(sent.index, job, step);
            driver.clients.give_up(now);
            if let Some(job) = self.started.take_if(|job| job.operations_left == 0) {
                self.is_over = true;
                let spare = driver.with_worker(|worker| worker.spare.replace(job.working_set));
                // Left to the root future, a skip lets the executor see that it has fallen idle.
                return driver.settle(!driver.cuts(), |ledger| {
                    ledger.free_sets.extend(spare);
                    ledger.finish(sent, now);
                });
            }
            if now.get() >= driver.next_arrival.load(Relaxed) {
                driver.settle(false, |_| ());
            }
            steps += 1;
            if driver.has_checkpoints {
                driver.runtime.between_steps(steps).await;
            }
        }
    }
}

impl<R: Runtime> Driver<R> {
    fn with_worker<T>(&self, body: impl FnOnce(&mut Worker) -> T) -> T {
        match &self.only_worker {
            Some(worker) => body(&mut worker.lock()),
            None => {
                WORKER.with_borrow_mut(|own| body(own.get_or_insert_with(|| Worker::new(false))))
            }
        }
    }

    /// Whether the clock stops while the thread is off the CPU.
    fn cuts(&self) -> bool {
        self.only_worker.is_some() && self.time_base == TimeBase::Server
    }

    fn now(&self, worker: &Worker) -> Nanos {
        let elapsed = if self.cuts() { worker.clock.now() } else { self.wall.read() };
        elapsed + self.skipped()
    }

    fn skipped(&self) -> Nanos {
        Nanos::new(self.skipped.load(Relaxed))
    }

    fn start(&self, index: usize) -> Option<Started> {
        let ledger = &mut self.books.lock().0;
        self.with_worker(|worker| {
            if self.only_worker.is_some() && !self.cuts() && ledger.is_idle() {
                worker.clock.after_idle();
            }
            ledger.free_sets.extend(worker.spare.take());
            ledger.start(index, |work| worker.clock.stopped(|| work.new_working_set()))
        })
    }

    /// Does up to `step` operations of the `job` of this `index`, and gives the time.
    fn step(&self, index: usize, job: &mut Started, step: u64) -> Nanos {
        let (operations, address) = (job.operations_left.min(step), job.working_set.address());
        self.with_worker(|worker| {
            match self.only_worker {
                Some(_) => worker.clock.after_executor(),
                None => worker.clock.after_unknown(),
            }
            let streak = if worker.streak.0 == address { worker.streak.1 } else { 0 };
            job.working_set.run(operations, streak, self.plan.speed, &mut worker.clock);
            job.operations_left -= operations;
            worker.streak = (address, streak + operations);
            worker.operations_done += operations;
            worker.switches += u64::from(worker.running.is_some_and(|other| other != index));
            worker.running = (job.operations_left > 0).then_some(index);
            self.now(worker)
        })
    }

    /// Writes this thread's work and `entry` to the ledger, and sees to the arrivals that are due.
    fn settle(self: &Arc<Self>, skips_idle_time: bool, entry: impl FnOnce(&mut Ledger)) {
        let mut books = self.books.lock();
        let (ledger, gaps) = &mut *books;
        let mut now = self.with_worker(|worker| {
            ledger.operations_done += std::mem::take(&mut worker.operations_done);
            ledger.switches += std::mem::take(&mut worker.switches);
            worker.clock.move_gaps_to(gaps);
            self.now(worker)
        });
        entry(ledger);
        if let Some(next) = ledger.next_arrival().filter(|_| skips_idle_time && ledger.is_idle()) {
            let skip = next - now - self.time_base.longest_idle();
            now += skip;
            self.skipped.fetch_add(skip.get(), Relaxed);
            self.generator.get().filter(|_| skip > Nanos::ZERO).inspect(|thread| thread.unpark());
        }
        let arrivals = ledger.take_arrivals(now);
        self.next_arrival.store(ledger.next_arrival().unwrap_or(Nanos::MAX).get(), Relaxed);
        self.is_overloaded.store(ledger.is_overloaded(), Relaxed);
        let spawns_arrivals = self.time_base == TimeBase::Server;
        if ledger.is_over() || (spawns_arrivals && ledger.is_idle()) {
            ledger.wake_root();
        }
        drop(books);
        for index in arrivals.filter(|_| spawns_arrivals) {
            self.send(Sent { index, delay: (now - self.plan.jobs[index].arrival).into() });
        }
    }

    fn send(self: &Arc<Self>, sent: Sent) {
        let job = Admitted { driver: Arc::clone(self), sent, started: None, is_over: false };
        self.clients.send(&self.runtime, sent.index, job.run());
    }

    /// Sends each job at its time, until the run is overloaded.
    fn generate(self: &Arc<Self>, has_spare_core: bool) {
        let pacer = Pacer::new(|| (self.wall.read() + self.skipped()).into(), has_spare_core);
        let pause = |sleep: Duration| {
            if !sleep.is_zero() {
                thread::park_timeout(sleep);
            }
            if self.is_overloaded.load(Relaxed) { Err(()) } else { Ok(()) }
        };
        for (index, job) in self.plan.jobs.iter().enumerate() {
            let Ok(delay) = pacer.wait_until(job.arrival.into(), pause) else { return };
            self.send(Sent { index, delay });
        }
    }
}

/// The root future of one run, whose jobs await after each step.
pub async fn drive(
    runtime: impl Runtime,
    plan: &Plan,
    work: &Work,
    time_base: TimeBase,
    placement: &Placement,
) -> Outcome {
    run(runtime, plan, work, time_base, true, placement).await
}

/// The root future of a run whose jobs never await, as if their work were a library's.
///
/// Such a job may have a thread of its own, so the run is in wall time even on one core.
pub async fn drive_opaque(
    runtime: impl Runtime,
    plan: &Plan,
    work: &Work,
    placement: &Placement,
) -> Outcome {
    let wall = WallClock::new();
    let mut outcome = run(runtime, plan, work, TimeBase::Wall, false, placement).await;
    // A thread cannot tell whether it lost the core to another job or to the host.
    outcome.gaps = Gaps { wall: wall.read(), ..Gaps::default() };
    outcome.measures.switches_per_job = f64::NAN;
    outcome
}

async fn run(
    runtime: impl Runtime,
    plan: &Plan,
    work: &Work,
    time_base: TimeBase,
    has_checkpoints: bool,
    placement: &Placement,
) -> Outcome {
    WORKER.set(Some(Worker::new(false)));
    let driver = Arc::new(Driver {
        runtime,
        plan: plan.clone(),
        clients: Clients::new(plan),
        time_base,
        has_checkpoints,
        generator: OnceLock::new(),
        skipped: AtomicU64::new(0),
        next_arrival: AtomicU64::new(0),
        is_overloaded: AtomicBool::new(false),
        books: Mutex::new((Ledger::new(plan, work), Gaps::default())),
        only_worker: (has_checkpoints && plan.cores == 1)
            .then(|| Mutex::new(Worker::new(time_base == TimeBase::Server))),
        wall: WallClock::new(),
    });
    let generator = (time_base == TimeBase::Wall).then(|| {
        let (own, placement) = (Arc::clone(&driver), placement.clone());
        let generator = thread::spawn(move || own.generate(placement.pin_generator()));
        driver.generator.get_or_init(|| generator.thread().clone());
        generator
    });
    poll_fn(|cx| {
        driver.books.lock().0.root = Some(cx.waker().clone());
        if driver.cuts() {
            driver.with_worker(|only| only.clock.after_executor());
        }
        driver.settle(true, |_| ());
        if driver.books.lock().0.is_over() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    if let Some(generator) = generator {
        generator.thread().unpark();
        generator.join().expect("the generator does not panic");
    }
    let refused = driver.clients.refused();
    let (ledger, gaps) = &*driver.books.lock();
    ledger.outcome(*gaps, &refused)
}
