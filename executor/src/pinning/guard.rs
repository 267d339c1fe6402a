//! Holding a thread on one core, without losing sight of the mask that it had.

use std::cell::Cell;
use std::num::NonZero;
use std::{io, thread};

use crate::sys::Affinity;

thread_local! {
    /// The thread's own mask, while a pin of ours hides it.
    static BEFORE_PIN: Cell<Option<Affinity>> = const { Cell::new(None) };
}

/// The mask that the calling thread would have without our pin.
pub(crate) fn unpinned_affinity() -> Option<Affinity> {
    BEFORE_PIN.get().or_else(Affinity::current)
}

/// How many cores the mask and the cgroup quota allow the calling thread, were it not for our pin.
///
/// The standard library reads the quotas of cgroups v1 and v2, takes the least of nested ones, and
/// rounds down. It looks only at the present mask, so a pin is lifted for the call.
pub(crate) fn available_cores() -> Option<usize> {
    let count = || thread::available_parallelism().ok().map(NonZero::get);
    let Some(unpinned) = BEFORE_PIN.get() else { return count() };
    let pinned = Affinity::current()?;
    unpinned.apply();
    let cores = count();
    pinned.apply();
    cores
}

/// Starts a thread that does not inherit our pin.
pub(crate) fn spawn_thread<T: Send + 'static>(
    name: &str,
    body: impl FnOnce() -> T + Send + 'static,
) -> io::Result<thread::JoinHandle<T>> {
    spawn_thread_with(thread::Builder::new().name(name.to_owned()), body)
}

/// As [`spawn_thread`], for a thread with more settings than a name.
pub(crate) fn spawn_thread_with<T: Send + 'static>(
    builder: thread::Builder,
    body: impl FnOnce() -> T + Send + 'static,
) -> io::Result<thread::JoinHandle<T>> {
    let mask = unpinned_affinity();
    builder.spawn(move || {
        if let Some(mask) = mask {
            mask.apply();
        }
        body()
    })
}

/// Holds the calling thread on one core, and restores its mask when dropped.
pub(crate) struct PinGuard {
    original: Affinity,
    before_outer_pin: Option<Affinity>,
}

impl PinGuard {
    /// `None` if the system refuses, as a sandbox may.
    pub(crate) fn new(core: usize) -> Option<Self> {
        let original = Affinity::current()?;
        core_affinity::set_for_current(core_affinity::CoreId { id: core }).then(|| {
            let before_outer_pin = BEFORE_PIN.get();
            BEFORE_PIN.set(before_outer_pin.or(Some(original)));
            Self { original, before_outer_pin }
        })
    }
}

impl Drop for PinGuard {
    fn drop(&mut self) {
        self.original.apply();
        BEFORE_PIN.set(self.before_outer_pin);
    }
}
