//! Sockets, and timers other than our own, which are tokio's. All tokio state is here.
//!
//! An executor runs in one of three ways:
//!
//! - With no tokio. The thread is ours alone, and an idle worker parks on its inbox.
//! - With tokio inside. Each worker shares its thread with a current-thread runtime, as
//!   `sharing.rs` describes.
//! - Beside tokio. The user's runtime has threads of its own, and our tasks only register with it.

#[cfg(feature = "tokio")]
mod alarm;
#[cfg(feature = "tokio")]
pub(crate) mod budget;
#[cfg(feature = "tokio")]
mod deferral;
#[cfg(feature = "tokio")]
mod io_driver;
#[cfg(not(feature = "tokio"))]
mod no_tokio;
#[cfg(feature = "tokio")]
mod sharing;
mod stop;
#[cfg(feature = "tokio")]
mod tokio_runtime;

#[cfg(not(feature = "tokio"))]
pub(crate) use self::no_tokio::{Driver, IoDriver, TokioContext, TokioRuntime};
pub(crate) use self::stop::Stop;
#[cfg(feature = "tokio")]
pub(crate) use self::{
    alarm::Alarm,
    io_driver::IoDriver,
    sharing::Driver,
    tokio_runtime::{Hooks, TokioContext, TokioRuntime},
};
