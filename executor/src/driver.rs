//! The tokio runtime that has an executor's sockets, its tokio timers and its tasks of `tokio::spawn`.
//!
//! That runtime runs on its own threads, whoever built it. Ours only enter it.

#[cfg(feature = "tokio")]
mod borrowed;
#[cfg(not(feature = "tokio"))]
mod no_tokio;
#[cfg(feature = "tokio")]
mod with_tokio;

#[cfg(feature = "tokio")]
pub(crate) use self::borrowed::Borrowed;
#[cfg(not(feature = "tokio"))]
pub(crate) use self::no_tokio::{Borrowed, Driver, OwnRuntime};
#[cfg(feature = "tokio")]
pub(crate) use self::with_tokio::{Driver, OwnRuntime};
