//! The work of all other jobs that gets in the way of a job, as a function of its worst future rank.

use quantime_policies::Rank;

use super::kind::{Kind, Work};
use super::piece::{Bound, leading_part, mix, progress};

/// Every bound is worked out if that takes no more visits to pieces than this.
const VISITS: f64 = 5e7;

pub(super) struct Interference<'a> {
    kinds: Vec<&'a Kind>,
    /// Every rank that is some job's worst so far, rising. Between two, the load is a line.
    knots: Vec<Rank>,
    /// Two for each knot: without it, and with it.
    work: Vec<Work>,
    /// For each knot and part of a rank, the integral of `stretch` along that part, up to the knot.
    integrals: Vec<[f64; Rank::PARTS]>,
}

/// The mean of 1/(1 − load), as the load goes in a line `from` one value `to` another.
fn mean_stretch(from: f64, to: f64) -> f64 {
    let rise = (to - from) / (1.0 - to);
    if rise == 0.0 { 1.0 / (1.0 - to) } else { rise.ln_1p() / (to - from) }
}

fn exact(kinds: &[&Kind], rank: Rank, is_inclusive: bool) -> Work {
    let mut total = Work::default();
    kinds.iter().for_each(|kind| total += kind.work_within(Bound { rank, is_inclusive }));
    total
}

/// Works out as few bounds as it can. Work only grows with the bound, so two that are close settle all between.
struct Filler<'a> {
    kinds: &'a [&'a Kind],
    knots: &'a [Rank],
    tolerance: f64,
    /// Squares this small add nothing to a response time.
    least_squares: f64,
}

impl Filler<'_> {
    fn exact(&self, index: usize) -> Work {
        exact(self.kinds, self.knots[index / 2], index % 2 == 1)
    }

    fn fill(&self, work: &mut [Work], first: usize, last: usize) {
        let (low, high) = (work[first], work[last]);
        let is_close = high.load - low.load <= self.tolerance * (1.0 - high.load)
            && high.squares - low.squares <= self.tolerance * high.squares.max(self.least_squares);
        if is_close {
            for (index, work) in work.iter_mut().enumerate().take(last).skip(first + 1) {
                let progress =
                    progress(self.knots[first / 2], self.knots[last / 2], self.knots[index / 2]);
                *work = Work {
                    load: mix(low.load, high.load, progress),
                    squares: mix(low.squares, high.squares, progress),
                };
            }
        } else if last - first > 1 {
            let middle = first.midpoint(last);
            work[middle] = self.exact(middle);
            self.fill(work, first, middle);
            self.fill(work, middle, last);
        }
    }
}

impl<'a> Interference<'a> {
    pub(super) fn new(kinds: Vec<&'a Kind>, mean_size: f64) -> Self {
        let mut knots: Vec<Rank> = kinds.iter().flat_map(|kind| kind.records()).collect();
        knots.sort_unstable();
        knots.dedup();
        let pieces = kinds.iter().map(|kind| kind.pieces.len()).sum::<usize>() as f64;
        let last = 2 * knots.len() - 1;
        let tolerance = if pieces * last as f64 <= VISITS {
            0.0
        } else {
            (20.0 * pieces / VISITS).clamp(0.002, 0.05)
        };
        let filler =
            Filler { kinds: &kinds, knots: &knots, tolerance, least_squares: 0.01 * mean_size };
        let mut work = vec![filler.exact(last); last + 1];
        work[0] = filler.exact(0);
        filler.fill(&mut work, 0, last);

        let mut integrals = vec![[0.0; Rank::PARTS]];
        for (index, pair) in knots.windows(2).enumerate() {
            let (mut sums, part) = (integrals[index], leading_part(pair[0], pair[1]));
            let length = pair[1].parts()[part] - pair[0].parts()[part];
            let area = length * mean_stretch(work[2 * index + 1].load, work[2 * index + 2].load);
            sums[part] += if area.is_finite() { area } else { 0.0 };
            integrals.push(sums);
        }
        Self { kinds, knots, work, integrals }
    }

    /// The load of the work that jobs do before their rank first leaves the bound.
    fn load(&self, rank: Rank, is_inclusive: bool) -> f64 {
        match self.knots.binary_search(&rank) {
            Ok(knot) => self.work[2 * knot + usize::from(is_inclusive)].load,
            Err(0) => 0.0,
            Err(next) if next == self.knots.len() => self.work[2 * next - 1].load,
            Err(next) => {
                let progress = progress(self.knots[next - 1], self.knots[next], rank);
                mix(self.work[2 * next - 1].load, self.work[2 * next].load, progress)
            }
        }
    }

    /// The theorem's first term, for a job whose ranks are all within `worst`.
    ///
    /// Errors of interpolation average out over many sizes, but not for one that `is_common`.
    pub(super) fn waiting(&self, worst: Bound, is_common: bool) -> f64 {
        let knot = self.knots.binary_search(&worst.rank).expect("a job's worst rank is a record");
        let [new, old] = [false, worst.is_inclusive].map(|is_inclusive| {
            if is_common {
                exact(&self.kinds, worst.rank, is_inclusive)
            } else {
                self.work[2 * knot + usize::from(is_inclusive)]
            }
        });
        old.squares / (2.0 * (1.0 - old.load) * (1.0 - new.load))
    }

    /// The mean time that a second of service takes, while the worst future rank falls from `high` to `low`.
    pub(super) fn stretch(&self, high: Rank, low: Rank) -> f64 {
        let top = self.load(high, false);
        if high == low {
            return 1.0 / (1.0 - top);
        }
        let bottom = self.load(low, true);
        let first = self.knots.partition_point(|&knot| knot <= low);
        let Some(last) = self
            .knots
            .partition_point(|&knot| knot < high)
            .checked_sub(1)
            .filter(|&last| first <= last)
        else {
            return mean_stretch(bottom, top);
        };
        let part = leading_part(low, high);
        let [low, first_knot, last_knot, high] =
            [low, self.knots[first], self.knots[last], high].map(|rank| rank.parts()[part]);
        let area = (first_knot - low) * mean_stretch(bottom, self.work[2 * first].load)
            + (self.integrals[last][part] - self.integrals[first][part])
            + (high - last_knot) * mean_stretch(self.work[2 * last + 1].load, top);
        // Ranks of very different scales can cost the difference of integrals all its digits.
        (area / (high - low)).max(1.0 / (1.0 - bottom)).min(1.0 / (1.0 - top))
    }
}
