//! Choosing a core, and holding the thread on it.

use std::cell::Cell;
use std::{io, thread};

use parking_lot::Mutex;

use crate::BuildError;
use crate::sys::{self, Affinity};

/// The core of each live executor in the process.
static CLAIMED: Mutex<Vec<usize>> = Mutex::new(Vec::new());

thread_local! {
    /// The thread's own mask, while a pin of ours hides it.
    static BEFORE_PIN: Cell<Option<Affinity>> = const { Cell::new(None) };
}

/// The mask that the calling thread would have without our pin.
pub(crate) fn unpinned_affinity() -> Option<Affinity> {
    BEFORE_PIN.get().or_else(Affinity::current)
}

fn allowed_cores() -> Vec<usize> {
    let listed =
        || core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect();
    unpinned_affinity().map_or_else(listed, |mask| mask.cores())
}

/// Starts a thread that does not inherit our pin.
pub(crate) fn spawn_thread<T: Send + 'static>(
    name: &str,
    body: impl FnOnce() -> T + Send + 'static,
) -> io::Result<thread::JoinHandle<T>> {
    let mask = unpinned_affinity();
    thread::Builder::new().name(name.to_owned()).spawn(move || {
        mask.inspect(Affinity::apply);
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

#[derive(Clone, Copy, Debug)]
pub(crate) enum Pinning {
    AnyCore,
    Core(usize),
    Unpinned,
}

pub(crate) struct CoreClaim(usize);

impl CoreClaim {
    /// `None` means that the thread runs unpinned.
    pub(crate) fn new(pinning: Pinning) -> Result<Option<Self>, BuildError> {
        Ok(Self::several(pinning, 1)?.pop())
    }

    /// As many different cores as `count`, of which `pinning` may name the first. There are none if
    /// the threads run unpinned.
    pub(crate) fn several(pinning: Pinning, count: usize) -> Result<Vec<Self>, BuildError> {
        let mut allowed = allowed_cores();
        let wanted = match pinning {
            Pinning::Unpinned => return Ok(Vec::new()),
            Pinning::Core(core) if !allowed.contains(&core) => {
                return Err(BuildError::CoreNotAllowed { core, allowed });
            }
            Pinning::Core(core) => Some(core),
            Pinning::AnyCore => None,
        };
        // A system that does not list its cores gets unpinned threads.
        if (1..count).contains(&allowed.len()) {
            return Err(BuildError::TooFewCores { cores: count, allowed });
        }
        // The system spreads processes out, so the current core is likely free of others.
        let (mut claimed, current) = (CLAIMED.lock(), sys::current_core());
        let rivals = |core: usize| claimed.iter().filter(|&&other| other == core).count();
        allowed.sort_by_key(|&core| (Some(core) != wanted, rivals(core), Some(core) != current));
        allowed.truncate(if sys::CAN_PIN { count } else { 0 });
        claimed.extend(&allowed);
        Ok(allowed.into_iter().map(Self).collect())
    }

    pub(crate) fn core(&self) -> usize {
        self.0
    }

    /// If the system refuses, the thread runs unpinned.
    pub(crate) fn pin(&self) -> Option<PinGuard> {
        PinGuard::new(self.0)
    }
}

impl Drop for CoreClaim {
    fn drop(&mut self) {
        let mut claimed = CLAIMED.lock();
        if let Some(index) = claimed.iter().position(|&core| core == self.0) {
            claimed.swap_remove(index);
        }
    }
}
