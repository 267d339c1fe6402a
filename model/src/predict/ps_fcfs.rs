//! PS-FCFS on Coxian sizes, after Balsamo, Marin and Mitrani (ICPE 2022).

mod generating_function;
mod levels;
mod matrix_geometric;

use self::levels::Chain;
use super::prediction::Curves;
use super::{Occupancy, Prediction};
use crate::sizes::Phase;
use crate::{Means, ModelError, Speed, Workload};

fn exact_phases(workload: &Workload) -> Option<Vec<Phase>> {
    let (first, others) = workload.classes().split_first()?;
    first.sizes.phases().filter(|_| others.iter().all(|class| class.sizes == first.sizes))
}

/// Marie's two phases, which have the same mean and C² where that is at least a half.
fn fitted_phases(workload: &Workload) -> Result<Vec<Phase>, ModelError> {
    let (mean, scv) = (workload.mean_size(), workload.scv());
    if scv < 0.5 {
        return Err(ModelError::no_formula(
            "ps-fcfs on sizes that are not Coxian and have C² below 0.5",
        ));
    }
    Ok(vec![Phase { mean: mean / 2.0, onward: 0.5 / scv }, Phase { mean: mean * scv, onward: 0.0 }])
}

pub(super) fn predict(
    workload: &Workload,
    cap: usize,
    speed: &Speed,
) -> Result<Prediction, ModelError> {
    speed.check_stable(workload.load(), cap)?;
    let exact = exact_phases(workload);
    let approximation =
        exact.is_none().then_some("the sizes are replaced by a Coxian with their mean and C²");
    let phases = exact.map_or_else(|| fitted_phases(workload), Ok)?;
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
    let phases = exact_phases(workload)?;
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
    let phases =
        exact_phases(workload).filter(|phases| phases.len() == 2 && phases[0].onward < 1.0);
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
