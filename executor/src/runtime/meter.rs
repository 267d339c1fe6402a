//! Measures each poll with one read of the fast clock.
//!
//! That clock also runs while the thread is off the CPU. The thread's CPU clock
//! does not, but is fifty times dearer, so it only audits polls that look long.

use std::cell::Cell;

use quantime_policies::Nanos;

use crate::time::{Clock, Reading};

/// A poll this long is audited, which costs it under half a percent.
const LONG_POLL: Nanos = Nanos::from_micros(150);
/// An audit finds the time lost since the last one, so that must be recent.
const AUDIT_EVERY: Nanos = Nanos::from_micros(1_000);

/// The time since the previous lap.
#[derive(Clone, Copy)]
pub(crate) struct Lap {
    pub(crate) wall: Nanos,
    pub(crate) cpu: Nanos,
}

pub(super) struct Meter {
    last: Cell<Reading>,
    /// The sum of all laps, which unlike the clock never steps back.
    now: Cell<Nanos>,
    audited_at: Cell<Nanos>,
    audited_cpu: Cell<Option<Nanos>>,
    /// The time since the last audit for which the thread may have slept by choice.
    excused: Cell<Nanos>,
}

impl Meter {
    pub(super) fn new(clock: &Clock, origin: Reading) -> Self {
        Self {
            last: Cell::new(origin),
            now: Cell::default(),
            audited_at: Cell::default(),
            audited_cpu: Cell::new(clock.cpu_time()),
            excused: Cell::default(),
        }
    }

    /// The time at the last lap.
    #[inline]
    pub(super) fn now(&self) -> Nanos {
        self.now.get()
    }

    /// The time at `reading`, which may come before or after the last lap.
    #[inline]
    pub(super) fn time_of(&self, reading: Reading) -> Nanos {
        self.now() + reading.since(self.last.get()) - self.last.get().since(reading)
    }

    /// Whether `reading` is at least `span` after the last lap.
    #[inline]
    pub(super) fn has_run(&self, reading: Reading, span: Nanos) -> bool {
        reading.is_past(self.last.get(), span)
    }

    #[inline]
    pub(super) fn lap(&self, clock: &Clock) -> Lap {
        let wall = self.advance(clock);
        if wall >= LONG_POLL || self.now() - self.audited_at.get() >= AUDIT_EVERY {
            return self.audit(clock, wall);
        }
        Lap { wall, cpu: wall }
    }

    /// The lap so far, without ending it.
    pub(super) fn peek(&self, clock: &Clock) -> Lap {
        let wall = clock.read().since(self.last.get());
        let cpu_now = if wall >= LONG_POLL { clock.cpu_time() } else { None };
        self.less_lost_time(wall, self.now() + wall, cpu_now)
    }

    /// Runs `sleep`, whose time is nobody's.
    pub(super) fn skip(&self, clock: &Clock, sleep: impl FnOnce()) {
        // Sleeping uses next to no CPU, and reading this first keeps it off the wake-up path.
        self.audited_cpu.set(clock.cpu_time());
        sleep();
        self.advance(clock);
        self.note_audit();
    }

    /// Ends a lap in which another runtime had the thread, and may have slept. Gives its length.
    #[cfg(feature = "tokio")]
    pub(super) fn excuse(&self, clock: &Clock) -> Nanos {
        let wall = self.advance(clock);
        if wall >= LONG_POLL {
            self.skip(clock, || ());
        } else {
            self.excused.set(self.excused.get() + wall);
        }
        wall
    }

    fn note_audit(&self) {
        self.audited_at.set(self.now());
        self.excused.set(Nanos::ZERO);
    }

    #[inline]
    fn advance(&self, clock: &Clock) -> Nanos {
        let reading = clock.read();
        let wall = reading.since(self.last.replace(reading));
        self.now.set(self.now() + wall);
        wall
    }

    #[cold]
    fn audit(&self, clock: &Clock, wall: Nanos) -> Lap {
        let cpu_now = clock.cpu_time();
        let lap = self.less_lost_time(wall, self.now(), cpu_now.filter(|_| wall >= LONG_POLL));
        // The audit's own time is not the next job's.
        self.advance(clock);
        self.note_audit();
        self.audited_cpu.set(cpu_now);
        lap
    }

    fn less_lost_time(&self, wall: Nanos, now: Nanos, cpu_now: Option<Nanos>) -> Lap {
        let used = cpu_now.zip(self.audited_cpu.get()).map(|(cpu_now, before)| cpu_now - before);
        let span = now - self.audited_at.get() - self.excused.get();
        let lost = used.map_or(Nanos::ZERO, |used| span - used);
        Lap { wall, cpu: wall - lost }
    }
}
