//! The candidates on the executor.

use quantime_model::{Advice, Candidate, Tuning, Workload};

use crate::bench::Track;
use crate::bench::contender::Contender;
use crate::bench::placement::Placement;
use crate::bench::summary::Spread;
use crate::bench::time_base::TimeBase;
use crate::bench::work::Work;
use crate::error::Error;
use crate::progress::{note, progress_bar};
use crate::units::show_seconds;

const RUNS: u32 = 3;
const JOBS: usize = 2_000;
const LONGEST_MEAN_SIZE: f64 = 0.02;

/// Medians over the runs, in seconds. They are infinite for a system that could not keep up.
pub struct Verified {
    pub policy: String,
    /// By a simulation of the very jobs that were run.
    pub predicted: [f64; 2],
    /// The mean and the 99th percentile of response time.
    pub measured: [f64; 2],
}

pub fn check_length(workload: &Workload) -> Result<(), Error> {
    if workload.mean_size() <= LONGEST_MEAN_SIZE {
        return Ok(());
    }
    let mean = show_seconds(workload.mean_size());
    Err(Error::Flags(format!(
        "--verify would take too long with a mean size of {mean}: expected up to 20ms, so use --scale-mean"
    )))
}

pub fn run(
    workload: &Workload,
    tuning: &Tuning,
    advice: &Advice,
    working_set: usize,
    seed: u64,
    has_hints: bool,
) -> Result<Vec<Verified>, Error> {
    let is_worth_running =
        |candidate: &&Candidate| candidate.needs.is_none() && candidate.run.is_some();
    let candidates = Vec::from_iter(advice.candidates.iter().filter(is_worth_running));
    let contender = |candidate: &&Candidate| Contender::Quantime {
        policy: candidate.policy.clone(),
        quantum: None,
        has_hints,
    };
    let contenders = Vec::from_iter(candidates.iter().map(contender));
    let track = Track {
        warm_up: 0.0,
        work: Work::new(working_set),
        placement: Placement::choose(None, workload.cores())?,
        clock: TimeBase::Server,
        jobs: JOBS,
        runs: RUNS,
        seed,
    };
    let runs = u64::from(RUNS) * contenders.len() as u64;
    note(format_args!(
        "verifying for about {}",
        show_seconds(runs as f64 * JOBS as f64 * workload.mean_size())
    ));
    track.placement.pin_server();
    let progress = progress_bar(runs);
    let outcomes = track.race(workload, &contenders, &progress)?;
    progress.finish_and_clear();

    let medians = |runs: Vec<[f64; 2]>| {
        [0, 1].map(|measure| Spread::of(runs.iter().map(|run| run[measure])).median)
    };
    let verified = candidates.iter().zip(outcomes).map(|(candidate, outcomes)| {
        let simulate = |seed: u64| {
            let run = tuning
                .simulation()
                .jobs(JOBS as u64)
                .seed(seed)
                .run(workload, &candidate.discipline);
            run.map_or([f64::INFINITY; 2], |run| {
                [run.overall.means.response, run.overall.p99_response]
            })
        };
        Verified {
            policy: candidate.policy.clone(),
            predicted: medians(track.seeds().map(simulate).collect()),
            measured: medians(
                outcomes
                    .iter()
                    .map(|run| [run.measures.mean_response_s, run.measures.p99_response_s])
                    .collect(),
            ),
        }
    });
    Ok(verified.collect())
}
