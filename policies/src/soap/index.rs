//! The ranks of SERPT and Gittins, from a distribution of sizes, in linear time.

use super::table::Piece;
use crate::SizeProfile;
use crate::size_profile::Point;

/// Returns the work done between two ages, for each job that ends between them.
fn work_per_ending(from: Point, to: Point) -> f64 {
    (from.work_left - to.work_left) / (from.survival - to.survival)
}

/// Returns the rank from `point` on, for a job that would be served up to the age of `horizon`.
fn piece(profile: &SizeProfile, point: Point, horizon: Point) -> Piece {
    let rank = work_per_ending(point, horizon);
    if profile.is_continuous {
        // Rounding keeps a constant rank constant, so that its jobs go in order of arrival.
        return Piece { start: point.age, rank: f64::from(rank as f32), slope: 0.0 };
    }
    Piece { start: point.age, rank, slope: -point.survival / (point.survival - horizon.survival) }
}

/// Returns the expected remaining size at each age.
pub(super) fn serpt(profile: &SizeProfile) -> Vec<Piece> {
    let Some((&last, points)) = profile.points.split_last() else { return Vec::new() };
    points.iter().map(|&point| piece(profile, point, last)).collect()
}

/// Returns, at each age, the least work per ending over all horizons: one over the Gittins index.
///
/// The best horizons lie on a convex hull, which is built from the oldest age back.
pub(super) fn gittins(profile: &SizeProfile) -> Vec<Piece> {
    let mut pieces: Vec<Piece> = Vec::new();
    let mut hull: Vec<Point> = Vec::new();
    for &point in profile.points.iter().rev() {
        while let [.., far, near] = hull[..] {
            // The near horizon takes over from the far one at the age where they agree.
            let Piece { rank, slope, .. } = piece(profile, point, near);
            let even = work_per_ending(near, far);
            let start = point.age + (even - rank) / slope;
            if rank <= even || (!profile.is_continuous && start <= point.age) {
                break;
            }
            if !profile.is_continuous && pieces.last().is_some_and(|next| start < next.start) {
                pieces.push(Piece { start, rank: even, slope });
            }
            hull.pop();
        }
        pieces.extend(hull.last().map(|&horizon| piece(profile, point, horizon)));
        hull.push(point);
    }
    pieces.reverse();
    pieces
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::table::Table;
    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn ranks_follow_their_definitions(sizes in prop::collection::vec(1..60u32, 1..25), share in 0.0..1.0) {
            let samples = sizes.iter().map(|&size| Duration::from_secs(size.into()));
            let profile = SizeProfile::from_samples(samples).unwrap();
            let end = f64::from(*sizes.iter().max().unwrap());
            let age = end * share;
            let alive = || sizes.iter().map(|&size| f64::from(size)).filter(move |&size| size > age);
            let bet = |horizon: f64| {
                let work: f64 = alive().map(|size| size.min(horizon) - age).sum();
                work / alive().filter(|&size| size <= horizon).count() as f64
            };
            let best_bet = alive().map(bet).fold(f64::INFINITY, f64::min);
            prop_assert!((Table::new(serpt(&profile), end).rank(age) - bet(end)).abs() < 1e-9);
            prop_assert!((Table::new(gittins(&profile), end).rank(age) - best_bet).abs() < 1e-9);
        }
    }
}
