//! Benchmarks your own async handlers under tokio and under quantime's policies.
//!
//! A [`Bench`] measures each handler alone, and then sends a mix of them to each [`Contender`].
//! The load is *open loop*: requests arrive at random times that are fixed beforehand, however far
//! behind the contender is. A response time counts from that scheduled arrival.
//!
//! ```no_run
//! use quantime::bench::{Bench, Contender};
//!
//! let bench = Bench::builder()
//!     .route("/ping", 95.0, || async { "pong" })
//!     .route("/sort", 5.0, || async {
//!         let mut keys = Vec::from_iter((0..200_000_u32).map(u32::reverse_bits));
//!         keys.sort();
//!         keys
//!     })
//!     .load(0.7)
//!     .build()?;
//! let contenders = [Contender::tokio(), Contender::preemptive("auto")];
//! println!("{}", bench.compare(&contenders, 5)?);
//! # Ok::<(), quantime::bench::BenchError>(())
//! ```

mod comparison;
mod contender;
mod driver;
mod error;
mod handler;
mod measure;
mod run;
mod server;

use std::time::Duration;

pub use quantime_load::Figures;
use quantime_load::{Sample, poisson, quantile, take_turns};
use rand::RngExt;
use rand::distr::weighted::WeightedIndex;

pub use self::comparison::Comparison;
pub use self::contender::Contender;
use self::driver::drive;
pub use self::error::BenchError;
use self::error::require;
use self::handler::Handler;
use self::measure::Cost;
pub use self::run::Run;
use crate::pinning::available_cores;

/// Bounds a run's memory, since every response time is kept.
const MOST_REQUESTS: usize = 10_000_000;
const LONGEST_TIME_LIMIT: Duration = Duration::from_secs(24 * 60 * 60);

/// Measured handlers, and the traffic to send them.
#[derive(Debug)]
pub struct Bench {
    handlers: Vec<Handler>,
    /// What each of the handlers takes alone.
    costs: Vec<Cost>,
    /// Requests a second.
    rate: f64,
    load: f64,
    settings: Settings,
}

/// Each field is described by the builder's method of that name.
#[derive(Debug)]
struct Settings {
    cores: usize,
    requests: usize,
    warm_up: usize,
    time_limit: Duration,
}

impl Bench {
    /// Starts from the default settings, with no route.
    pub fn builder() -> BenchBuilder {
        let time_limit = Duration::from_secs(60);
        BenchBuilder {
            handlers: Vec::new(),
            traffic: Traffic::Load(0.7),
            settings: Settings { cores: 1, requests: 2_000, warm_up: 500, time_limit },
        }
    }

    /// Starts a new runtime for `contender`, sends it the requests of `seed`, and stops it. It blocks.
    ///
    /// A seed gives every contender the same requests at the same times.
    ///
    /// # Errors
    ///
    /// If the policy is unknown, a handler panics, or the run does not fit in the time limit.
    pub fn run(&self, contender: &Contender, seed: u64) -> Result<Run, BenchError> {
        let Settings { cores, requests, warm_up, time_limit } = self.settings;
        let weights = WeightedIndex::new(self.handlers.iter().map(|handler| handler.weight));
        let weights = weights.expect("the weights have been checked");
        let arrivals = poisson(self.rate, seed, |random| random.sample(&weights));
        let arrivals = Vec::from_iter(arrivals.take(warm_up + requests));
        let span = arrivals.last().map_or(Duration::ZERO, |last| last.at);
        let allowed = format!("more than the {span:.1?} that the requests take to arrive");
        require(span < time_limit, "time limit", format!("{time_limit:?}"), allowed)?;

        let (server, stage) = (contender.start(cores)?, format!("under {contender}"));
        let has_spare_core = available_cores().is_some_and(|available| available > cores);
        let timings = drive(server, stage, &self.handlers, &arrivals, time_limit, has_spare_core)?;

        let measured = arrivals.iter().zip(&timings).skip(warm_up);
        let samples = measured.map(|(arrival, timing)| {
            let size = self.costs[arrival.request].response;
            (self.handlers[arrival.request].route, Sample { response: timing.response, size })
        });
        let delays = timings[warm_up..].iter().map(|timing| timing.send_delay.as_secs_f64());
        let send_delay = Duration::from_secs_f64(quantile(delays, 0.99));
        Ok(Run::new(contender.clone(), seed, samples, send_delay))
    }

    /// [Runs](Self::run) every contender once on each seed of `0..seeds`. Print the result for a table.
    ///
    /// The contenders take turns, so that a change in the machine's speed affects them all.
    ///
    /// # Errors
    ///
    /// If there is no contender or no seed, or a run fails. Policies are checked before any run.
    pub fn compare(&self, contenders: &[Contender], seeds: u64) -> Result<Comparison, BenchError> {
        require(!contenders.is_empty(), "number of contenders", 0, "1 or more")?;
        require(seeds > 0, "number of seeds", 0, "1 or more")?;
        contenders.iter().try_for_each(Contender::check)?;
        let runs = take_turns(contenders.len(), seeds, |seed, at| self.run(&contenders[at], seed))?;
        Ok(Comparison { runs, rate: self.rate, load: self.load, cores: self.settings.cores })
    }
}

