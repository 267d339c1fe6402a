//! All tests are in one binary, since linking DataFusion is slow.

mod cancellation;
mod checkpoints;
mod installing;
mod jobs;
mod plans;
mod rows;
mod support;
#[path = "../../tpch/mod.rs"]
mod tpch;
