//! The measures that predictions and simulations share.

/// Slowdown counts a smaller job as this size, in seconds, or jobs of next to no work would swamp it.
pub const SLOWDOWN_FLOOR: f64 = 20e-6;

/// Means over some group of jobs. Times are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Means {
    /// From arrival to departure.
    pub response: f64,
    /// The response time less the size, or zero if jobs of several tasks take less than their size.
    pub waiting: f64,
    /// How many are present.
    pub jobs: f64,
    /// The response time over the size, or over [`SLOWDOWN_FLOOR`] if that is more.
    /// It can be below 1 for a job whose tasks run on several cores at once.
    /// `None` where theory does not give it.
    pub slowdown: Option<f64>,
}

/// The jobs whose sizes are above those of the band before, and up to some limit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SizeBand {
    /// The largest size, in seconds. It may be infinite.
    pub up_to: f64,
    /// Their share of all jobs.
    pub share: f64,
    /// How they fare.
    pub means: Means,
}

/// Sums over jobs, each of some weight.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sums {
    pub(crate) count: f64,
    size: f64,
    pub(crate) response: f64,
    slowdown: f64,
}

impl Sums {
    #[inline]
    pub(crate) fn add(&mut self, weight: f64, size: f64, response: f64) {
        self.count += weight;
        self.size += weight * size;
        self.response += weight * response;
        self.slowdown += weight * response / size.max(SLOWDOWN_FLOOR);
    }

    /// `rate` is how much weight arrives in a second.
    pub(crate) fn means(self, rate: f64) -> Means {
        Means {
            response: self.response / self.count,
            waiting: (self.response - self.size).max(0.0) / self.count,
            jobs: rate * self.response,
            slowdown: Some(self.slowdown / self.count),
        }
    }
}

/// Sums for each band of sizes.
#[derive(Debug)]
pub(crate) struct Bands(Vec<(f64, Sums)>);

impl Bands {
    /// The last of the rising `edges` is infinite.
    pub(crate) fn new(edges: &[f64]) -> Self {
        Self(edges.iter().map(|&edge| (edge, Sums::default())).collect())
    }

    #[inline]
    pub(crate) fn add(&mut self, weight: f64, size: f64, response: f64) {
        let band = self.0.iter().filter(|(edge, _)| *edge < size).count();
        self.0[band].1.add(weight, size, response);
    }

    pub(crate) fn finish(self, rate: f64) -> Vec<SizeBand> {
        let total: f64 = self.0.iter().map(|(_, sums)| sums.count).sum();
        let band = |(up_to, sums): (f64, Sums)| SizeBand {
            up_to,
            share: sums.count / total,
            means: sums.means(rate),
        };
        self.0.into_iter().filter(|(_, sums)| sums.count > 0.0).map(band).collect()
    }
}
