//! The attributes `#[quantime::main]` and `#[quantime::test]`. Use them through `quantime`.

#![forbid(unsafe_code)]

mod expand;

use proc_macro::TokenStream;

use self::expand::{Role, expand};

/// Runs an `async fn` on a new executor. It needs the feature `macros`.
///
/// | argument | effect |
/// |---|---|
/// | `policy = "ps-fcfs:4"` | a policy string, as for `policy::parse` |
/// | `cores = 4` | a pool of that many cores; any `usize` expression, as for `Builder::cores` |
/// | `builder = Executor::builder().max_started(64)` | any expression that gives a `Builder` |
/// | `flavor = "current_thread"` | none; it is accepted as tokio's is |
///
/// `policy` and `cores` override what `builder` sets.
/// The function panics, with the reason, if the executor cannot be built.
#[proc_macro_attribute]
pub fn main(arguments: TokenStream, function: TokenStream) -> TokenStream {
    expand(Role::Main, arguments.into(), function.into()).into()
}

/// Makes an `async fn` a test, with the arguments of [`macro@main`].
///
/// Tests run side by side, so the executor is unpinned unless `builder` is given.
#[proc_macro_attribute]
pub fn test(arguments: TokenStream, function: TokenStream) -> TokenStream {
    expand(Role::Test, arguments.into(), function.into()).into()
}
