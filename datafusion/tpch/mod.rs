//! TPC-H's tables and queries, for the tests, the example and the benchmark.

mod queries;
mod tables;

pub use self::queries::{look_up, query, run};
pub use self::tables::Tables;
