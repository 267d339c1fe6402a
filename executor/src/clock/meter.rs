//! Measures each poll with one read of the fast clock.
//!
//! That clock also runs while the thread is off the CPU. The thread's CPU clock does not, but is
//! fifty times dearer, so it only audits polls that look long. An audit that finds time off the
//! CPU asks the system why. If the poll blocked, the job held the core and is charged. If the
//! system took the CPU away, nobody is.

use std::cell::Cell;

use quantime_policies::Nanos;

use super::source::{Clock, Reading};
use crate::sys::ContextSwitches;

/// A poll this long is audited, which costs it about half a percent.
pub(crate) const LONG_POLL: Nanos = Nanos::from_micros(150);
/// An audit finds the time lost since the last one, so that must be recent.
const AUDIT_EVERY: Nanos = Nanos::from_micros(1_000);

/// The time since the previous lap.
#[derive(Clone, Copy)]
pub(crate) struct Lap {
    pub(crate) wall: Nanos,
    /// What the policy is told: the CPU time, and the time in blocking calls.
    pub(crate) charged: Nanos,
    /// The time in blocking calls. It is zero unless the lap is long enough to audit.
    pub(crate) blocked: Nanos,
}

impl Lap {
    #[inline]
    fn unaudited(wall: Nanos) -> Self {
        Self { wall, charged: wall, blocked: Nanos::ZERO }
    }

    #[inline]
    pub(crate) fn cpu(self) -> Nanos {
        self.charged - self.blocked
    }
}

/// What the system has counted for this thread.
#[derive(Clone, Copy, Default)]
struct Counts {
    cpu: Option<Nanos>,
    switches: ContextSwitches,
    /// As of the last involuntary switch, since it is dear to read.
    run_queue_wait: Option<Nanos>,
}

impl Counts {
    /// After a loan of the core the wait is not read, since carriers preempt their worker all the time.
    fn refreshed(self, clock: &Clock, has_lent: bool) -> Self {
        let switches = clock.context_switches().unwrap_or_default();
        let was_preempted = switches.involuntary != self.switches.involuntary;
        let run_queue_wait = match (was_preempted, has_lent) {
            (false, _) => self.run_queue_wait,
            (true, false) => clock.run_queue_wait(),
            (true, true) => None,
        };
        Self { cpu: clock.cpu_time(), switches, run_queue_wait }
    }

    /// The time for which the system kept the thread waiting since `before`.
    fn preempted_since(self, before: Self) -> Nanos {
        if self.switches.involuntary == before.switches.involuntary {
            return Nanos::ZERO;
        }
        // Without the figure, no time can safely be put down to the job.
        self.run_queue_wait
            .map_or(Nanos::MAX, |wait| wait - before.run_queue_wait.unwrap_or_default())
    }
}

/// One worker's view of time.
pub(crate) struct Meter {
    clock: Clock,
    last: Cell<Reading>,
    /// The sum of all laps, which unlike the clock never steps back.
    now: Cell<Nanos>,
    /// `AUDIT_EVERY` after the last audit.
    audit_due: Cell<Nanos>,
    audited: Cell<Counts>,
    /// The time since the last audit for which the run loop may have slept.
    excused: Cell<Nanos>,
    /// How often it may have slept since then. Those voluntary switches are no job's.
    sleeps: Cell<u64>,
    /// The CPU time that carriers have used since the last audit, if any has had the core.
    lent_cpu: Cell<Option<Nanos>>,
}

impl Meter {
    pub(crate) fn new(clock: Clock, origin: Reading) -> Self {
        Self {
            clock,
            last: Cell::new(origin),
            now: Cell::default(),
            audit_due: Cell::new(AUDIT_EVERY),
            audited: Cell::default(),
            excused: Cell::default(),
            sleeps: Cell::default(),
            lent_cpu: Cell::default(),
        }
    }