#[derive(Clone, Copy, Debug)]
enum Traffic {
    Load(f64),
    Rate(f64),
}

/// Configures a [`Bench`]. Settings are checked by [`build`](Self::build).
#[derive(Debug)]
#[must_use]
pub struct BenchBuilder {
    handlers: Vec<Handler>,
    traffic: Traffic,
    settings: Settings,
}

impl BenchBuilder {
    /// Adds a route, which gets requests in proportion to `weight`. `name` is their jobs' class.
    ///
    /// Each request calls `handler` inside the runtime, so it may use tokio's timers and sockets.
    /// Its output is dropped unread: unwrap a `Result`, or failures are timed as if they were answers.
    ///
    /// For a route whose requests vary in size, add a handler for each size under the same name.
    /// Each is measured on its own, but they share a class and a row of the results.
    pub fn route<F>(
        mut self,
        name: &'static str,
        weight: f64,
        handler: impl Fn() -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future + Send + 'static,
    {
        self.handlers.push(Handler::new(name, weight, handler));
        self
    }

    /// Sets the share of the cores' time that the handlers need, above 0 and below 1. The default is 0.7.
    ///
    /// The rate of requests follows from the CPU time that [`build`](Self::build) measures.
    pub fn load(mut self, load: f64) -> Self {
        self.traffic = Traffic::Load(load);
        self
    }

    /// Fixes the requests a second, in place of a [`load`](Self::load).
    ///
    /// Use it to compare two versions of a handler, since under a load the faster gets more requests.
    pub fn rate(mut self, per_second: f64) -> Self {
        self.traffic = Traffic::Rate(per_second);
        self
    }

    /// Gives each contender this many cores, which for tokio are worker threads. The default is one.
    pub fn cores(mut self, cores: usize) -> Self {
        self.settings.cores = cores;
        self
    }

    /// Sets how many requests of a run are measured. The default is 2,000.
    pub fn requests(mut self, requests: usize) -> Self {
        self.settings.requests = requests;
        self
    }

    /// Sets how many unmeasured requests come first in each run, while `auto` learns. The default is 500.
    pub fn warm_up(mut self, requests: usize) -> Self {
        self.settings.warm_up = requests;
        self
    }

    /// Fails a run, or the measuring of a handler, that takes longer than this. The default is 60 s.
    ///
    /// The runtime then has up to 5 s to stop. A thread that is still inside a handler is left behind.
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.settings.time_limit = limit;
        self
    }

    /// Measures each handler alone on tokio, for about 200 ms and at least five calls. It blocks.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or a handler panics or passes the time limit.
    pub fn build(self) -> Result<Bench, BenchError> {
        self.check()?;
        let Self { handlers, traffic, settings } = self;
        let costs = handlers.iter().map(|handler| measure::alone(handler, settings.time_limit));
        let costs = costs.collect::<Result<Vec<_>, _>>()?;
        let all_weight: f64 = handlers.iter().map(|handler| handler.weight).sum();
        let mean_cpu: f64 = (handlers.iter().zip(&costs))
            .map(|(handler, cost)| handler.weight / all_weight * cost.cpu.as_secs_f64())
            .sum();
        let capacity = settings.cores as f64 / mean_cpu;
        let rate = match traffic {
            Traffic::Load(load) => load * capacity,
            Traffic::Rate(rate) => rate,
        };
        Ok(Bench { handlers, costs, rate, load: rate / capacity, settings })
    }

    fn check(&self) -> Result<(), BenchError> {
        let is_positive = |number: f64| number > 0.0 && number.is_finite();
        require(!self.handlers.is_empty(), "number of routes", 0, "1 or more")?;
        let mut all_weight = 0.0;
        for Handler { route, weight, .. } in &self.handlers {
            all_weight += weight;
            let is_valid = is_positive(*weight) && is_positive(all_weight);
            require(is_valid, format!("{route} weight"), weight, "a finite number above zero")?;
        }
        match self.traffic {
            Traffic::Load(load) => {
                require(load > 0.0 && load < 1.0, "load", load, "a number above 0 and below 1")?;
            }
            Traffic::Rate(rate) => {
                require(is_positive(rate), "rate", rate, "a finite number above zero")?;
            }
        }
        let Settings { cores, requests, warm_up, time_limit } = self.settings;
        let available = available_cores().unwrap_or(1);
        let allowed = format!("from 1 to the {available} that this thread may use");
        require((1..=available).contains(&cores), "number of cores", cores, allowed)?;
        let allowed = format!("from 1 to {MOST_REQUESTS}");
        require((1..=MOST_REQUESTS).contains(&requests), "number of requests", requests, allowed)?;
        let allowed = format!("at most {MOST_REQUESTS} requests");
        require(warm_up <= MOST_REQUESTS, "warm-up", warm_up, allowed)?;
        let is_valid = !time_limit.is_zero() && time_limit <= LONGEST_TIME_LIMIT;
        require(is_valid, "time limit", format!("{time_limit:?}"), "above zero, and at most a day")
    }
}
