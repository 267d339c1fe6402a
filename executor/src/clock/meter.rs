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
/// For this long after a poll has blocked, audits also ask how long the thread has waited for a CPU.
const BLOCKS_RECUR: Nanos = Nanos::from_micros(1_000_000);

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

/// What the system has counted for the thread that holds the core.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    cpu: Option<Nanos>,
    switches: Option<ContextSwitches>,
    /// It is dear to read, so it is known only while polls have lately blocked.
    run_queue_wait: Option<Nanos>,
}

impl Counts {
    /// Those of another thread, of which only the CPU time can be read.
    pub(crate) fn of_other_thread(cpu: Option<Nanos>) -> Self {
        Self { cpu, ..Self::default() }
    }

    /// The part of the time `off_cpu` since `before` for which the thread was in blocking calls.
    fn blocked_since(self, before: Self, sleeps: u64, off_cpu: Nanos) -> Option<Nanos> {
        let (now, then) = self.switches.zip(before.switches)?;
        let waited = self.run_queue_wait.zip(before.run_queue_wait).map(|(now, then)| now - then);
        (now.voluntary > then.voluntary + sleeps).then(|| off_cpu - waited.unwrap_or_default())
    }
}

/// One core's view of time.
pub(crate) struct Meter {
    clock: Clock,
    last: Cell<Reading>,
    /// The sum of all laps, which unlike the clock never steps back.
    now: Cell<Nanos>,
    /// `AUDIT_EVERY` after the last audit.
    audit_due: Cell<Nanos>,
    audited: Cell<Counts>,
    /// Whether the run loop may have slept since the last audit. That voluntary switch is no job's.
    has_slept: Cell<bool>,
    /// Until this time, a poll may well block.
    blocks_until: Cell<Nanos>,
}

impl Meter {
    pub(crate) fn new(clock: Clock, origin: Reading) -> Self {
        // An injected clock's figures cost nothing.
        let blocks_until = if let Clock::Manual(_) = clock { Nanos::MAX } else { Nanos::ZERO };
        Self {
            clock,
            last: Cell::new(origin),
            now: Cell::default(),
            audit_due: Cell::new(AUDIT_EVERY),
            audited: Cell::default(),
            has_slept: Cell::new(false),
            blocks_until: Cell::new(blocks_until),
        }
    }

    /// The reading of the last lap.
    #[inline]
    pub(crate) fn last(&self) -> Reading {
        self.last.get()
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

    /// The most CPU time that the audited thread can have used by the last lap.
    #[inline]
    pub(crate) fn most_cpu(&self) -> Nanos {
        let since_audit = self.now() + AUDIT_EVERY - self.audit_due.get();
        self.audited.get().cpu.map_or(Nanos::MAX, |cpu| cpu + since_audit)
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

    /// Ends a lap of the thread that had the core before the caller, whose CPU time is now `cpu`.
    pub(crate) fn lap_of_other_thread(&self, cpu: Option<Nanos>) -> Lap {
        let wall = self.advance();
        self.split(wall, self.now(), Counts::of_other_thread(cpu))
    }

    /// Ends a lap whose time is nobody's, and audits the calling thread from now on.
    pub(crate) fn skip(&self) {
        self.audited.take();
        self.restart(self.read_counts());
    }

    /// As `skip`, after a sleep. That uses next to no CPU, so the `counts` may be from before it,
    /// which keeps their system calls off the path of a wake.
    pub(crate) fn skip_sleep(&self, counts: Counts) {
        self.restart(counts);
        // An injected clock does not see the thread's real sleeps.
        self.has_slept.set(matches!(self.clock, Clock::Real { .. }));
    }

    pub(crate) fn read_counts(&self) -> Counts {
        let (before, switches) = (self.audited.get(), self.clock.context_switches());
        let preemptions = |switches: Option<ContextSwitches>| Some(switches?.involuntary);
        let is_known = preemptions(switches) == preemptions(before.switches);
        let read =
            || before.run_queue_wait.filter(|_| is_known).or_else(|| self.clock.run_queue_wait());
        let run_queue_wait = (self.now() < self.blocks_until.get()).then(read).flatten();
        Counts { cpu: self.clock.cpu_time(), switches, run_queue_wait }
    }

    /// Ends a lap whose time is nobody's, and makes `counts` the start of the next audit.
    pub(crate) fn restart(&self, counts: Counts) {
        self.advance();
        self.audit_due.set(self.now() + AUDIT_EVERY);
        self.audited.set(counts);
        self.has_slept.set(false);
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
        let used = counts.cpu.zip(before.cpu).map(|(cpu, before)| cpu - before);
        let span = now + AUDIT_EVERY - self.audit_due.get();
        let off_cpu = used.map_or(Nanos::ZERO, |used| span - used).min(wall);
        let blocked = counts.blocked_since(before, self.has_slept.get().into(), off_cpu);
        if blocked.is_some() {
            self.blocks_until.set(self.blocks_until.get().max(now + BLOCKS_RECUR));
        }
        let blocked = blocked.unwrap_or_default();
        Lap { wall, charged: wall - off_cpu + blocked, blocked }
    }
}
