//! What an executor's threads share: the cores themselves, the spare helpers, and the monitors.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::io::{self, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quantime_policies::Nanos;

use super::deferred::Deferred;
use crate::clock::Clock;
use crate::core::{Core, Next};
use crate::guests::ShortPath;
use crate::message::Message;
use crate::monitor::Monitor;
use crate::pinning::spawn_thread;
use crate::raw_task::PolledTask;
use crate::seat::Seat;
use crate::shared::{Anchor, Shared};
use crate::sync::Inbox;
use crate::sync::baton::{Baton, CoreId, OwnBaton, State};
use crate::sys::StatusReader;
use crate::thread_config::ThreadConfig;

/// How often an executor that is ending looks at the polls that it has released.
const LOOK_EVERY: Duration = Duration::from_micros(500);
/// Polls that have all slept on a futex for this long are taken to wait for tokio's tasks to be dropped.
const STUCK_AFTER: Duration = Duration::from_secs(1);

/// What the builder was told about preemption.
#[derive(Clone, Copy)]
pub(crate) struct PreemptConfig {
    /// Whether every `Send` job can be preempted, and not only those of `spawn_sync`.
    pub(crate) is_on: bool,
    /// The most long polls that are started and not blocked, on each core.
    pub(crate) cap: usize,
    pub(crate) signal: Option<i32>,
    pub(crate) short_path: ShortPath,
}

impl Default for PreemptConfig {
    fn default() -> Self {
        Self { is_on: false, cap: 32, signal: None, short_path: ShortPath::default() }
    }
}

/// A core, and what one holder leaves for the next.
pub(super) struct Held {
    pub(super) core: Core,
    /// The poll that can be preempted, and its thread, while one is running.
    pub(super) open_poll: Cell<Option<(PolledTask, &'static Baton)>>,
    /// What the last holder picked and could not do itself.
    pub(super) handed: Cell<Option<Next>>,
    /// A helper that is kept for this core.
    pub(super) spare: Cell<Option<&'static Baton>>,
    /// When the core's idle thread will wake by itself.
    pub(super) wakes_at: Cell<Option<Instant>>,
    /// Until this time, that thread takes the CPU from any other as it wakes.
    pub(super) hurries_until: Cell<Nanos>,
}

pub(super) struct Place {
    held: Held,
    pub(super) seat: Arc<Seat>,
    inbox: Arc<Inbox<Message>>,
    pub(super) home: OwnBaton,
    /// Where its threads are pinned, if they are.
    pub(super) cpu: Option<usize>,
    pub(super) has_home: AtomicBool,
}

// SAFETY: `held` is reached only through `Place::held`, so by one thread at a time, and it is `Send`.
// The other fields are `Sync`.
unsafe impl Sync for Place where Held: Send {}

impl Place {
    /// # Safety
    ///
    /// The caller must own the core, as `sync/baton.rs` has it, whenever it uses the result.
    #[inline]
    pub(super) unsafe fn held(&self) -> &Held {
        &self.held
    }

    /// Whether a checkpoint of the running poll is to pause it.
    #[inline]
    pub(super) fn should_pause(&self) -> bool {
        self.inbox.is_pending() || self.seat.pass_checkpoint()
    }

    /// Moves a helper that was last on another core to this one's CPU, if the executor is pinned.
    pub(super) fn attract(&self, baton: &Baton) {
        if let Some(cpu) = self.cpu.filter(|_| baton.load().1 != self.seat.id) {
            baton.thread.pin_to(cpu);
        }
    }
}

pub(crate) struct Crew {
    pub(crate) shared: Arc<Shared>,
    _anchors: Vec<Anchor>,
    pub(super) places: Box<[Place]>,
    pub(super) config: PreemptConfig,
    threads: ThreadConfig,
    pub(super) deferred: Deferred,
    /// The last has the warmest stack.
    pub(super) spares: Mutex<Vec<&'static Baton>>,
    /// They last as long as the executor, since a child process can be tied to the thread that started it.
    helpers: Mutex<Vec<(OwnBaton, JoinHandle<()>)>>,
    monitors: Mutex<Vec<JoinHandle<()>>>,
}

impl Crew {
    /// Each core comes with the CPU that it is pinned to, if it is.
    pub(crate) fn new(
        shared: Arc<Shared>,
        cores: impl Iterator<Item = (Core, Option<usize>)>,
        config: PreemptConfig,
        threads: ThreadConfig,
    ) -> Self {
        let place = |((core, cpu), seat): ((Core, Option<usize>), &Arc<Seat>)| {
            let (open_poll, handed, spare, wakes_at, hurries_until) = Default::default();
            let inbox = Arc::clone(shared.inboxes.of(core.index()));
            let held = Held { core, open_poll, handed, spare, wakes_at, hurries_until };
            Place {
                held,
                seat: Arc::clone(seat),
                inbox,
                home: OwnBaton::new(),
                cpu,
                has_home: false.into(),
            }
        };
        let places = cores.zip(&shared.seats).map(place).collect();
        let (deferred, spares, helpers, monitors) = Default::default();
        let _anchors = shared.make_anchors();
        Self { shared, _anchors, places, config, threads, deferred, spares, helpers, monitors }
    }

