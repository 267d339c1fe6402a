//! What another crate needs to race its own contenders as `quantime bench` does.

pub use crate::bench::Track;
pub use crate::bench::contender::{Contender, Entrant};
pub use crate::bench::driver::drive;
pub use crate::bench::ledger::Outcome;
pub use crate::bench::placement::Placement;
pub use crate::bench::plan::{Plan, PlannedJob};
pub use crate::bench::report::{best, ratio};
pub use crate::bench::runtime::Runtime;
pub use crate::bench::summary::{Measures, Spread};
pub use crate::bench::time_base::TimeBase;
pub use crate::bench::work::{STEP, Work};
pub use crate::error::Error;
pub use crate::files::{Input, check_output, save};
pub use crate::units::{show_number, show_seconds};
pub use crate::workload::WorkloadOptions;
