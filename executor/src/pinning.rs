//! Choosing a core, and holding the thread on it.

use parking_lot::Mutex;

use crate::BuildError;
use crate::sys::{self, PinGuard};

/// The core of each live executor in the process.
static CLAIMED: Mutex<Vec<usize>> = Mutex::new(Vec::new());

#[derive(Clone, Copy, Debug)]
pub(crate) enum Pinning {
    AnyCore,
    Core(usize),
    Unpinned,
}

pub(crate) struct CoreClaim(usize);

impl CoreClaim {
    /// `None` means that the executor runs unpinned.
    pub(crate) fn new(pinning: Pinning) -> Result<Option<Self>, BuildError> {
        let mut claimed = CLAIMED.lock();
        let core = match pinning {
            Pinning::Unpinned => None,
            Pinning::AnyCore => {
                // The system spreads processes out, so the current core is likely free of others.
                let current = sys::current_core();
                let rivals = |core: usize| claimed.iter().filter(|&&other| other == core).count();
                sys::allowed_cores()
                    .into_iter()
                    .min_by_key(|&core| (rivals(core), Some(core) != current))
            }
            Pinning::Core(core) => {
                let allowed = sys::allowed_cores();
                if !allowed.contains(&core) {
                    return Err(BuildError::CoreNotAllowed { core, allowed });
                }
                Some(core)
            }
        };
        let core = core.filter(|_| sys::CAN_PIN);
        claimed.extend(core);
        Ok(core.map(Self))
    }

    pub(crate) fn core(&self) -> usize {
        self.0
    }

    /// `None` if the system refuses, as a sandbox may. The executor then runs unpinned.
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
