//! The statistics of a run, in constant memory.

use std::time::Duration;

use hdrhistogram::Histogram;
use quantime_policies::Nanos;

use super::ledger::{Departure, Fate, Totals};
use crate::means::{Bands, Sums};
use crate::{JobClass, Means, SLOWDOWN_FLOOR, SizeBand, Workload};

/// Jobs that arrive close together fare alike, but the means of long batches are nearly independent.
const BATCHES: usize = 30;
/// The 97.5th percentile of Student's t, for one less than that many.
const STUDENT_T: f64 = 2.045;
const LEAST_JOBS_PER_BATCH: f64 = 10.0;
const SIGNIFICANT_DIGITS: u8 = 3;
/// Histograms count whole numbers.
const NANOS: f64 = 1e9;
const SLOWDOWN_STEPS: f64 = 1e4;

/// What a simulation measured.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Simulated {
    /// Over all jobs.
    pub overall: Observed,
    /// For each class of the workload.
    pub classes: Vec<Observed>,
    /// By size.
    pub sizes: Vec<SizeBand>,
    /// How often a job resumed after another had run, or on another core. `None` for an ideal policy.
    pub switches_per_job: Option<f64>,
    /// The share of the time for which a core had a job, averaged over the cores.
    pub utilisation: f64,
    /// On several cores, or with a time limit, polls, waits or sockets, the quantum of the real policy that stood in for an ideal one.
    pub stand_in_quantum: Option<Duration>,
    /// About how many jobs a run needs, if this one was too short for its load or the tail of its sizes.
    ///
    /// Its means are then likely to be too low, and its intervals too narrow.
    pub jobs_needed: Option<u64>,
}

/// How some jobs fared. Times are in seconds, of the jobs that finished, and NaN if none did.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Observed {
    /// The means. Jobs that left unfinished count towards the number present.
    pub means: Means,
    /// Half the width of a 95% confidence interval for the mean response time, from the means
    /// of 30 batches. `None` with under 300 jobs.
    pub response_margin: Option<f64>,
    /// The median response time. Percentiles are good to three digits.
    pub p50_response: f64,
    /// The 99th percentile of response time.
    pub p99_response: f64,
    /// The 99.9th percentile of response time.
    pub p999_response: f64,
    /// The 99th percentile of slowdown.
    pub p99_slowdown: f64,
    /// How many finished.
    pub finished: u64,
    /// How many were admitted, and then dropped because of a deadline or a latency target.
    pub dropped: u64,
    /// How many were refused on arrival.
    pub refused: u64,
    /// How many were cancelled because their clients ran out of patience.
    pub given_up: u64,
    /// How many finished within the [time limit](JobClass::time_limit) of their class, or had none.
    pub in_time: u64,
    /// The total size of the jobs that were [in time](Self::in_time), as a share of all the cores' time.
    pub goodput: f64,
    /// Of those with a deadline, the share that finished by it.
    pub deadlines_met: Option<f64>,
}

impl Observed {
    /// How many arrived.
    pub fn arrived(&self) -> u64 {
        self.finished + self.dropped + self.refused + self.given_up
    }
}

/// What the response times of a class are held to, in seconds.
#[derive(Clone, Copy)]
struct Limits {
    deadline: Option<f64>,
    /// It is infinite if the class has none.
    time_limit: f64,
}

impl Limits {
    fn of(class: &JobClass) -> Self {
        let seconds = |span: Duration| Nanos::from(span).seconds();
        Self {
            deadline: class.deadline.map(seconds),
            time_limit: class.time_limit().map_or(f64::INFINITY, seconds),
        }
    }
}

#[derive(Clone)]
struct Group {
    sums: Sums,
    /// The count and the total response time of each.
    batches: [(f64, f64); BATCHES],
    responses: Histogram<u64>,
    slowdowns: Histogram<u64>,
    dropped: u64,
    refused: u64,
    given_up: u64,
    time_until_dropped: f64,
    with_deadline: u64,
    by_deadline: u64,
    in_time: u64,
    work_in_time: f64,
}

impl Group {
    fn new() -> Self {
        let histogram = Histogram::new(SIGNIFICANT_DIGITS).expect("a valid precision");
        Self {
            sums: Sums::default(),
            batches: [(0.0, 0.0); BATCHES],
            responses: histogram.clone(),
            slowdowns: histogram,
            dropped: 0,
            refused: 0,
            given_up: 0,
            time_until_dropped: 0.0,
            with_deadline: 0,
            by_deadline: 0,
            in_time: 0,
            work_in_time: 0.0,
        }
    }