    #[inline]
    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    /// The time at the last lap.
    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.now.get()
    }

    /// The time at `reading`, which may come before or after the last lap.
    #[inline]
    pub(crate) fn time_of(&self, reading: Reading) -> Nanos {
        self.now() + reading.since(self.last.get()) - self.last.get().since(reading)
    }

    /// Whether at least `span` has passed since the last lap.
    #[inline]
    pub(crate) fn has_run(&self, span: Nanos) -> bool {
        self.clock.read().is_past(self.last.get(), span)
    }

    /// Ends the current lap, and starts the next.
    #[inline]
    pub(crate) fn lap(&self) -> Lap {
        let wall = self.advance();
        let is_due = wall >= LONG_POLL || self.now() >= self.audit_due.get();
        let (charged, blocked) = if is_due { self.audit(wall) } else { (wall, Nanos::ZERO) };
        Lap { wall, charged, blocked }
    }

    /// The lap so far, without ending it.
    pub(crate) fn peek(&self) -> Lap {
        let wall = self.clock.read().since(self.last.get());
        if wall < LONG_POLL {
            return Lap::unaudited(wall);
        }
        self.split(wall, self.now() + wall, self.read_counts())
    }

    /// Notes that this thread slept in the current lap while another used `cpu` on its behalf. Gives
    /// the part that does not fit in the lap, because it was used earlier, without the core.
    pub(crate) fn lent(&self, cpu: Nanos) -> Nanos {
        let seen = cpu.min(self.clock.read().since(self.last.get()));
        self.lent_cpu.set(Some(self.lent_cpu.get().unwrap_or_default() + seen));
        cpu - seen
    }

    /// Ends a lap whose time is nobody's.
    pub(crate) fn skip(&self) {
        self.restart(self.read_counts());
    }

    /// Runs `sleep`, whose time is nobody's.
    pub(crate) fn sleep(&self, sleep: impl FnOnce()) {
        // Sleeping uses next to no CPU, and reading these first keeps them off the wake-up path.
        let counts = self.read_counts();
        sleep();
        self.restart(counts);
        self.count_sleep();
    }

    /// Ends a lap in which another runtime had the thread, and gives its length.
    #[cfg(feature = "tokio")]
    pub(crate) fn excuse(&self, may_have_slept: bool) -> Nanos {
        let wall = self.advance();
        if wall >= LONG_POLL {
            self.skip();
        } else {
            self.excused.set(self.excused.get() + wall);
            if may_have_slept {
                self.count_sleep();
            }
        }
        wall
    }

    fn read_counts(&self) -> Counts {
        self.audited.get().refreshed(&self.clock, self.lent_cpu.get().is_some())
    }

    /// An injected clock does not see the thread's real sleeps.
    fn count_sleep(&self) {
        self.sleeps.set(self.sleeps.get() + u64::from(matches!(self.clock, Clock::Real { .. })));
    }

    /// Makes `counts` and this moment the start of the next audit.
    fn restart(&self, counts: Counts) {
        self.advance();
        self.audit_due.set(self.now() + AUDIT_EVERY);
        self.audited.set(counts);
        self.excused.set(Nanos::ZERO);
        self.sleeps.set(0);
        self.lent_cpu.set(None);
    }

    #[inline]
    fn advance(&self) -> Nanos {
        let reading = self.clock.read();
        let wall = reading.since(self.last.replace(reading));
        self.now.set(self.now() + wall);
        wall
    }

    /// Gives the lap's `charged` and `blocked`. A pair comes back in registers, whereas a whole `Lap`
    /// would go through memory on every poll, which costs a switch a fifth more.
    #[cold]
    fn audit(&self, wall: Nanos) -> (Nanos, Nanos) {
        let counts = self.read_counts();
        let lap = if wall < LONG_POLL {
            Lap::unaudited(wall)
        } else {
            self.split(wall, self.now(), counts)
        };
        // The audit's own time is not the next job's.
        self.restart(counts);
        (lap.charged, lap.blocked)
    }

    /// Divides a lap of length `wall` that ends `now`, by what the system has counted.
    fn split(&self, wall: Nanos, now: Nanos, counts: Counts) -> Lap {
        let before = self.audited.get();
        let lent = self.lent_cpu.get();
        let used =
            counts.cpu.zip(before.cpu).map(|(cpu, before)| cpu - before + lent.unwrap_or_default());
        let span = now + AUDIT_EVERY - self.audit_due.get() - self.excused.get();
        let off_cpu = used.map_or(Nanos::ZERO, |used| span - used).min(wall);
        let has_blocked = lent.is_none()
            && counts.switches.voluntary > before.switches.voluntary + self.sleeps.get();
        let blocked =
            if has_blocked { off_cpu - counts.preempted_since(before) } else { Nanos::ZERO };
        Lap { wall, charged: wall - off_cpu + blocked, blocked }
    }
}
