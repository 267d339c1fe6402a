//! How quantime's benchmarks measure. It serves them alone, and may change in any release.
//!
//! 1. Arrivals are drawn before a run, as by [`poisson`], and every contender gets the same ones.
//! 2. A [`Pacer`] releases each at its time, whatever became of those before it.
//! 3. A response time counts from that time, however late the request was sent: see [`Figures`].
//! 4. Contenders [`take_turns`] on each seed, and a result is the [`Spread`] of the seeds.
//! 5. A [`Search`] repeats all that at several loads, to find the highest that each contender holds.

#![forbid(unsafe_code)]

mod capacity;
mod pacer;
mod schedule;
mod summary;

pub use capacity::{Capacity, Limit, Point, Search, Trial};
pub use pacer::Pacer;
pub use schedule::{Arrival, poisson, poisson_at_load, take_turns};
pub use summary::{Figures, Sample, Spread, quantile};
