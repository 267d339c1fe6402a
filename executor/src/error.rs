//! What a builder refuses.

use std::io;

use quantime_policies::PolicyError;

/// Why an executor could not be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A setting is out of range.
    #[error(transparent)]
    Setting(#[from] PolicyError),
    /// The thread may not run on the core given to [`Builder::pin_to`](crate::Builder::pin_to).
    #[error("invalid core {core}: expected one that this thread may run on, {allowed:?}")]
    #[non_exhaustive]
    CoreNotAllowed {
        /// The core asked for.
        core: usize,
        /// The cores that the thread may run on.
        allowed: Vec<usize>,
    },
    /// The thread may run on fewer cores than [`Builder::cores`](crate::Builder::cores) asks for.
    #[error("invalid number of cores {cores}: expected at most {}, since this thread may run on {allowed:?}; only an unpinned pool can have more", allowed.len())]
    #[non_exhaustive]
    TooFewCores {
        /// The number asked for.
        cores: usize,
        /// The cores that the thread may run on.
        allowed: Vec<usize>,
    },
    /// [`Builder::build_global`](crate::Builder::build_global) has been called before, or has come too late.
    #[error(
        "the default executor has started already: call `build_global` once, before anything uses it"
    )]
    GlobalExists,
    /// The system would not give a thread, or what tokio's drivers need.
    #[error("cannot start: {message}")]
    #[non_exhaustive]
    System {
        /// What kind of failure it was.
        kind: io::ErrorKind,
        /// The system's words.
        message: String,
    },
}

impl From<io::Error> for BuildError {
    fn from(error: io::Error) -> Self {
        Self::System { kind: error.kind(), message: error.to_string() }
    }
}
