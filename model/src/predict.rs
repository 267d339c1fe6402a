//! Mean response times from queueing theory, for one core and Poisson arrivals.

mod classical;
mod occupancy;
mod pooling;
mod prediction;
mod ps_fcfs;
mod soap;

use quantime_policies::theory::RankModel;
use quantime_policies::{ClassId, Rank};

use self::classical::Classical;
pub use self::occupancy::Occupancy;
pub use self::pooling::{Pooling, pooling};
use self::prediction::Curves;
pub use self::prediction::Prediction;
pub use self::ps_fcfs::ps_fcfs_by_generating_function;
use crate::discipline::{Ideal, Theory, add_class};
use crate::{Discipline, ModelError, Speed, Workload};

/// What `discipline` does to `workload`, on a core of this `speed`, with the load of one core.
///
/// | policy | method |
/// |---|---|
/// | FCFS, LCFS, random, PS, P-LCFS, priorities, cμ, SJF, PSJF, LAS, SRPT | closed forms |
/// | any other rank function | Theorem 3.4 of the SOAP paper |
/// | PS-FCFS | the matrix-geometric solution |
///
/// A rank closure is probed at some thousands of ages, and each jump that this
/// finds is located exactly. A spike that lies between two probes is missed.
///
/// ```
/// use quantime_model::{Speed, Workload, predict};
///
/// let workload = Workload::new("exp:1ms".parse()?, 0.5)?;
/// let sharing = predict(&workload, &"ps".parse()?, &Speed::default())?;
/// assert!((sharing.overall.response - 0.002).abs() < 1e-9);
/// # Ok::<(), quantime_model::ModelError>(())
/// ```
///
/// # Errors
///
/// If the system is unstable, has no formula, or is too large to solve.
pub fn predict(
    workload: &Workload,
    discipline: &Discipline,
    speed: &Speed,
) -> Result<Prediction, ModelError> {
    discipline.check_classes(workload)?;
    workload.check_has_load()?;
    workload.check_has_formulas()?;
    let workload = &workload.at_speed(speed.at(1))?;
    let cap = match discipline.theory() {
        Theory::Ideal(Ideal::Ps { cap }) => Some(cap),
        Theory::Ideal(Ideal::Gps) if workload.classes().len() == 1 => Some(usize::MAX),
        _ => None,
    };
    let mut prediction = match cap {
        Some(usize::MAX) => processor_sharing(workload, speed)?,
        Some(cap) => ps_fcfs::predict(workload, cap, speed)?,
        None => at_full_speed(workload, discipline, speed)?,
    };
    if discipline.is_guarded() {
        prediction.approximation = Some("the starvation guard is left out");
    }
    Ok(prediction)
}

/// Whatever the sizes, the number of jobs is that of a birth-and-death chain.
fn processor_sharing(workload: &Workload, speed: &Speed) -> Result<Prediction, ModelError> {
    speed.check_stable(workload.load(), usize::MAX)?;
    let occupancy = Occupancy::of_sharing(workload.load(), speed);
    let stretch = occupancy.mean() / workload.load();
    let curves = Curves::of(workload, |_, size| stretch * size);
    Ok(Prediction { occupancy: Some(occupancy), ..curves.summary(workload) })
}

fn at_full_speed(
    workload: &Workload,
    discipline: &Discipline,
    speed: &Speed,
) -> Result<Prediction, ModelError> {
    let theory = discipline.theory();
    let mut policy = discipline.start(workload)?;
    let mut last_id = 0;
    let classes =
        workload.classes().iter().map(|class| add_class(&mut *policy, &class.name, &mut last_id));
    let classes: Vec<ClassId> = classes.collect();
    let ranks = policy.rank_model();
    let missing = || match theory {
        Theory::Ideal(_) => ModelError::no_formula(format!("{discipline} with several classes")),
        _ => ModelError::no_formula(discipline),
    };
    if theory == Theory::Ideal(Ideal::Gps) || (theory == Theory::Rank && ranks.is_none()) {
        return Err(missing());
    }
    let never_shares =
        matches!(theory, Theory::Blind | Theory::Sjf | Theory::Priority { preempts: false });
    speed.check_stable(workload.load(), 1)?;
    if !speed.is_constant() && !never_shares {
        return Err(ModelError::no_formula(format!("{discipline} at a speed that varies")));
    }

    let queue = Classical::new(workload);
    let class_ranks = |model: &dyn RankModel| -> Vec<Rank> {
        classes.iter().map(|&class| model.rank(class, 0.0, 0.0).0).collect()
    };
    let (curves, occupancy) = match theory {
        Theory::Blind => (queue.blind(), ps_fcfs::fcfs_occupancy(workload)),
        Theory::PreemptiveLcfs => return processor_sharing(workload, speed),
        Theory::Priority { preempts } => {
            (queue.priority(&class_ranks(ranks.ok_or_else(missing)?), preempts), None)
        }
        Theory::Sjf => (queue.sjf(), None),
        Theory::Psjf => (queue.psjf(), None),
        Theory::Srpt => (queue.srpt(), None),
        Theory::Ideal(_) => (queue.las(), None),
        Theory::Rank => {
            let model = ranks.ok_or_else(missing)?;
            let limit = model.holds_below();
            if limit.is_finite() && workload.above(limit).second > 1e-6 * workload.above(0.0).second
            {
                return Err(ModelError::no_formula(format!(
                    "{discipline} with jobs that reach its last level"
                )));
            }
            (soap::curves(workload, model, &classes)?, None)
        }
    };
    Ok(Prediction { occupancy, ..curves.summary(workload) })
}
