//! Searches for N at one setting: by simulation where it can be trusted, and else by formula.

use super::caps::{CapSearch, Caps};
use super::config::{Config, Curve, Watch, has_formulas, is_fine};
use crate::discipline::Kind;
use crate::{CoxianFit, ModelError, Simulation, Speed, Workload, predict};

const OTHER_LOADS: [f64; 6] = [0.3, 0.5, 0.6, 0.7, 0.8, 0.9];

pub(super) struct Search<'a> {
    config: &'a Config,
    workload: &'a Workload,
    watch: Watch<'a>,
    pub(super) fit: CoxianFit,
    /// Sharing helps only sizes that vary more than exponential ones.
    varies: bool,
    can_simulate: bool,
}

impl<'a> Search<'a> {
    pub(super) fn new(config: &'a Config, workload: &'a Workload, watch: Watch<'a>) -> Self {
        let varies = workload.scv() > 1.0 + 1e-9;
        // The formulas know neither the quantum nor the cost of an absence.
        let needs_simulation = config.refill.is_some() || config.is_for_threads;
        let can_simulate = varies && needs_simulation && !config.is_by_theory(workload);
        Self { config, workload, watch, fit: CoxianFit::new(workload), varies, can_simulate }
    }

    fn by_formula(&self, load: f64, speed: &Speed) -> Result<CapSearch, ModelError> {
        if self.varies {
            CapSearch::all(&Workload::new(self.fit.sizes.clone(), load)?, speed)
        } else {
            CapSearch::one(&self.workload.clone().with_load(load)?, speed)
        }
    }

    /// What the formulas make of the search that gave `caps`.
    pub(super) fn means_by_formula(
        &self,
        caps: &CapSearch,
        speed: &Speed,
    ) -> Result<Vec<(usize, f64)>, ModelError> {
        Ok(if !has_formulas(self.workload) {
            Vec::new()
        } else if caps.is_simulated {
            self.by_formula(self.workload.load(), speed)?.means
        } else {
            caps.means.clone()
        })
    }

    pub(super) fn at(
        &self,
        load: f64,
        (quantum, speed): Curve<'_>,
        jobs: u64,
        caps: Caps,
    ) -> Result<CapSearch, ModelError> {
        let setting = quantum.map(|quantum| format!(" and a quantum of {quantum:?}"));
        (self.watch)(&format!("searching for N at load {load:.2}{}", setting.unwrap_or_default()));
        let quantum = quantum.filter(|&quantum| !is_fine(quantum, self.workload));
        let simulation = self.config.simulation().jobs(jobs);
        let workload = &self.workload.clone().with_load(load)?;
        // Under a refill, s(n) is only the worst case. Without one, it bounds the load.
        let bound = self.config.refill.is_none().then(|| speed.first_unstable(load)).flatten();
        if !has_formulas(self.workload) {
            // Ideal sharing has no switches to refill after, and is slowed by s(n).
            let simulation =
                if quantum.is_some() { simulation } else { simulation.speed(speed.clone()) };
            return self.on_pool(workload, (quantum, speed), &simulation, bound, caps);
        }
        let simulated = if self.can_simulate && quantum.is_some() {
            CapSearch::simulated(workload, quantum, &simulation, bound, caps)?
        } else {
            None
        };
        simulated.map_or_else(|| self.by_formula(load, speed), Ok)
    }

    fn on_pool(
        &self,
        workload: &Workload,
        (quantum, speed): Curve<'_>,
        simulation: &Simulation,
        bound: Option<usize>,
        caps: Caps,
    ) -> Result<CapSearch, ModelError> {
        let all =
            self.varies.then(|| CapSearch::simulated(workload, quantum, simulation, bound, caps));
        let one = || CapSearch::simulated_one(workload, speed, simulation);
        all.transpose()?.flatten().map_or_else(one, Ok)
    }

    /// `own` is the best N at the workload's own load.
    pub(super) fn best_by_load(
        &self,
        curve: Curve<'_>,
        own: usize,
    ) -> Result<Vec<(f64, usize)>, ModelError> {
        let jobs = self.config.ranking_jobs(self.workload).min(self.config.most_jobs().div_ceil(3));
        let mut best = own;
        let best = |load: f64| {
            let is_own = load == self.workload.load();
            best = if is_own { own } else { self.at(load, curve, jobs, Caps::Near(best))?.best };
            Ok((load, best))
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
            predict(self.workload, &Kind::Ps.into(), speed).map(|found| found.overall.response)
        };
        let least_near = |caps: &CapSearch, sharing: f64| {
            caps.least_within(sharing * (1.0 + self.config.near_sharing))
        };
        // A simulated search goes on until the cap no longer matters.
        let least_near_last =
            |caps: &CapSearch| least_near(caps, caps.means[caps.means.len() - 1].1);
        let least = if is_free && !has_formulas(self.workload) {
            let (free, simulation) = (
                &Speed::default(),
                &self.config.free_simulation().jobs(self.config.ranking_jobs(self.workload)),
            );
            least_near_last(&self.on_pool(
                self.workload,
                (None, free),
                simulation,
                None,
                Caps::All,
            )?)
        } else if is_free {
            least_near(&self.by_formula(load, &Speed::default())?, sharing(&Speed::default())?)
        } else if caps.is_simulated {
            least_near_last(caps)
        } else {
            least_near(caps, sharing(speed)?)
        };
        Ok((least, is_free))
    }
}
