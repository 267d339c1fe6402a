//! The best other policy against the default, on paired seeds.

/// How many seeds both policies are run on.
pub(super) const SEEDS: usize = 5;
/// The 97.5th percentile of Student's t, for one less than that many.
const STUDENT_T: f64 = 2.776;
/// The default follows a workload that changes, so a fixed policy must come under this share of its result.
pub(super) const CLEAR_WIN: f64 = 0.95;

/// How the best other policy did against the default, `auto`, when each seed gave both the same jobs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Contest {
    /// That policy's string. It is a fixed policy, or `auto:goal=p99`.
    pub policy: String,
    /// How many seeds were run. The seed on which the policy was chosen is not among them.
    pub seeds: usize,
    /// Its result for the [`Goal`](crate::Goal) over the default's, averaged over the seeds.
    /// `None` if a run was unstable.
    pub ratio: Option<f64>,
    /// Half the width of a 95% confidence interval for `ratio`.
    pub margin: Option<f64>,
    /// On how many seeds the fixed policy was unstable.
    pub unstable: usize,
    /// On how many seeds the default was unstable.
    pub default_unstable: usize,
}

impl Contest {
    /// Each holds a result for each seed, or `None` where the run was unstable.
    pub(super) fn new(
        policy: String,
        fixed: [Option<f64>; SEEDS],
        default: [Option<f64>; SEEDS],
    ) -> Self {
        let count = SEEDS as f64;
        let ratios: Option<Vec<f64>> = fixed
            .into_iter()
            .zip(default)
            .map(|(fixed, default)| Some(fixed? / default?))
            .collect();
        let ratio = ratios.as_ref().map(|ratios| ratios.iter().sum::<f64>() / count);
        let margin = ratios.zip(ratio).map(|(ratios, mean)| {
            let squares: f64 = ratios.iter().map(|ratio| (ratio - mean).powi(2)).sum();
            STUDENT_T * (squares / (count - 1.0) / count).sqrt()
        });
        let unstable = |runs: &[Option<f64>]| runs.iter().filter(|run| run.is_none()).count();
        Self {
            policy,
            seeds: SEEDS,
            ratio,
            margin,
            unstable: unstable(&fixed),
            default_unstable: unstable(&default),
        }
    }

    /// Whether the interval holds both a clear gain and less, so that longer runs might change the outcome.
    pub(super) fn is_close(&self) -> bool {
        self.ratio
            .zip(self.margin)
            .is_some_and(|(ratio, margin)| (ratio - CLEAR_WIN).abs() <= margin)
    }

    /// Whether the whole interval shows a clear gain, or the fixed policy is unstable on fewer seeds.
    pub(super) fn is_won(&self) -> bool {
        match self.ratio.zip(self.margin) {
            Some((ratio, margin)) => ratio + margin < CLEAR_WIN,
            None => self.unstable < self.default_unstable,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The default's results differ widely between seeds, which pairing must cancel.
    const DEFAULT: [f64; SEEDS] = [1.0, 8.0, 2.0, 32.0, 4.0];

    fn contest(ratios: [f64; SEEDS]) -> Contest {
        let fixed = std::array::from_fn(|seed| Some(ratios[seed] * DEFAULT[seed]));
        Contest::new(String::new(), fixed, DEFAULT.map(Some))
    }

    #[test]
    fn a_win_is_large_and_steady() {
        let steady = contest([0.88, 0.89, 0.9, 0.91, 0.92]);
        assert!((steady.ratio.unwrap() - 0.9).abs() < 1e-12);
        assert!((steady.margin.unwrap() - 0.01963).abs() < 1e-5);
        assert!(steady.is_won());
        assert!(!contest([0.97; SEEDS]).is_won());
        assert!(!contest([0.5, 0.6, 0.8, 1.0, 1.1]).is_won());
    }

    #[test]
    fn only_an_interval_around_a_clear_win_is_close() {
        assert!(contest([0.5, 0.6, 0.8, 1.0, 1.1]).is_close());
        assert!(!contest([0.88, 0.89, 0.9, 0.91, 0.92]).is_close());
        assert!(!contest([1.2, 1.3, 1.4, 1.5, 1.6]).is_close());
    }

    #[test]
    fn one_unstable_run_outweighs_any_gain() {
        let shaky = [Some(0.1), Some(0.1), None, Some(0.1), Some(0.1)];
        let is_won = |fixed, default| Contest::new(String::new(), fixed, default).is_won();
        assert!(!is_won(shaky, DEFAULT.map(Some)));
        assert!(is_won(DEFAULT.map(Some), shaky));
        assert!(!is_won(shaky, shaky));
    }
}
