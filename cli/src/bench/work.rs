//! Real CPU work, as a count of operations.
//!
//! Spinning would hide the cache misses that switching causes. A job with no working set has none,
//! so it does spin if its clock cannot correct for the core's speed. The load then holds when the host slows.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use super::drift::multiply;
use super::server_clock::ServerClock;

/// The work between two await points.
pub const STEP: Duration = Duration::from_micros(5);
/// The most operations between two clock reads. Even if each load goes out to memory, they
/// end before the server clock would take them for a gap.
const LOADS_PER_PIECE: u64 = 256;
const MULTIPLIES_PER_PIECE: u64 = 4096;

/// A working set is warm once it has been walked this often with no other between.
const LAPS_TO_WARM: u64 = 4;

/// One cache line, which holds the index of the next to visit.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line(u32);

/// What an operation is: a load from a working set, or with none a multiplication.
#[derive(Clone)]
pub struct Work {
    /// One cycle through all the lines, in an order that no prefetcher can guess.
    template: Arc<[Line]>,
}

/// The private state of one job at a time.
pub struct WorkingSet {
    lines: Box<[Line]>,
    /// Each operation needs the result of the one before.
    cursor: u64,
}

impl Work {
    pub fn new(working_set_bytes: usize) -> Self {
        let mut order: Vec<u32> =
            (0..working_set_bytes.div_ceil(size_of::<Line>()) as u32).collect();
        order.shuffle(&mut Pcg64Mcg::seed_from_u64(0));
        let mut lines = vec![Line(0); order.len()];
        for (&from, &to) in order.iter().zip(order.iter().cycle().skip(1)) {
            lines[from as usize] = Line(to);
        }
        Self { template: lines.into() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.template)
    }

    pub fn new_working_set(&self) -> WorkingSet {
        WorkingSet { lines: Box::from(&*self.template), cursor: 0 }
    }
}

impl WorkingSet {
    /// Does that many operations.
    #[inline]
    pub fn walk(&mut self, operations: u64) {
        let cursor = black_box(self.cursor);
        self.cursor = black_box(if self.lines.is_empty() {
            multiply(cursor, operations)
        } else {
            (0..operations).fold(cursor, |line, _| self.lines[line as usize].0.into())
        });
    }

    /// Tells it from the others.
    pub fn address(&self) -> usize {
        self.lines.as_ptr().addr()
    }

    /// Does that many operations, and tells `clock` as each piece of them ends.
    ///
    /// `streak` is how many it has done since another working set was used.
    #[inline(never)]
    pub fn run(&mut self, mut operations: u64, streak: u64, speed: Speed, clock: &mut ServerClock) {
        if self.lines.is_empty() && !clock.cuts() {
            return clock.spin(speed.time(operations).into());
        }
        let is_warm = !self.lines.is_empty() && streak >= LAPS_TO_WARM * self.lines.len() as u64;
        while operations > 0 {
            let piece = operations.min(if self.lines.is_empty() {
                MULTIPLIES_PER_PIECE
            } else {
                LOADS_PER_PIECE
            });
            self.walk(piece);
            if is_warm {
                clock.after_warm_work(speed.time(piece));
            } else {
                clock.after_work(|| speed.time(piece));
            }
            operations -= piece;
        }
    }
}

/// How fast one job runs alone, with its working set warm.
#[derive(Clone, Copy)]
pub struct Speed {
    pub operations_per_second: f64,
}

impl Speed {
    pub fn measure(work: &Work) -> Self {
        let (mut working_set, mut clock) = (work.new_working_set(), ServerClock::new(true));
        let mut speed = Self { operations_per_second: 1e8 };
        working_set.run(work.template.len() as u64, 0, speed, &mut clock);
        // The first two find the length of a step. The last is a mean, so short interrupts count.
        for sample in [1, 1, 100].map(Duration::from_millis) {
            // In steps, as a job does, so that the clock reads count as part of the work.
            let (start, step, mut operations) = (clock.now(), speed.operations(STEP).max(1), 0);
            while clock.now() - start < sample.into() {
                clock.after_executor();
                working_set.run(step, 0, speed, &mut clock);
                operations += step;
            }
            speed.operations_per_second = operations as f64 / (clock.now() - start).seconds();
        }
        speed
    }

    pub fn operations(self, span: Duration) -> u64 {
        (span.as_secs_f64() * self.operations_per_second).round() as u64
    }

    pub fn time(self, operations: u64) -> Duration {
        Duration::from_secs_f64(operations as f64 / self.operations_per_second)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_walk_visits_every_line_before_it_repeats() {
        let work = Work::new(64 * 1000 - 1);
        let (mut set, mut clock) = (work.new_working_set(), ServerClock::new(true));
        let mut visited: Vec<u64> = Vec::new();
        for _ in 0..1000 {
            set.run(1, 0, Speed { operations_per_second: 1e9 }, &mut clock);
            visited.push(set.cursor);
        }
        visited.sort_unstable();
        assert!(visited.into_iter().eq(0..1000));
    }
}
