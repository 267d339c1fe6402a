//! The cores that this process has claimed.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::LazyLock;

use parking_lot::Mutex;

use super::choice::{Pinning, choose};
use super::lock::{ChoiceLock, CoreLock};
use super::topology::{CORES_DIRECTORY, Topology};
use crate::{BuildError, sys};

static CLAIMS: LazyLock<Mutex<ProcessClaims<'static>>> =
    LazyLock::new(|| Mutex::new(ProcessClaims::new(Path::new(CORES_DIRECTORY))));

/// A core that other executors, in this process or another, avoid until this is dropped.
pub(crate) struct CoreClaim(usize);

impl CoreClaim {
    /// As many different cores as `count`, of which `pinning` may name the first. There are none if
    /// the threads run unpinned.
    pub(crate) fn several(pinning: Pinning, count: usize) -> Result<Vec<Self>, BuildError> {
        if pinning == Pinning::Unpinned {
            return Ok(Vec::new());
        }
        let topology = Topology::read();
        let cores = CLAIMS.lock().claim(&topology, pinning, count)?;
        let claims = cores.into_iter().map(Self).collect();
        // Bad settings are refused even on a system that cannot pin.
        Ok(if sys::CAN_PIN { claims } else { Vec::new() })
    }

    pub(crate) fn core(&self) -> usize {
        self.0
    }
}

impl Drop for CoreClaim {
    fn drop(&mut self) {
        CLAIMS.lock().release(self.0);
    }
}

/// The live claims of one process.
struct ProcessClaims<'a> {
    /// Where processes lock the cores that they claim.
    directory: &'a Path,
    by_core: BTreeMap<usize, Claimed>,
}

struct Claimed {
    claims: usize,
    /// One serves all claims, so that many executors do not use up the file descriptors.
    _lock: Option<CoreLock>,
}

impl<'a> ProcessClaims<'a> {
    fn new(directory: &'a Path) -> Self {
        Self { directory, by_core: BTreeMap::new() }
    }

    /// Chooses cores and claims them, as one step to other processes.
    fn claim(
        &mut self,
        topology: &Topology,
        pinning: Pinning,
        count: usize,
    ) -> Result<Vec<usize>, BuildError> {
        let _choosing = ChoiceLock::acquire(self.directory);
        let claims_on = |core| match self.by_core.get(&core) {
            Some(here) => here.claims,
            None => usize::from(CoreLock::is_held(self.directory, core)),
        };
        let cores = choose(topology, pinning, count, claims_on)?;
        for &core in &cores {
            let first = || Claimed { claims: 0, _lock: CoreLock::acquire(self.directory, core) };
            self.by_core.entry(core).or_insert_with(first).claims += 1;
        }
        Ok(cores)
    }

    fn release(&mut self, core: usize) {
        match self.by_core.get_mut(&core) {
            Some(here) if here.claims > 1 => here.claims -= 1,
            _ => drop(self.by_core.remove(&core)),
        }
    }
}

/// Locks belong to an open file, so two `ProcessClaims` meet as two processes do.
#[cfg(all(test, unix))]
mod tests {
    use std::fs;

    use tempfile::TempDir;

    use super::super::topology::AllowedCore;
    use super::*;

    const CORES: usize = 3;

    fn sysfs() -> TempDir {
        let directory = TempDir::new().unwrap();
        for core in 0..CORES {
            fs::create_dir(directory.path().join(format!("cpu{core}"))).unwrap();
        }
        directory
    }

    /// Claims one core, always searching from core 0.
    fn claim(process: &mut ProcessClaims<'_>, pinning: Pinning) -> usize {
        let allowed = (0..CORES).map(|id| AllowedCore { id, siblings: Vec::new() }).collect();
        let topology = Topology { allowed, current: None, runnable: 0, random: 0 };
        process.claim(&topology, pinning, 1).unwrap()[0]
    }

    #[test]
    fn processes_share_a_core_only_when_none_is_free() {
        let sysfs = sysfs();
        let mut processes = Vec::from_iter((0..=CORES).map(|_| ProcessClaims::new(sysfs.path())));
        let cores = processes.iter_mut().map(|process| claim(process, Pinning::AnyCore));
        assert_eq!(Vec::from_iter(cores), [0, 1, 2, 0]);

        // The first two end, which frees core 1 but leaves core 0 to the last.
        processes.drain(..2);
        assert_eq!(claim(&mut ProcessClaims::new(sysfs.path()), Pinning::AnyCore), 1);
    }

    #[test]
    fn a_core_is_free_once_its_last_claim_is_released() {
        let sysfs = sysfs();
        let newcomers_core = || claim(&mut ProcessClaims::new(sysfs.path()), Pinning::AnyCore);
        let mut process = ProcessClaims::new(sysfs.path());
        claim(&mut process, Pinning::Core(0));
        claim(&mut process, Pinning::Core(0));
        process.release(0);
        assert_eq!(newcomers_core(), 1);
        process.release(0);
        assert_eq!(newcomers_core(), 0);
    }

    #[test]
    fn a_process_that_stops_while_choosing_does_not_stop_others() {
        let sysfs = sysfs();
        let _stopped = ChoiceLock::acquire(sysfs.path()).unwrap();
        assert_eq!(claim(&mut ProcessClaims::new(sysfs.path()), Pinning::AnyCore), 0);
    }

    #[test]
    fn without_sysfs_the_executors_of_one_process_still_spread() {
        let missing = sysfs().path().join("missing");
        let mut process = ProcessClaims::new(&missing);
        assert_eq!([(); 4].map(|()| claim(&mut process, Pinning::AnyCore)), [0, 1, 2, 0]);
    }
}