    #[inline]
    pub(super) fn index_of(&self, core: CoreId) -> usize {
        core.index_from(self.places[0].seat.id)
    }

    /// An injected clock is the time of one thread, and has no timer to preempt with.
    pub(super) fn can_preempt(&self) -> bool {
        matches!(self.shared.clock, Clock::Real { .. })
    }

    /// Starts the monitor of each core, unless it has one.
    pub(crate) fn start_monitors(&self) -> io::Result<()> {
        let mut monitors = self.monitors.lock();
        for index in (monitors.len()..self.places.len()).filter(|_| self.can_preempt()) {
            self.places[index].seat.alarm.open()?;
            let monitor = Monitor::new(Arc::clone(&self.shared), index);
            monitors.push(spawn_thread("quantime-monitor", || monitor.run())?);
        }
        Ok(())
    }

    /// Starts a spare helper for the core at `place`. Its thread runs `main`, which is to call the hooks.
    pub(super) fn start_helper(
        self: &Arc<Self>,
        place: &Place,
        main: fn(&Arc<Self>, &'static Baton, &ThreadConfig),
    ) -> Option<&'static Baton> {
        let (crew, own) = (Arc::clone(self), OwnBaton::new());
        let baton = own.get();
        baton.set(State::Spare, place.seat.id);
        let started = self.start_monitors().and_then(|()| {
            self.threads.spawn("quantime-helper", move |threads| main(&crew, baton, threads))
        });
        static WARNED: Once = Once::new();
        let effect = "so a poll runs that cannot be preempted";
        let thread =
            started.inspect_err(|error| warn(&WARNED, "start a thread", error, effect)).ok()?;
        self.helpers.lock().push((own, thread));
        self.shared.helpers.fetch_add(1, Relaxed);
        Some(baton)
    }

    /// Waits for the polls that the cores' teardown has released, and then ends every thread but the home
    /// ones. It calls `end_tokio` once those polls are over, or seem to be waiting for it.
    pub(crate) fn end(&self, end_tokio: impl FnOnce()) {
        let is_awaited = |baton: &Baton| !baton.is_endless.load(Relaxed);
        let is_released = |baton: &&Baton| baton.state() == State::Released && is_awaited(baton);
        let released = || self.shared.batons().filter(is_released);
        let mut reader = StatusReader::default();
        let mut is_stuck = |baton: &Baton| {
            let status = reader.read(&baton.thread);
            status.is_none_or(|status| !status.is_runnable && baton.thread.may_wait_for_lock())
        };
        let (mut end_tokio, mut progress_at) = (Some(end_tokio), Instant::now());
        while released().next().is_some() {
            if !released().all(&mut is_stuck) {
                progress_at = Instant::now();
            }
            if let Some(end) = end_tokio.take_if(|_| progress_at.elapsed() > STUCK_AFTER) {
                end();
            }
            std::thread::sleep(LOOK_EVERY);
        }
        self.shared.guests.get().inspect(|guests| guests.close());
        let helpers = std::mem::take(&mut *self.helpers.lock());
        for (baton, thread) in helpers {
            baton.get().pass(State::Released, self.places[0].seat.id);
            if is_awaited(baton.get()) {
                // A panic of a hook has been reported already.
                let _ = thread.join();
            } else {
                // Its thread goes on using it.
                std::mem::forget(baton);
            }
        }
        self.shared.end();
        self.monitors.lock().drain(..).for_each(|thread| _ = thread.join());
        if let Some(end) = end_tokio {
            end();
        }
    }
}

/// Says on standard error, `once`, what the system has refused.
pub(super) fn warn(once: &Once, action: &str, error: &io::Error, effect: &str) {
    once.call_once(|| _ = writeln!(io::stderr(), "quantime: cannot {action} ({error}), {effect}"));
}
