//! Workloads and contenders that the benchmarks share.

#![forbid(unsafe_code)]

pub mod contenders;
mod suite;
mod workloads;

pub use suite::{Case, Entry, cases};