    fn add(&mut self, job: &Departure, batch: usize, Limits { deadline, time_limit }: Limits) {
        let (size, response) = (job.arrival.size, job.response);
        self.with_deadline += u64::from(deadline.is_some());
        if job.was_dropped {
            self.dropped += u64::from(job.fate == Fate::Dropped);
            self.refused += u64::from(job.fate == Fate::Refused);
            self.given_up += u64::from(job.fate == Fate::GivenUp);
            self.time_until_dropped += response;
            return;
        }
        if response <= time_limit {
            self.in_time += 1;
            self.work_in_time += size;
        }
        self.by_deadline += u64::from(deadline.is_some_and(|deadline| response <= deadline));
        self.sums.add(1.0, size, response);
        self.batches[batch].0 += 1.0;
        self.batches[batch].1 += response;
    }

    fn add_to_histograms(&mut self, job: &Departure) {
        let (size, response) = (job.arrival.size, job.response);
        record(&mut self.responses, response * NANOS);
        record(&mut self.slowdowns, response / size.max(SLOWDOWN_FLOOR) * SLOWDOWN_STEPS);
    }

    fn observed(&self, elapsed: f64, cores: usize) -> Observed {
        let mut means = self.sums.means(1.0 / elapsed);
        means.jobs += self.time_until_dropped / elapsed;
        let (count, batches) = (self.sums.count, BATCHES as f64);
        let squares: f64 = self
            .batches
            .iter()
            .map(|(count, total)| (total - means.response * count).powi(2))
            .sum();
        let margin = STUDENT_T * (squares * batches / (batches - 1.0)).sqrt() / count;
        let percentile = |histogram: &Histogram<u64>, share: f64| {
            if histogram.is_empty() {
                f64::NAN
            } else {
                histogram.median_equivalent(histogram.value_at_quantile(share)) as f64
            }
        };
        Observed {
            means,
            response_margin: (count >= LEAST_JOBS_PER_BATCH * batches).then_some(margin),
            p50_response: percentile(&self.responses, 0.5) / NANOS,
            p99_response: percentile(&self.responses, 0.99) / NANOS,
            p999_response: percentile(&self.responses, 0.999) / NANOS,
            p99_slowdown: percentile(&self.slowdowns, 0.99) / SLOWDOWN_STEPS,
            finished: self.responses.len(),
            dropped: self.dropped,
            refused: self.refused,
            given_up: self.given_up,
            in_time: self.in_time,
            goodput: self.work_in_time / (elapsed * cores as f64),
            deadlines_met: (self.with_deadline > 0)
                .then(|| self.by_deadline as f64 / self.with_deadline as f64),
        }
    }
}

fn record(histogram: &mut Histogram<u64>, value: f64) {
    let value = ((value + 0.5) as u64).min(u64::MAX / 4);
    histogram.record(value).expect("the histogram grows to fit");
}

pub(super) struct Tally {
    overall: Group,
    /// Empty if there is only one.
    classes: Vec<Group>,
    limits: Vec<Limits>,
    bands: Bands,
    batches_per_job: f64,
    cores: usize,
}

impl Tally {
    pub(super) fn new(workload: &Workload, jobs: u64) -> Self {
        let classes = workload.classes();
        Self {
            overall: Group::new(),
            classes: vec![Group::new(); if classes.len() > 1 { classes.len() } else { 0 }],
            limits: classes.iter().map(Limits::of).collect(),
            bands: Bands::new(&workload.band_edges()),
            batches_per_job: BATCHES as f64 / jobs as f64,
            cores: workload.cores(),
        }
    }

    pub(super) fn add(&mut self, job: &Departure) {
        let batch = ((job.index as f64 * self.batches_per_job) as usize).min(BATCHES - 1);
        let limits = self.limits[job.arrival.class];
        self.overall.add(job, batch, limits);
        if let Some(class) = self.classes.get_mut(job.arrival.class) {
            class.add(job, batch, limits);
        }
        if !job.was_dropped {
            self.bands.add(1.0, job.arrival.size, job.response);
            // Histograms seldom fit in the cache, so those of the classes are added up at the end.
            self.classes
                .get_mut(job.arrival.class)
                .unwrap_or(&mut self.overall)
                .add_to_histograms(job);
        }
    }

    pub(super) fn finish(
        mut self,
        totals: Totals,
        stand_in_quantum: Option<Duration>,
        jobs_needed: Option<u64>,
    ) -> Simulated {
        for class in &self.classes {
            self.overall.responses += &class.responses;
            self.overall.slowdowns += &class.slowdowns;
        }
        let mut overall = self.overall.observed(totals.elapsed, self.cores);
        overall.means.jobs = totals.job_time / totals.elapsed;
        let classes = self.classes.iter().map(|class| class.observed(totals.elapsed, self.cores));
        Simulated {
            overall,
            classes: if self.classes.is_empty() { vec![overall] } else { classes.collect() },
            sizes: self.bands.finish(1.0 / totals.elapsed),
            switches_per_job: totals
                .switches
                .filter(|_| stand_in_quantum.is_none())
                .map(|switches| switches as f64 / overall.arrived() as f64),
            utilisation: totals.busy / (totals.elapsed * self.cores as f64),
            stand_in_quantum,
            jobs_needed,
        }
    }
}
