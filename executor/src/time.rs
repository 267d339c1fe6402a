//! Timers, and a clock for tests.
//!
//! A timer never fires early. It fires at the running job's next checkpoint
//! after its deadline, or as soon as the system wakes an idle executor. The
//! job that it wakes then queues under the policy, like any other.

mod interval;
mod now;
mod sleep;
mod timeout;

pub use self::interval::{Interval, interval};
pub use self::now::now;
pub use self::sleep::{Sleep, sleep, sleep_until};
pub use self::timeout::{Elapsed, Timeout, timeout};
pub use crate::clock::ManualClock;
