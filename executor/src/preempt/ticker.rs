//! What a carrier does when its timer's signal comes.
//!
//! 1. Each carrier has two one-shot timers that signal that thread alone. One is on the wall clock,
//!    and gives the ticks. The other is on the thread's CPU clock, and is used while the poll is in a
//!    blocking call, so that the call is not interrupted again.
//! 2. On a thread that is not inside [`Ticker::run`], the handler does nothing.
//! 3. The handler parks the thread where it stands, by the protocol in `baton.rs`. It never unwinds
//!    and never switches stacks.
//!
//! All that `on_tick` reaches keeps to signal-safety(7). Beside the signal-safe functions of
//! `linux.rs`, it reads clocks and makes the `getrusage` system call. Its thread-locals need no
//! initialisation and have no destructor.

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, compiler_fence};
use std::time::Duration;

use quantime_policies::Nanos;

use super::baton::{Baton, Status};
use super::poller::Poller;
use super::sys::{self, DEFAULT_SIGNAL, Timer};
use crate::sync::{Scoped, is_critical};
use crate::sys::{context_switches, thread_cpu_time};

/// How soon to try again after a signal in a critical section. It doubles each time, so that the section
/// advances however slow signals are.
const RETRY: Duration = Duration::from_micros(20);
/// The CPU time after which a poll counts as back from a blocking call. The kernel checks it only
/// every few milliseconds.
const UNBLOCKED_AFTER: Duration = Duration::from_micros(100);
/// How often a parked carrier looks whether its worker has stopped, perhaps for a lock that it
/// holds. After the first few looks it does so less often, since many may be parked.
const LOOK_EVERY: Duration = Duration::from_millis(4);
const QUICK_LOOKS: u32 = 4;
const LATER_LOOK_EVERY: Duration = Duration::from_millis(16);
/// After this many looks it runs for a tick in any case, since a thread that spins does not stop.
const MOST_LOOKS: u32 = 9;

thread_local! {
    static TICKER: Scoped<Ticker> = const { Scoped::new() };
}

/// Installs the handler of `signal`, or of the default one.
pub(crate) fn install_handler(signal: Option<i32>) -> io::Result<()> {
    sys::install(signal.unwrap_or(DEFAULT_SIGNAL), on_tick)
}

fn on_tick() {
    Scoped::with(&TICKER, |ticker| ticker.map(Ticker::tick));
}

/// What a carrier's thread has used, as of its last tick. Each figure is in nanoseconds.
#[derive(Default)]
pub(super) struct Usage {
    pub(super) cpu: AtomicU64,
    /// The CPU time that it last spent on parking and waking up.
    pub(super) parking: AtomicU64,
}

/// One carrier's timers, and what its handler remembers between signals.
///
/// The thread's own code touches the cells only while the handler cannot see them.
pub(super) struct Ticker {
    baton: Arc<Baton>,
    usage: Arc<Usage>,
    wall_timer: Timer,
    cpu_timer: Timer,
    /// The thread's CPU time and its count of voluntary switches, when the wall timer was set.
    at_last_tick: Cell<(Duration, u64)>,
    /// The worker's CPU time, if that had stopped at the last look.
    stopped_at: Cell<Option<Option<Duration>>>,
    retry: Cell<Duration>,
    /// Whether the thread is inside [`leave_core`].
    has_left: AtomicBool,
}

fn cpu_and_sleeps() -> (Duration, u64) {
    (thread_cpu_time().unwrap_or_default(), context_switches().unwrap_or_default().voluntary)
}

impl Ticker {
    /// For the calling thread.
    pub(super) fn new(
        baton: Arc<Baton>,
        usage: Arc<Usage>,
        signal: Option<i32>,
    ) -> io::Result<Self> {
        install_handler(signal)?;
        // The first use of a thread-local may allocate in a shared library, so it is not left to the handler.
        std::hint::black_box(is_critical());
        let signal = signal.unwrap_or(DEFAULT_SIGNAL);
        Ok(Self {
            baton,
            usage,
            wall_timer: Timer::on_wall_clock(signal)?,
            cpu_timer: Timer::on_cpu_clock(signal)?,
            at_last_tick: Cell::default(),
            stopped_at: Cell::new(None),
            retry: Cell::new(RETRY),
            has_left: AtomicBool::new(false),
        })
    }

