//! `quantime bench --capacity`: the runs of a search, sized so that it ends in time.

mod report;

use std::time::Duration;

use clap::Args;
use indicatif::ProgressBar;
use quantime_load::{Capacity, Search};
use quantime_model::{Arrival, Workload};

pub use self::report::{Capacities, chart};
use super::contender::Entrant;
use super::lineup::Lineup;
use super::plan::Plan;
use super::server_clock::Gaps;
use super::track::Track;
use super::work::Speed;
use crate::error::Error;
use crate::units::{parse_duration, show_seconds};

/// The share of the time that goes to runs. The rest starts runtimes and measures the core's speed.
const RUNNING_SHARE: f64 = 0.9;
/// With fewer jobs in a run, hardly a queue forms.
const LEAST_JOBS: usize = 20;
const MOST_JOBS: usize = 200_000;

#[derive(Args)]
#[command(next_help_heading = "Capacity")]
pub struct CapacityOptions {
    /// Find the highest load that each contender holds within --max-slowdown
    ///
    /// Each contender bisects 31 loads from 0.01 to 0.96, or those of --load. It holds a load if the
    /// median of its --runs does. A job that is refused, dropped or given up counts as infinitely
    /// slow. --plot then draws the p99 slowdown against the load.
    #[arg(long)]
    pub capacity: bool,

    /// The objective: the highest p99 of response time ÷ size, where a size counts as at least 20us
    #[arg(long, value_name = "RATIO", default_value_t = 10.0, requires = "capacity", allow_negative_numbers = true, value_parser = parse_slowdown)]
    pub max_slowdown: f64,

    /// About the longest that the search may take. More time gives each run more jobs
    #[arg(long, value_name = "TIME", default_value = "100s", requires = "capacity", conflicts_with = "jobs", allow_hyphen_values = true, value_parser = parse_duration)]
    pub time: Duration,
}

fn parse_slowdown(text: &str) -> Result<f64, &'static str> {
    let slowdown = text.parse().ok().filter(|&ratio: &f64| ratio > 1.0 && ratio.is_finite());
    slowdown.ok_or("expected a number above 1, such as 10")
}

/// The jobs of a search, for one lineup.
pub struct Course<'a> {
    pub search: Search<'a>,
    pub workload: &'a Workload,
    pub track: Track,
    /// Runs have fewer jobs than the track's if they would take more seconds than this.
    pub seconds_each: f64,
}

impl CapacityOptions {
    /// How long each of that many `runs` may take.
    pub fn seconds_each(&self, runs: u64) -> f64 {
        RUNNING_SHARE * self.time.as_secs_f64() / runs as f64
    }
}

/// The most jobs that a run has on each core, unless `--jobs` is given.
pub fn most_jobs(cores: usize) -> usize {
    MOST_JOBS * cores
}

