//! The tokio runtime that has an executor's sockets, its tokio timers and its tasks of `tokio::spawn`.
//!
//! That runtime runs on its own threads, whoever built it. Ours only enter it.

#[cfg(not(feature = "tokio"))]
mod no_tokio;
#[cfg(feature = "tokio")]
mod with_tokio;

#[cfg(not(feature = "tokio"))]
pub(crate) use self::no_tokio::{Driver, OwnRuntime};
#[cfg(feature = "tokio")]
pub(crate) use self::with_tokio::{Driver, OwnRuntime};