    /// Runs `poll` in slices.
    pub(super) fn run<R>(&self, poll: impl FnOnce() -> R) -> R {
        self.stopped_at.set(None);
        self.at_last_tick.set(cpu_and_sleeps());
        compiler_fence(SeqCst);
        let result = TICKER.with(|ticker| {
            ticker.set(self, || {
                self.wall_timer.set(self.baton.tick());
                poll()
            })
        });
        compiler_fence(SeqCst);
        self.wall_timer.set(Duration::ZERO);
        if self.baton.status() != Status::Running {
            self.cpu_timer.set(Duration::ZERO);
        }
        result
    }

    fn tick(&self) {
        if self.baton.is_released() || self.has_left.load(SeqCst) {
            return;
        }
        if is_critical() {
            let retry = self.retry.get();
            self.retry.set((2 * retry).min(LOOK_EVERY));
            return self.wall_timer.set(retry);
        }
        self.retry.set(RETRY);
        let (cpu_before, sleeps_before) = self.at_last_tick.get();
        let (cpu, sleeps) = cpu_and_sleeps();
        self.usage.cpu.store(Nanos::from(cpu).get(), Relaxed);
        if sleeps > sleeps_before && cpu.saturating_sub(cpu_before) < UNBLOCKED_AFTER {
            self.baton.block();
            return self.cpu_timer.set(UNBLOCKED_AFTER);
        }
        if self.baton.may_go_on() {
            self.at_last_tick.set((cpu, sleeps));
        } else {
            self.park();
            // The worker may have given the baton and taken it back before this thread woke.
            while self.baton.status() == Status::Revoked && !self.baton.is_released() {
                self.park();
            }
            self.at_last_tick.set(cpu_and_sleeps());
            let parking = self.at_last_tick.get().0.saturating_sub(cpu);
            self.usage.parking.store(Nanos::from(parking).get(), Relaxed);
        }
        self.wall_timer.set(self.baton.tick());
    }

    fn park(&self) {
        let (mut looks, mut last) = (0, self.stopped_at.take());
        self.baton.park(|| {
            // The first look is at once, and finds the worker stopped only if it was so before this tick.
            let time = self.baton.poller().and_then(Poller::worker_cpu_time);
            if last.replace(time) == Some(time) {
                self.stopped_at.set(last);
                return None;
            }
            looks += 1;
            let period = if looks > QUICK_LOOKS { LATER_LOOK_EVERY } else { LOOK_EVERY };
            (looks <= MOST_LOOKS).then(|| aligned(period, self.baton.now()))
        });
    }
}

/// About `period`, but ending on a multiple of `LOOK_EVERY`, so that one interrupt serves every parked carrier.
fn aligned(period: Duration, now: Duration) -> Duration {
    let past = (now + LOOK_EVERY / 4).as_nanos() % LOOK_EVERY.as_nanos();
    period + LOOK_EVERY / 4 - Duration::from_nanos(past as u64)
}

/// On a carrier, runs `body` without the core and without signals. Elsewhere it just runs it.
pub(crate) fn leave_core<R>(body: impl FnOnce() -> R) -> R {
    struct Return<'a>(&'a Ticker);

    impl Drop for Return<'_> {
        fn drop(&mut self) {
            self.0.has_left.store(false, SeqCst);
            self.0.wall_timer.set(self.0.baton.tick());
        }
    }

    Scoped::with(&TICKER, |ticker| {
        let outermost = ticker.filter(|ticker| !ticker.has_left.swap(true, SeqCst));
        let _return = outermost.map(|ticker| {
            ticker.wall_timer.set(Duration::ZERO);
            ticker.cpu_timer.set(Duration::ZERO);
            ticker.baton.block();
            Return(ticker)
        });
        body()
    })
}
