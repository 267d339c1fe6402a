//! Server time: a clock that stops while the thread is off the CPU, and corrects for drift in the core's speed.
//!
//! A long gap between two reads is cut out if it cannot be the executor's
//! doing. That is so if only our own work ran between the reads. If executor
//! code ran, only as much is cut as the thread's CPU clock shows to be lost.

use std::iter::Sum;
use std::ops::AddAssign;
use std::time::Duration;

use quantime::calibrate::thread_cpu_time;
use quantime_policies::Nanos;

use super::drift::Drift;

/// Longer than any piece of work, and than an ordinary interrupt.
const GAP: Nanos = Nanos::from_micros(60);
/// A look at the CPU clock finds the time lost since the last, so that must be recent.
const AUDIT_EVERY: Nanos = Nanos::from_micros(1_000);
/// While a thread spins on the clock, a longer span between two reads was an interruption.
const LONGEST_READ: Nanos = Nanos::from_micros(2);

/// Where wall time went.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Gaps {
    pub wall: Nanos,
    /// In gaps that were not the executor's. Server time leaves this out.
    pub lost: Nanos,
    /// The part of `lost` that the CPU clock also saw. A hypervisor can hide the rest.
    pub confirmed: Nanos,
    /// In gaps in executor code that the CPU clock did not excuse. They are never left out.
    pub stalled: Nanos,
}

impl Gaps {
    /// Books a `gap` in which the CPU clock saw `off_cpu` lost, and gives the part that is lost.
    ///
    /// `work` is how long it should have taken, if no executor code ran in it.
    fn book(&mut self, gap: Nanos, off_cpu: Nanos, work: Option<Nanos>) -> Nanos {
        let lost = work.map_or(off_cpu.min(gap), |work| gap - work);
        self.lost += lost;
        self.confirmed += lost.min(off_cpu);
        if work.is_none() {
            self.stalled += gap - lost;
        }
        lost
    }
}

impl AddAssign for Gaps {
    fn add_assign(&mut self, other: Self) {
        self.wall += other.wall;
        self.lost += other.lost;
        self.confirmed += other.confirmed;
        self.stalled += other.stalled;
    }
}

impl Sum for Gaps {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        let mut sum = Self::default();
        all.for_each(|gaps| sum += gaps);
        sum
    }
}

/// Wall time since it was made. Threads that share one cannot drift apart.
pub struct WallClock {
    counter: quanta::Clock,
    origin: u64,
}

impl WallClock {
    pub fn new() -> Self {
        let counter = quanta::Clock::new();
        Self { origin: counter.raw(), counter }
    }

    pub fn read(&self) -> Nanos {
        Nanos::new(self.counter.delta_as_nanos(self.origin, self.counter.raw()))
    }
}

pub struct ServerClock {
    wall: WallClock,
    last: Nanos,
    /// If not, gaps are only counted, and this is a wall clock.
    cuts: bool,
    drift: Drift,
    now: Nanos,
    gaps: Gaps,
    /// The wall time since the last audit, and the CPU clock at it.
    audit: (Nanos, Option<Duration>),
}

impl ServerClock {
    pub fn new(cuts: bool) -> Self {
        let drift = Drift::new(&quanta::Clock::new());
        let audit = (Nanos::ZERO, thread_cpu_time());
        Self {
            wall: WallClock::new(),
            last: Nanos::ZERO,
            cuts,
            drift,
            now: Nanos::ZERO,
            gaps: Gaps::default(),
            audit,
        }
    }

    /// The time at the last read.
    pub fn now(&self) -> Nanos {
        self.now
    }

    pub fn cuts(&self) -> bool {
        self.cuts
    }

    /// Reads the clock after executor code has run.
    pub fn after_executor(&mut self) {
        self.read(|| None);
    }

    /// Reads the clock after nothing but work, which should have taken `expected`.
    pub fn after_work(&mut self, expected: impl FnOnce() -> Duration) {
        self.read(|| Some(expected().into()));
    }

