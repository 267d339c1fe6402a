//! Lets the pool's tests run on a preemptive executor too.

use quantime::Builder;

pub fn is_preemptive() -> bool {
    std::env::var_os("QUANTIME_PREEMPTIVE").is_some()
}

/// An injected clock turns preemption off again.
pub fn builder() -> Builder {
    let builder = quantime::Executor::builder();
    if is_preemptive() { builder.preemptive() } else { builder }
}
