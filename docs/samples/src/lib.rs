//! Makes each Rust sample of the manual a doctest. `tests/pages.rs` checks that no page is left out.

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
mod readme {}

#[cfg(doctest)]
#[doc = include_str!("../../architecture.md")]
mod architecture {}

#[cfg(doctest)]
#[doc = include_str!("../../auto.md")]
mod auto {}

#[cfg(doctest)]
#[doc = include_str!("../../benchmarking.md")]
mod benchmarking {}

#[cfg(doctest)]
#[doc = include_str!("../../choosing.md")]
mod choosing {}

#[cfg(doctest)]
#[doc = include_str!("../../cli.md")]
mod cli {}

#[cfg(doctest)]
#[doc = include_str!("../../cores.md")]
mod cores {}

#[cfg(doctest)]
#[doc = include_str!("../../executor.md")]
mod executor {}

#[cfg(doctest)]
#[doc = include_str!("../../layer.md")]
mod layer {}

#[cfg(doctest)]
#[doc = include_str!("../../libraries.md")]
mod libraries {}

#[cfg(doctest)]
#[doc = include_str!("../../migrating.md")]
mod migrating {}

#[cfg(doctest)]
#[doc = include_str!("../../model.md")]
mod model {}

#[cfg(doctest)]
#[doc = include_str!("../../performance.md")]
mod performance {}

#[cfg(doctest)]
#[doc = include_str!("../../policies.md")]
mod policies {}

#[cfg(doctest)]
#[doc = include_str!("../../production.md")]
mod production {}

#[cfg(doctest)]
#[doc = include_str!("../../servers.md")]
mod servers {}

#[cfg(doctest)]
#[doc = include_str!("../../slow-requests.md")]
mod slow_requests {}

#[cfg(doctest)]
#[doc = include_str!("../../synchronous.md")]
mod synchronous {}

#[cfg(doctest)]
#[doc = include_str!("../../traces.md")]
mod traces {}

#[cfg(doctest)]
#[doc = include_str!("../../tuning.md")]
mod tuning {}

#[cfg(all(doctest, feature = "released"))]
#[doc = include_str!(env!("QUANTIME_RELEASED_MANUAL"))]
mod released {}