impl Course<'_> {
    /// The jobs of a `round`. Each round replays another part of a trace, if it is long enough.
    fn draw(&self, round: u64, jobs: usize) -> impl Iterator<Item = Arrival> {
        let spare = self.workload.replayed_jobs().map_or(0, |all| all - jobs);
        let first = round as usize * spare / (self.track.runs as usize - 1).max(1);
        self.workload.arrivals(self.track.seed.wrapping_add(round)).skip(first).take(jobs)
    }

    /// The mean length of the runs of that many `jobs`, by the sizes that they really draw.
    pub fn seconds(&self, jobs: usize, load: f64) -> f64 {
        let seconds = |round| {
            let size = self.draw(round, jobs).map(|job| job.size).sum::<f64>() / jobs as f64;
            jobs as f64 * self.track.clock.seconds_per_job(size, load, self.workload.cores())
        };
        (0..self.search.seeds).map(seconds).sum::<f64>() / self.search.seeds as f64
    }

    /// The jobs in each run at `load`.
    pub fn jobs(&self, load: f64) -> usize {
        let Self { workload, track, seconds_each, .. } = self;
        let each = track.clock.seconds_per_job(workload.mean_size(), load, workload.cores());
        let mut jobs = track.jobs.min((seconds_each / each) as usize);
        while jobs > 0 && self.seconds(jobs, load) > *seconds_each {
            jobs = jobs * 19 / 20;
        }
        jobs
    }

    /// Refuses a search whose runs would be too short to mean anything. It was to take this `time`.
    pub fn check(&self, time: Duration) -> Result<(), Error> {
        let load = self.search.loads[0];
        let problem = if self.track.jobs < LEAST_JOBS {
            format!(
                "{} jobs are too few for --capacity: expected {LEAST_JOBS} or more",
                self.track.jobs
            )
        } else if self.jobs(load) < LEAST_JOBS {
            let needed = 1.25 * self.seconds(LEAST_JOBS, load) / self.seconds_each;
            format!(
                "in {}, a run would have fewer than {LEAST_JOBS} jobs of mean {}: expected about \
                 --time {:.0}s or more, or smaller sizes, as with --scale-mean 250us",
                show_seconds(time.as_secs_f64()),
                show_seconds(self.workload.mean_size()),
                (needed * time.as_secs_f64()).ceil(),
            )
        } else {
            // A part of a trace whose jobs all arrive at once can be given no load.
            return (0..self.search.seeds).try_for_each(|round| self.sample(round, load).map(drop));
        };
        Err(Error::Flags(problem))
    }

    /// With a heavy tail, a short sample's load strays far from its expectation. So its times are
    /// stretched until it has `load`.
    fn sample(&self, round: u64, load: f64) -> Result<Workload, Error> {
        let mut jobs = Vec::from_iter(self.draw(round, self.jobs(load)));
        let start = jobs.first().map_or(0.0, |first| first.time);
        jobs.iter_mut().for_each(|job| job.time -= start);
        Ok(self.workload.clone().replaying(jobs)?.with_load(load)?)
    }

    /// What each contender holds, and where the time went. The thread is pinned already.
    pub fn run(
        &self,
        lineup: &Lineup,
        progress: &ProgressBar,
    ) -> Result<(Vec<Capacity>, Gaps), Error> {
        let Track { work, clock, placement, warm_up, .. } = &self.track;
        let (mut gaps, mut measured) = (Gaps::default(), None);
        let found = self.search.run(lineup.contenders.len(), |round, index, load| {
            let contender = &lineup.contenders[index];
            progress.set_message(format!("{contender} at load {load}"));
            measured.take_if(|(last, _)| *last != round);
            let (_, speed) = *measured.get_or_insert_with(|| (round, Speed::measure(work)));
            let plan = Plan::new(&self.sample(round, load)?, 0, usize::MAX, *warm_up, speed);
            let outcome = contender.run(&plan, work, *clock, placement)?;
            gaps += outcome.gaps;
            progress.inc(1);
            Ok::<_, Error>(outcome.trial)
        })?;
        self.track.warn_of_noise(gaps, progress);
        Ok((found, gaps))
    }
}

#[cfg(test)]
mod tests {
    use super::super::placement::Placement;
    use super::super::time_base::TimeBase;
    use super::super::work::Work;
    use super::*;

    fn course(workload: &Workload, clock: TimeBase, jobs: usize) -> Course<'_> {
        let (work, placement) = (Work::new(0), Placement::choose(None, 1).unwrap());
        let track = Track { work, placement, clock, jobs, warm_up: 0.0, runs: 3, seed: 1 };
        let search = Search { loads: &Search::LOADS, objective: 10.0, seeds: 3 };
        Course { search, workload, track, seconds_each: 0.5 }
    }

    #[test]
    fn runs_have_exactly_their_load_and_fit_their_time_however_heavy_the_tail() {
        let workload = Workload::new("pareto:1.1,50us,1s".parse().unwrap(), 0.8).unwrap();
        for (clock, load) in
            [(TimeBase::Server, 0.01), (TimeBase::Wall, 0.01), (TimeBase::Wall, 0.9)]
        {
            let mut seconds = 0.0;
            for round in 0..3 {
                let sample = course(&workload, clock, MOST_JOBS).sample(round, load).unwrap();
                let jobs = Vec::from_iter(sample.arrivals(0));
                let work: f64 = jobs.iter().map(|job| job.size).sum();
                let span = jobs[jobs.len() - 1].time;
                assert!((work / span / load - 1.0).abs() < 1e-9);
                seconds += span.min(work + jobs.len() as f64 * clock.longest_idle().seconds());
            }
            assert!((0.5..=1.5).contains(&seconds), "{seconds} s at load {load}");
        }
    }

    #[test]
    fn rounds_replay_the_start_the_middle_and_the_end_of_a_trace() {
        let jobs = (0..100).map(|at| Arrival::new(at.into(), f64::from(at) * 1e-6)).collect();
        let workload =
            Workload::new("exp:1ms".parse().unwrap(), 0.8).unwrap().replaying(jobs).unwrap();
        let course = course(&workload, TimeBase::Server, 20);
        let firsts = [0, 1, 2].map(|round| course.draw(round, 20).next().unwrap().time);
        assert_eq!(firsts, [0.0, 40.0, 80.0]);
    }
}
