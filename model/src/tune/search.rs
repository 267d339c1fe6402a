//! Searches for N at one setting: by simulation where it can be trusted, and else by formula.

use std::time::Duration;

use super::candidates::is_fine;
use super::{CapSearch, Tuning};
use crate::{CoxianFit, ModelError, Speed, Workload, predict};

const OTHER_LOADS: [f64; 6] = [0.3, 0.5, 0.6, 0.7, 0.8, 0.9];

/// A quantum, if there is one, and s(n) under it.
pub(super) type Curve<'a> = (Option<Duration>, &'a Speed);

pub(super) struct Search<'a> {
    tuning: &'a Tuning,
    workload: &'a Workload,
    pub(super) fit: CoxianFit,
    /// Sharing helps only sizes that vary more than exponential ones.
    varies: bool,
    can_simulate: bool,
}

impl<'a> Search<'a> {
    pub(super) fn new(tuning: &'a Tuning, workload: &'a Workload) -> Self {
        let varies = workload.scv() > 1.0 + 1e-9;
        // The formulas know neither the quantum nor the cost of an absence.
        let needs_simulation = tuning.refill.is_some() || tuning.is_for_threads;
        let can_simulate = varies && needs_simulation && !tuning.is_too_short(workload);
        Self { tuning, workload, fit: CoxianFit::of(workload), varies, can_simulate }
    }

    pub(super) fn by_formula(&self, load: f64, speed: &Speed) -> Result<CapSearch, ModelError> {
        if self.varies {
            CapSearch::all(&Workload::new(self.fit.sizes.clone(), load)?, speed)
        } else {
            CapSearch::one(&self.workload.clone().with_load(load)?, speed)
        }
    }

    pub(super) fn at(
        &self,
        load: f64,
        (quantum, speed): Curve<'_>,
        jobs: u64,
    ) -> Result<CapSearch, ModelError> {
        let quantum =
            quantum.filter(|&quantum| self.can_simulate && !is_fine(quantum, self.workload));
        let simulate = |quantum: Duration| {
            // Under a refill, s(n) is only the worst case. Without one, it bounds the load.
            let bound = self.tuning.refill.is_none().then(|| speed.first_unstable(load)).flatten();
            let simulation = self.tuning.simulation().jobs(jobs);
            let workload = self.workload.clone().with_load(load)?;
            CapSearch::simulated(&workload, quantum, &simulation, bound)
        };
        let simulated = quantum.map(simulate).transpose()?.flatten();
        simulated.map_or_else(|| self.by_formula(load, speed), Ok)
    }

    /// `own` is the best N at the workload's own load.
    pub(super) fn best_by_load(
        &self,
        curve: Curve<'_>,
        own: usize,
    ) -> Result<Vec<(f64, usize)>, ModelError> {
        let best = |load: f64| {
            if load == self.workload.load() {
                return Ok((load, own));
            }
            Ok((load, self.at(load, curve, self.tuning.jobs.div_ceil(3))?.best))
        };
        OTHER_LOADS.into_iter().map(best).collect()
    }

    /// The least N near processor sharing, and whether that had to be for free switches.
    pub(super) fn near_sharing(
        &self,
        caps: &CapSearch,
        speed: &Speed,
    ) -> Result<(Option<usize>, bool), ModelError> {
        let load = self.workload.load();
        let is_free =
            caps.first_unstable.is_some() || speed.check_stable(load, usize::MAX).is_err();
        let sharing = |speed: &Speed| {
            predict(self.workload, &"ps".parse()?, speed).map(|found| found.overall.response)
        };
        let least_near = |caps: &CapSearch, sharing: f64| {
            caps.least_within(sharing * (1.0 + self.tuning.near_sharing))
        };
        let least = if is_free {
            least_near(&self.by_formula(load, &Speed::default())?, sharing(&Speed::default())?)
        } else if caps.is_simulated {
            // The search went on until the cap no longer mattered.
            least_near(caps, caps.means[caps.means.len() - 1].1)
        } else {
            least_near(caps, sharing(speed)?)
        };
        Ok((least, is_free))
    }
}
