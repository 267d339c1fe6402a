//! The paper's solution for two phases.
//!
//! State (n, i) has n jobs, of which i are in the first phase. With gᵢ(z) the
//! sum of π(n, i)·zⁿ⁻ᴺ over n ≥ N, the balance equations read A(z)·g(z) = b(z),
//! where A is tridiagonal and b is linear in the chances of levels N − 1 and N.

use nalgebra::{DMatrix, DVector};

use super::levels::Chain;
use crate::search::first_float;

/// The rates for one job of those that share the core.
#[derive(Clone, Copy)]
struct Rates {
    ends_early: f64,
    goes_on: f64,
    ends_late: f64,
}

/// The place of π(`jobs`, `young`) among the unknowns.
fn unknown(jobs: usize, young: usize) -> usize {
    jobs * (jobs + 1) / 2 + young
}

impl Chain<'_> {
    fn rates(&self, sharing: usize) -> Rates {
        let (first, onward) = (self.rate_per_job(sharing, 0), self.phases[0].onward);
        Rates {
            ends_early: first * (1.0 - onward),
            goes_on: first * onward,
            ends_late: self.rate_per_job(sharing, 1),
        }
    }

    /// One row for each state below level N, and for (N, 0), which nothing enters from above.
    fn fill_balance(&self, equations: &mut DMatrix<f64>) {
        let states = (0..self.cap).flat_map(|jobs| (0..=jobs).map(move |young| (jobs, young)));
        for (jobs, young) in states.chain([(self.cap, 0)]) {
            let mut row = equations.row_mut(unknown(jobs, young));
            let (here, above, old) =
                (self.rates(jobs.max(1)), self.rates(jobs + 1), (jobs - young) as f64);
            row[unknown(jobs, young)] = -(self.rate
                + young as f64 * (here.ends_early + here.goes_on)
                + old * here.ends_late);
            if young > 0 {
                row[unknown(jobs - 1, young - 1)] = self.rate;
            }
            if young < jobs {
                row[unknown(jobs, young + 1)] = (young + 1) as f64 * here.goes_on;
            }
            if jobs < self.cap {
                row[unknown(jobs + 1, young + 1)] = (young + 1) as f64 * above.ends_early;
                row[unknown(jobs + 1, young)] = (old + 1.0) * above.ends_late;
            }
        }
    }

    /// The coefficients of 1 and of z in A(z), which has also −λz² on its diagonal.
    fn a(&self) -> [DMatrix<f64>; 2] {
        let Rates { ends_early, goes_on, ends_late } = self.rates(self.cap);
        let [mut constant, mut linear] =
            [(); 2].map(|()| DMatrix::zeros(self.cap + 1, self.cap + 1));
        for young in 0..=self.cap {
            let (first, second) = (young as f64, (self.cap - young) as f64);
            constant[(young, young)] = -first * ends_early;
            linear[(young, young)] =
                self.rate + first * (ends_early + goes_on) + second * ends_late;
            if young > 0 {
                constant[(young, young - 1)] = -(second + 1.0) * ends_late;
                linear[(young - 1, young)] = -first * goes_on;
            }
        }
        [constant, linear]
    }

    /// The coefficients of 1 and of z in b(z), as maps from the unknowns.
    fn b(&self, a_constant: &DMatrix<f64>) -> [DMatrix<f64>; 2] {
        let [mut constant, mut linear] =
            [(); 2].map(|()| DMatrix::zeros(self.cap + 1, unknown(self.cap + 1, 0)));
        constant.columns_mut(unknown(self.cap, 0), self.cap + 1).copy_from(a_constant);
        for young in 1..=self.cap {
            linear[(young, unknown(self.cap - 1, young - 1))] = self.rate;
        }
        [constant, linear]
    }

    /// The `k`th root of det A(z) in (0, 1), and a vector v with vᵀA = 0 there.
    ///
    /// But for arrivals, A is the sum of N copies of one job's 2 × 2 matrix. So its
    /// eigenvalues are sums of that matrix's two, and its eigenvectors are products.
    fn root(&self, k: usize) -> (f64, DVector<f64>) {
        let Rates { ends_early, goes_on, ends_late } = self.rates(self.cap);
        let eigenvalues = |z: f64| {
            let (old, young) = (z * ends_late, z * (ends_early + goes_on) - ends_early);
            let reach = ((old - young).powi(2) / 4.0 + z * goes_on * ends_late).sqrt();
            [old.midpoint(young) - reach, old.midpoint(young) + reach]
        };
        let counts = [k, self.cap - k];
        let z = first_float(0.0, 1.0, |z| {
            let [low, high] = eigenvalues(z);
            self.rate * z * (1.0 - z) + counts[0] as f64 * low + counts[1] as f64 * high > 0.0
        });
        // Entry i is the mean, over the choices of which i jobs are young, of their factors' product.
        let factors = eigenvalues(z)
            .into_iter()
            .zip(counts)
            .flat_map(|(value, count)| vec![z - value / ends_late; count]);
        let mut vector = DVector::zeros(self.cap + 1);
        vector[0] = 1.0;
        for (jobs, factor) in (1..).zip(factors) {
            for young in (1..=jobs).rev() {
                let chance = young as f64 / jobs as f64;
                vector[young] =
                    (1.0 - chance) * vector[young] + chance * factor * vector[young - 1];
            }
        }
        (z, vector)
    }
}

pub(super) fn mean_jobs(chain: &Chain<'_>) -> Option<f64> {
    let (cap, count) = (chain.cap, unknown(chain.cap + 1, 0));
    let [a_constant, a_linear] = chain.a();
    let [b_constant, b_linear] = chain.b(&a_constant);

    let mut equations = DMatrix::zeros(count, count);
    chain.fill_balance(&mut equations);
    for k in 1..cap {
        // g is finite at the root, so b must lie in the range of A.
        let (z, vector) = chain.root(k);
        let row = vector.tr_mul(&(&b_constant + &b_linear * z));
        equations.set_row(unknown(cap, k), &(&row / row.amax()));
    }
    equations[(count - 1, 0)] = 1.0;
    let mut right = DVector::zeros(count);
    right[count - 1] = 1.0;
    let chances = equations.lu().solve(&right)?;

    // A(1) is singular. The sum of the rows of the next derivative of A·g = b replaces its last row.
    let arrivals = DMatrix::identity(cap + 1, cap + 1) * chain.rate;
    let a_slope = &a_linear - &arrivals * 2.0;
    let mut system = a_constant + a_linear - arrivals;
    system.set_row(cap, &a_slope.row_sum());
    let system = system.lu();
    let b_slope = b_linear * &chances;
    let mut right = b_constant * &chances + &b_slope;
    right[cap] = b_slope.sum();
    let g = system.solve(&right)?;
    let mut right = b_slope - a_slope * &g;
    right[cap] = chain.rate * g.sum();
    let g_slope = system.solve(&right)?;

    let level = |jobs: usize| chances.rows(unknown(jobs, 0), jobs + 1).sum();
    let total = (0..cap).map(level).sum::<f64>() + g.sum();
    let jobs = (0..cap).map(|jobs| jobs as f64 * level(jobs)).sum::<f64>()
        + cap as f64 * g.sum()
        + g_slope.sum();
    (chances.min() > -1e-9 * total && jobs.is_finite()).then_some(jobs / total)
}
