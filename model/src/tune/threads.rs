//! What a pool of OS threads can do, side by side: one thread, the best number, and one for each job.

use super::candidates::{Candidate, Comparison, Setting, is_fine, unless_unstable};
use super::{Tuning, Watch};
use crate::{Discipline, ModelError, Workload, predict};

impl Tuning {
    /// With no `cap`, every job has a thread.
    fn pool(
        &self,
        workload: &Workload,
        cap: Option<usize>,
        (slice, speed, _): Setting<'_>,
    ) -> Result<Candidate, ModelError> {
        let policy = cap.map_or("ps".to_owned(), |cap| format!("ps-fcfs:{cap}"));
        let ideal: Discipline = policy.parse()?;
        let slice = slice.filter(|&slice| cap != Some(1) && !is_fine(slice, workload));
        let discipline = slice.into_iter().fold(ideal.clone(), Discipline::with_quantum);
        // A run may end before it meets the backlog from which it could not recover.
        let stability = speed.check_stable(workload.load(), cap.unwrap_or(usize::MAX));
        let run =
            unless_unstable(stability.and_then(|()| self.simulation().run(workload, &discipline)))?;
        let predicted = predict(workload, &ideal, speed).ok().map(|found| found.overall.response);
        let needs = cap.is_none().then_some("a thread for every job");
        Ok(Candidate { policy, discipline, needs, run, predicted })
    }

    pub(super) fn compare_pools(
        &self,
        workload: &Workload,
        setting @ (_, _, best): Setting<'_>,
        watch: Watch<'_>,
    ) -> Result<Comparison, ModelError> {
        watch("comparing pools of threads");
        let mut caps = vec![Some(1), Some(best), None];
        caps.dedup();
        let candidates = caps.iter().map(|&cap| self.pool(workload, cap, setting));
        Ok(Comparison {
            candidates: candidates.collect::<Result<_, _>>()?,
            recommended: usize::from(best > 1),
            contest: None,
            best_setting: 0,
            is_by_theory: self.is_by_theory(workload),
        })
    }
}
