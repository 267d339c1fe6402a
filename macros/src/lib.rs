//! The attributes `#[quantime::main]` and `#[quantime::test]`. Use them through `quantime`.

#![forbid(unsafe_code)]

mod arguments;
mod expand;

use proc_macro::TokenStream;

use self::expand::{Role, expand};

/// Runs an `async fn` on a new executor. It needs the feature `macros`.
///
/// **That has one core and does not preempt futures, unless you ask.** A service can keep `#[tokio::main]`
/// instead, and use the default executor.
///
/// | argument | effect |
/// |---|---|
/// | `policy = "ps-fcfs:4"` | a policy string, as for `policy::parse` |
/// | `cores = 4` | a pool of that many cores; any `usize` expression, as for `Builder::cores` |
/// | `cores = "all"` | as many cores as the mask and the cgroup quota allow, as for `Builder::all_cores` |
/// | `pinned` | pins each core's threads to a CPU, as `Builder::pinned` does |
/// | `preemptive` | jobs give way in the middle of a poll, as for `Builder::preemptive` |
/// | `latency_target = "200ms"` | refuses requests that would take longer, as `Builder::latency_target` does; also any `Duration` expression |
/// | `builder = Executor::builder().max_started(64)` | any expression that gives a `Builder` |
/// | `worker_threads = 4` | tokio's name for `cores = 4`. Unlike in tokio, the function's own thread is one of the four |
/// | `flavor = "multi_thread"` | `cores = "all"`, unless `cores` or `worker_threads` is given |
/// | `flavor = "current_thread"` | none, since the default is one core |
///
/// The other arguments override what `builder` sets.
/// The function panics, with the reason, if the executor cannot be built.
#[proc_macro_attribute]
pub fn main(arguments: TokenStream, function: TokenStream) -> TokenStream {
    expand(Role::Main, arguments.into(), function.into()).into()
}

/// Makes an `async fn` a test, with the arguments of [`macro@main`].
#[proc_macro_attribute]
pub fn test(arguments: TokenStream, function: TokenStream) -> TokenStream {
    expand(Role::Test, arguments.into(), function.into()).into()
}
