//! A run on several cores, or on several threads.
//!
//! One clock cannot stop for one core, so time that the host takes is only counted. In server time,
//! spells in which every core idles are skipped, and running jobs spawn the arrivals.

use std::cell::RefCell;
use std::future::poll_fn;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::Poll;

use parking_lot::Mutex;
use quantime_policies::Nanos;

use super::clients::Clients;
use super::generator::Generator;
use super::ledger::{Ledger, Outcome, Started};
use super::placement::Placement;
use super::plan::Plan;
use super::runtime::Runtime;
use super::server_clock::{Gaps, ServerClock, WallClock};
use super::time_base::TimeBase;
use super::work::{STEP, Work, WorkingSet};

/// What a core has done since it last wrote to the ledger, which it does only when a job starts,
/// ends or arrives. A step then takes no lock.
struct Core {
    clock: ServerClock,
    operations_done: u64,
    switches: u64,
    /// The job that took the last step here, if it is unfinished.
    running: Option<usize>,
    /// Of the job that ended here last. An allocator would keep it for this thread.
    spare: Option<WorkingSet>,
}

thread_local! {
    static CORE: RefCell<Option<Core>> = const { RefCell::new(None) };
}

fn with_core<R>(body: impl FnOnce(&mut Core) -> R) -> R {
    let new = || {
        let clock = ServerClock::new(false);
        Core { clock, operations_done: 0, switches: 0, running: None, spare: None }
    };
    CORE.with_borrow_mut(|core| body(core.get_or_insert_with(new)))
}

struct Driver<R> {
    runtime: R,
    plan: Plan,
    clients: Clients,
    time_base: TimeBase,
    wall: WallClock,
    /// These three change only while the books are locked. Times are in nanoseconds.
    skipped: AtomicU64,
    next_arrival: AtomicU64,
    is_overloaded: AtomicBool,
    books: Mutex<(Ledger, Gaps)>,
}

/// A job from its spawn. It tells the ledger if it is dropped unfinished.
struct Admitted<R: Runtime> {
    driver: Arc<Driver<R>>,
    index: usize,
    started: Option<Started>,
    is_over: bool,
}

impl<R: Runtime> Drop for Admitted<R> {
    fn drop(&mut self) {
        if !self.is_over {
            let now = self.driver.now();
            self.driver.books.lock().0.abandon(self.index, self.started.take(), now);
        }
    }
}

impl<R: Runtime> Admitted<R> {
    async fn run(mut self) {
        let (driver, index) = (&self.driver, self.index);
        self.started = driver.start(index);
        let (step, mut steps) = (driver.plan.speed.operations(STEP).max(1), 0);
        while let Some(job) = self.started.as_mut().filter(|_| !driver.is_overloaded.load(Relaxed))
        {
            with_core(|core| {
                let operations = job.operations_left.min(step);
                core.clock.after_unknown();
                job.working_set.run(operations, 0, driver.plan.speed, &mut core.clock);
                job.operations_left -= operations;
                core.operations_done += operations;
                core.switches += u64::from(core.running.is_some_and(|other| other != index));
                core.running = (job.operations_left > 0).then_some(index);
            });
            let now = driver.now();
            driver.clients.give_up(now);
            if let Some(job) = self.started.take_if(|job| job.operations_left == 0) {
                self.is_over = true;
                let spare = with_core(|core| core.spare.replace(job.working_set));
                return driver.settle(|ledger| {
                    ledger.free_sets.extend(spare);
                    ledger.finish(index, now);
                });
            }
            if now.get() >= driver.next_arrival.load(Relaxed) {
                driver.settle(|_| ());
            }
            steps += 1;
            driver.runtime.between_steps(steps).await;
        }
    }
}

impl<R: Runtime> Driver<R> {
    fn now(&self) -> Nanos {
        self.wall.read() + Nanos::new(self.skipped.load(Relaxed))
    }

    fn start(&self, index: usize) -> Option<Started> {
        let ledger = &mut self.books.lock().0;
        ledger.free_sets.extend(with_core(|core| core.spare.take()));
        ledger.start(index, Work::new_working_set)
    }

    /// Writes this core's work and `entry` to the ledger, and sees to the arrivals that are due.
    fn settle(self: &Arc<Self>, entry: impl FnOnce(&mut Ledger)) {
        let mut books = self.books.lock();
        let (ledger, gaps) = &mut *books;
        with_core(|core| {
            ledger.operations_done += std::mem::take(&mut core.operations_done);
            ledger.switches += std::mem::take(&mut core.switches);
            let Gaps { wall, lost, .. } = core.clock.take_gaps();
            gaps.wall += wall;
            gaps.lost += lost;
        });
        entry(ledger);
        let spawns_arrivals = self.time_base == TimeBase::Server;
        if let Some(next) = ledger.next_arrival().filter(|_| spawns_arrivals && ledger.is_idle()) {
            self.skipped.fetch_add((next - self.now()).get(), Relaxed);
        }
        let arrivals = ledger.take_arrivals(self.now());
        self.next_arrival.store(ledger.next_arrival().unwrap_or(Nanos::MAX).get(), Relaxed);
        self.is_overloaded.store(ledger.is_overloaded(), Relaxed);
        if ledger.is_over() || (spawns_arrivals && ledger.is_idle()) {
            ledger.wake_root();
        }
        drop(books);
        if spawns_arrivals {
            self.launch(arrivals);
        }
    }

    fn launch(self: &Arc<Self>, jobs: Range<usize>) {
        for index in jobs {
            let job = Admitted { driver: Arc::clone(self), index, started: None, is_over: false };
            self.clients.send(&self.runtime, index, job.run());
        }
    }
}

/// The root future of one run.
pub async fn drive(
    runtime: impl Runtime,
    plan: &Plan,
    work: &Work,
    time_base: TimeBase,
    placement: &Placement,
) -> Outcome {
    CORE.take();
    let driver = Arc::new(Driver {
        runtime,
        plan: plan.clone(),
        clients: Clients::new(plan),
        time_base,
        skipped: AtomicU64::new(0),
        next_arrival: AtomicU64::new(0),
        is_overloaded: AtomicBool::new(false),
        books: Mutex::new((Ledger::new(plan, work), Gaps::default())),
        wall: with_core(|core| core.clock.wall()).restarted(),
    });
    let generator = (time_base == TimeBase::Wall).then(|| {
        let driver = Arc::clone(&driver);
        Generator::start(plan, driver.wall.clone(), placement, move |jobs| driver.launch(jobs))
    });
    poll_fn(|cx| {
        driver.books.lock().0.root = Some(cx.waker().clone());
        driver.settle(|_| ());
        if driver.books.lock().0.is_over() { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    if let Some(generator) = generator {
        generator.stop();
    }
    let refused = driver.clients.refused();
    let (ledger, gaps) = &*driver.books.lock();
    ledger.outcome(*gaps, &refused)
}
