//! The default executor, for callers that are in no other. It is never dropped, so it holds up no exit.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::driver::Driver;
use crate::error::BuildError;
use crate::runtime::{Config, Runtime, Started};
use crate::shared::Shared;
use crate::thread;

static DEFAULT: OnceLock<Arc<Shared>> = OnceLock::new();

/// Starts the default executor, unless that has been done.
pub(crate) fn start(mut config: Config) -> Result<&'static Arc<Shared>, BuildError> {
    static STARTING: Mutex<()> = Mutex::new(());
    let _one_at_a_time = STARTING.lock();
    if DEFAULT.get().is_some() {
        return Err(BuildError::GlobalExists);
    }
    config.make_default();
    let Started { shared, .. } = Runtime::start(config, Driver::default())?;
    Ok(DEFAULT.get_or_init(|| shared))
}

/// The default executor, which this may start.
#[inline(never)]
pub(crate) fn executor() -> &'static Arc<Shared> {
    DEFAULT.get().unwrap_or_else(|| {
        let started = start(Config::new()).or_else(|error| DEFAULT.get().ok_or(error));
        started.unwrap_or_else(|error| panic!("quantime's default executor: {error}"))
    })
}

/// Gives `body` the executor that the caller is in, or else the default one.
#[inline(always)]
pub(crate) fn with_executor<R>(body: impl FnOnce(&Arc<Shared>) -> R) -> R {
    thread::with_executor(|shared| body(shared.unwrap_or_else(|| executor())))
}
