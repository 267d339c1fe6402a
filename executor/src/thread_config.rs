//! The names, stack size and hooks of the threads that an executor starts.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::{io, thread};

use crate::pinning::spawn_thread_with;

type Callback<T> = Arc<dyn Fn() -> T + Send + Sync>;

/// What the builder was told about threads. Each field is `None` for the default.
#[derive(Clone, Default)]
pub(crate) struct ThreadConfig {
    pub(crate) name: Option<Callback<String>>,
    pub(crate) stack_size: Option<usize>,
    pub(crate) on_start: Option<Callback<()>>,
    pub(crate) on_stop: Option<Callback<()>>,
}

impl ThreadConfig {
    /// Starts an unpinned thread. `body` is to call [`with_hooks`](Self::with_hooks), at a point
    /// where it can deal with a hook's panic.
    pub(crate) fn spawn(
        &self,
        default_name: &str,
        body: impl FnOnce(&Self) + Send + 'static,
    ) -> io::Result<thread::JoinHandle<()>> {
        let name = self.name.as_ref().map_or_else(|| default_name.to_owned(), |name| name());
        let mut builder = thread::Builder::new().name(name);
        if let Some(bytes) = self.stack_size {
            builder = builder.stack_size(bytes);
        }
        let config = self.clone();
        spawn_thread_with(builder, move || body(&config))
    }

    /// Calls the start hook, `work` and the stop hook. The stop hook runs even if `work` panics.
    pub(crate) fn with_hooks(&self, work: impl FnOnce()) {
        if let Some(on_start) = &self.on_start {
            on_start();
        }
        let outcome = catch_unwind(AssertUnwindSafe(work));
        if let Some(on_stop) = &self.on_stop {
            on_stop();
        }
        if let Err(payload) = outcome {
            resume_unwind(payload);
        }
    }
}
