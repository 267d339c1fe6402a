//! PS-FCFS on Coxian sizes, after Balsamo, Marin and Mitrani (ICPE 2022).

mod generating_function;
mod levels;
mod matrix_geometric;

use self::levels::Chain;
use super::prediction::Curves;
use super::{Occupancy, Prediction};
use crate::fit::fitted_phases;
use crate::{Means, ModelError, Speed, Workload};

pub(super) fn predict(
    workload: &Workload,
    cap: usize,
    speed: &Speed,
) -> Result<Prediction, ModelError> {
    speed.check_stable(workload.load(), cap)?;
    let (phases, moments) = fitted_phases(workload);
    let approximation =
        moments.map(|_| "the sizes are replaced by a Coxian fitted to their moments");
    let occupancy =
        matrix_geometric::solve(&Chain { phases: &phases, rate: workload.rate(), cap, speed })?;
    let (jobs, response) = (occupancy.mean(), occupancy.mean() / workload.rate());
    let overall =
        Means { response, waiting: response - workload.mean_size(), jobs, slowdown: None };
    Ok(Prediction {
        overall,
        classes: if workload.classes().len() == 1 { vec![overall] } else { Vec::new() },
        sizes: Vec::new(),
        occupancy: Some(occupancy),
        approximation,
        curves: Curves::default(),
    })
}

pub(super) fn fcfs_occupancy(workload: &Workload) -> Option<Occupancy> {
    let phases = workload.phases()?;
    matrix_geometric::solve(&Chain {
        phases: &phases,
        rate: workload.rate(),
        cap: 1,
        speed: &Speed::default(),
    })
    .ok()
}

/// The mean number of jobs under PS-FCFS, by the paper's generating functions.
///
/// It shares no step with the solver behind [`predict`](crate::predict), so it
/// checks that one. Its roots bunch up as `cap` grows, so `cap` is at most 30.
///
/// # Errors
///
/// If the sizes are not Coxian with two phases, `cap` is out of range, or the system is unstable.
pub fn ps_fcfs_by_generating_function(
    workload: &Workload,
    cap: usize,
    speed: &Speed,
) -> Result<f64, ModelError> {
    if !(1..=30).contains(&cap) {
        return Err(ModelError::invalid("cap N", cap, "1 to 30"));
    }
    speed.check_stable(workload.load(), cap)?;
    let phases = workload.phases().filter(|phases| phases.len() == 2 && phases[0].onward < 1.0);
    let phases = phases.ok_or_else(|| {
        ModelError::invalid(
            "sizes",
            "of this workload",
            "cox:MEAN1,Q1,MEAN2 with Q1 between 0 and 1",
        )
    })?;
    generating_function::mean_jobs(&Chain { phases: &phases, rate: workload.rate(), cap, speed })
        .ok_or_else(|| ModelError::no_formula("generating functions whose roots are this close"))
}