    /// As `after_work`, for work on a warm cache, by which the clock measures the drift.
    pub fn after_warm_work(&mut self, expected: Duration) {
        let before = self.last;
        self.after_work(|| expected);
        if self.last - before <= GAP {
            self.drift.observe_warm(expected.into(), self.last - before);
        }
    }

    /// Reads the clock until the thread has had the core for this long.
    pub fn spin(&mut self, mut left: Nanos) {
        while left > Nanos::ZERO {
            let before = self.last;
            self.after_work(|| Duration::ZERO);
            left = left - (self.last - before).min(LONGEST_READ);
        }
    }

    /// Reads the clock after the thread may have slept, which is no gap.
    pub fn after_idle(&mut self) {
        let span = self.lap();
        self.now += span;
        self.count(span);
        self.off_cpu();
    }

    /// Reads the clock after a span that is not to be judged.
    pub fn after_unknown(&mut self) {
        self.lap();
    }

    /// Adds the gaps since the last call to `total`.
    pub fn move_gaps_to(&mut self, total: &mut Gaps) {
        *total += std::mem::take(&mut self.gaps);
    }

    /// Runs `chore`, which is the benchmark's own business, with server time stopped.
    pub fn stopped<T>(&mut self, chore: impl FnOnce() -> T) -> T {
        if !self.cuts {
            return chore();
        }
        self.after_executor();
        let output = chore();
        self.off_cpu();
        self.lap();
        output
    }

    fn count(&mut self, span: Nanos) {
        self.gaps.wall += span;
        self.audit.0 += span;
    }

    fn lap(&mut self) -> Nanos {
        let now = self.wall.read();
        now - std::mem::replace(&mut self.last, now)
    }

    fn read(&mut self, work: impl FnOnce() -> Option<Nanos>) {
        let mut span = self.lap();
        self.count(span);
        if span > GAP {
            let off_cpu = self.off_cpu();
            let lost = self.gaps.book(span, off_cpu, work());
            span = if self.cuts { span - lost } else { span };
        } else if self.audit.0 > AUDIT_EVERY {
            self.off_cpu();
            if self.cuts {
                self.drift.update(&self.wall.counter);
                let probing = self.lap();
                self.count(probing);
            }
        }
        self.now += if self.cuts { self.drift.corrected(span) } else { span };
    }

    /// The wall time since the last call that the thread did not spend on the CPU.
    fn off_cpu(&mut self) -> Nanos {
        let cpu = thread_cpu_time();
        let (wall, cpu_before) = std::mem::replace(&mut self.audit, (Nanos::ZERO, cpu));
        let used = cpu.zip(cpu_before).map(|(cpu, before)| cpu.saturating_sub(before));
        used.map_or(Nanos::ZERO, |used| wall - used.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_in_work_is_cut_but_a_stall_in_the_executor_is_kept() {
        let us = Nanos::from_micros;
        let mut gaps = Gaps::default();
        assert_eq!(gaps.book(us(1005), us(300), Some(us(5))), us(1000));
        assert_eq!(gaps.book(us(500), us(0), None), us(0));
        assert_eq!(gaps.book(us(500), us(400), None), us(400));
        assert_eq!(gaps.book(us(100), us(900), None), us(100));
        assert_eq!((gaps.lost, gaps.confirmed, gaps.stalled), (us(1500), us(800), us(600)));
    }

    #[test]
    fn time_off_the_core_is_no_work_to_a_thread_that_spins() {
        let mut clock = ServerClock::new(false);
        std::thread::sleep(Duration::from_millis(5));
        clock.spin(Nanos::from_micros(3_000));
        assert!(clock.now() >= Nanos::from_micros(8_000) - LONGEST_READ);
    }

    #[test]
    fn only_server_time_stops_while_the_thread_sleeps() {
        for cuts in [true, false] {
            let mut clock = ServerClock::new(cuts);
            std::thread::sleep(Duration::from_millis(20));
            clock.after_work(|| Duration::ZERO);
            assert!(clock.gaps.lost > Nanos::from_micros(19_000));
            assert_eq!(clock.now(), if cuts { Nanos::ZERO } else { clock.gaps.wall });
        }
    }
}
