//! The stationary distribution of the chain, for any number of phases.

use nalgebra::{DMatrix, DVector, RowDVector};

use super::levels::{Chain, Level};
use crate::ModelError;
use crate::predict::Occupancy;

/// In cubes of matrix sizes. It is some tens of seconds of work.
const MOST_WORK: f64 = 1e10;
/// The reduction costs about as much as this many levels.
const REDUCTION_LEVELS: f64 = 40.0;
const MOST_CAP: usize = 100_000;

pub(super) fn solve(chain: &Chain<'_>) -> Result<Occupancy, ModelError> {
    check_size(chain)?;
    stationary(chain)
        .ok_or_else(|| ModelError::no_formula("a load this close to the limit of stability"))
}

fn check_size(chain: &Chain<'_>) -> Result<(), ModelError> {
    let (cap, phases, widest) =
        (chain.cap as f64, chain.phases.len() as f64, chain.states(chain.cap));
    if chain.cap <= MOST_CAP
        && widest.powi(3) * (REDUCTION_LEVELS + cap / (3.0 * phases - 2.0)) <= MOST_WORK
    {
        return Ok(());
    }
    let boundary = (widest * (cap + phases) / phases).round();
    Err(ModelError::TooLarge {
        size: format!("{widest} states in each level and {boundary} in the boundary"),
    })
}

/// The mean time in each state, from each state, for a chain with these `moves` and `exits`.
///
/// The diagonal is a sum of the other rates, never a difference, so that rates
/// a million times apart lose no digits (Grassmann, Taksar and Heyman).
fn visits(mut moves: DMatrix<f64>, exits: &DVector<f64>) -> Option<DMatrix<f64>> {
    moves.fill_diagonal(0.0);
    let outflow = moves.column_sum() + exits;
    moves.neg_mut();
    moves.set_diagonal(&outflow);
    moves.lu().try_inverse()
}

/// G: the chance, from each state, of first reaching the level below in each state.
///
/// Each round of logarithmic reduction (Latouche and Ramaswami) doubles the levels looked at.
fn first_passage(level: &Level, rate: f64) -> Option<DMatrix<f64>> {
    let stay = visits(level.within.clone(), &level.down.column_sum().add_scalar(rate))?;
    let (mut down, mut up) = (&stay * &level.down, stay * rate);
    let (mut passage, mut not_yet) = (down.clone(), up.clone());
    for _ in 0..128 {
        if not_yet.column_sum().max() < 1e-17 {
            return Some(passage);
        }
        let (down_twice, up_twice) = (&down * &down, &up * &up);
        let returns =
            visits(&up * &down + &down * &up, &(down_twice.column_sum() + up_twice.column_sum()))?;
        (down, up) = (&returns * down_twice, returns * up_twice);
        passage += &not_yet * &down;
        not_yet *= &up;
    }
    None
}

fn stationary(chain: &Chain<'_>) -> Option<Occupancy> {
    let top = chain.level(chain.cap + 1);
    // The rates at which a level is left upwards and then entered again.
    let mut excursions = first_passage(&top, chain.rate)? * chain.rate;
    let ratio = visits(&top.within + &excursions, &top.down.column_sum())? * chain.rate;

    // Each step turns the chances of one level into those of the next.
    let mut steps = Vec::with_capacity(chain.cap);
    for jobs in (1..=chain.cap).rev() {
        let Level { within, down, entries } = chain.level(jobs);
        let step =
            visits(within + excursions, &down.column_sum())?.select_rows(&entries) * chain.rate;
        excursions = &step * down;
        steps.push(step);
    }
    let (mut head, mut level) = (Vec::new(), RowDVector::repeat(1, 1.0));
    for step in steps.iter().rev() {
        head.push(level.sum());
        level = &level * step;
    }
    Occupancy::new(head, level, ratio)
}
