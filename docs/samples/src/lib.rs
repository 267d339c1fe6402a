//! Makes each Rust sample of the manual a doctest. `tests/pages.rs` checks that no page is left out.

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
mod readme {}

#[cfg(doctest)]
#[doc = include_str!("../../architecture.md")]
mod architecture {}

#[cfg(doctest)]
#[doc = include_str!("../../cli.md")]
mod cli {}

#[cfg(doctest)]
#[doc = include_str!("../../cores.md")]
mod cores {}

#[cfg(doctest)]
#[doc = include_str!("../../jobs.md")]
mod jobs {}

#[cfg(doctest)]
#[doc = include_str!("../../model.md")]
mod model {}

#[cfg(doctest)]
#[doc = include_str!("../../moving.md")]
mod moving {}

#[cfg(doctest)]
#[doc = include_str!("../../observing.md")]
mod observing {}

#[cfg(doctest)]
#[doc = include_str!("../../performance.md")]
mod performance {}

#[cfg(doctest)]
#[doc = include_str!("../../policies.md")]
mod policies {}

#[cfg(doctest)]
#[doc = include_str!("../../preemption.md")]
mod preemption {}

#[cfg(doctest)]
#[doc = include_str!("../../production.md")]
mod production {}

#[cfg(doctest)]
#[doc = include_str!("../../start.md")]
mod start {}

#[cfg(doctest)]
#[doc = include_str!("../../tuning.md")]
mod tuning {}

#[cfg(all(doctest, feature = "released"))]
#[doc = include_str!(env!("QUANTIME_RELEASED_MANUAL"))]
mod released {}
