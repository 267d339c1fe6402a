//! What a pool of OS threads can do, side by side: one thread, the best number, and one for each job.

use super::candidates::{Candidate, Comparison, Setting, unless_unstable};
use super::config::{Config, is_fine};
use crate::discipline::{Kind, PolicySpec};
use crate::{Discipline, ModelError, Workload, predict};

/// Simulates a pool of `cap` threads. With no `cap`, every job has a thread.
fn candidate(
    config: &Config,
    workload: &Workload,
    cap: Option<usize>,
    Setting { quantum: slice, speed, .. }: Setting<'_>,
) -> Result<Candidate, ModelError> {
    let spec = PolicySpec::from(cap.map_or(Kind::Ps, |cap| Kind::PsFcfs { cap }));
    let ideal = Discipline::from(spec);
    let slice = slice.filter(|&slice| cap != Some(1) && !is_fine(slice, workload));
    let discipline = slice.into_iter().fold(ideal.clone(), Discipline::with_quantum);
    // A run may end before it meets the backlog from which it could not recover.
    let stability = speed.check_stable(workload.load(), cap.unwrap_or(usize::MAX));
    let run =
        unless_unstable(stability.and_then(|()| config.simulation().run(workload, &discipline)))?;
    let predicted = predict(workload, &ideal, speed).ok().map(|found| found.overall.response);
    let needs = cap.is_none().then_some("a thread for every job");
    Ok(Candidate { policy: spec.to_string(), discipline, needs, run, predicted })
}

pub(super) fn compare(
    config: &Config,
    workload: &Workload,
    setting: Setting<'_>,
) -> Result<Comparison, ModelError> {
    let mut caps = vec![Some(1), Some(setting.cap), None];
    caps.dedup();
    let candidates = caps.iter().map(|&cap| candidate(config, workload, cap, setting));
    Ok(Comparison {
        candidates: candidates.collect::<Result<_, _>>()?,
        recommended: usize::from(setting.cap > 1),
        keeps_default: false,
        contest: None,
        best_setting: 0,
        is_by_theory: config.is_by_theory(workload),
    })
}
