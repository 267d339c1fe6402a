//! Claiming cores, so that other executors avoid them.
//!
//! A process holds a shared advisory lock on the sysfs directory of each core that it has claimed,
//! so a core is free if an exclusive lock can be had. That needs no privilege and writes nothing,
//! and the kernel lets go when the process dies. Containers have a sysfs each, so they do not see
//! one another's locks.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::choice::{Pinning, choose};
use super::topology::{CORES_DIRECTORY, Topology};
use crate::{BuildError, sys};

/// The longest wait for another process to choose its cores. It may have been stopped midway.
const LONGEST_WAIT: Duration = Duration::from_millis(100);
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// The claims of one process, by core. Those on one core share a lock, so that many executors do
/// not use up the file descriptors, and the count of its references is their number.
type Claims = BTreeMap<usize, Weak<Option<File>>>;

static CLAIMS: Mutex<Claims> = Mutex::new(Claims::new());

/// A core that other executors, in this process or another, avoid until this is dropped.
pub(crate) struct CoreClaim {
    core: usize,
    /// It is `None` if the system has no such lock.
    _lock: Arc<Option<File>>,
}

impl CoreClaim {
    /// As many different cores as `count`, of which `pinning` may name the first. There are none if
    /// the threads run unpinned.
    pub(crate) fn several(pinning: Pinning, count: usize) -> Result<Vec<Self>, BuildError> {
        if pinning == Pinning::Unpinned {
            return Ok(Vec::new());
        }
        let (sysfs, topology) = (Path::new(CORES_DIRECTORY), Topology::read());
        let claims = claim(&mut CLAIMS.lock(), sysfs, &topology, pinning, count)?;
        // Bad settings are refused even on a system that cannot pin.
        Ok(if sys::CAN_PIN { claims } else { Vec::new() })
    }

    pub(crate) fn core(&self) -> usize {
        self.core
    }
}

/// Chooses cores and claims them, as one step to other processes. `sysfs` has a directory for each.
fn claim(
    claims: &mut Claims,
    sysfs: &Path,
    topology: &Topology,
    pinning: Pinning,
    count: usize,
) -> Result<Vec<CoreClaim>, BuildError> {
    let _choosing = ChoiceLock::acquire(sysfs);
    let open = |core| File::open(sysfs.join(format!("cpu{core}"))).ok();
    let claims_on = |core| match claims.get(&core).map_or(0, Weak::strong_count) {
        0 => usize::from(open(core).is_some_and(is_locked)),
        here => here,
    };
    let cores = choose(topology, pinning, count, claims_on)?;
    let claim = |core| {
        let first = || Arc::new(open(core).filter(|file| file.try_lock_shared().is_ok()));
        let lock = claims.get(&core).and_then(Weak::upgrade).unwrap_or_else(first);
        claims.insert(core, Arc::downgrade(&lock));
        CoreClaim { core, _lock: lock }
    };
    Ok(cores.into_iter().map(claim).collect())
}

fn is_locked(file: File) -> bool {
    let outcome = file.try_lock().and_then(|()| file.unlock().map_err(TryLockError::Error));
    matches!(outcome, Err(TryLockError::WouldBlock))
}

/// The right to choose cores, which one process has at a time. Two that start together would
/// otherwise both find the same core free.
struct ChoiceLock(File);

impl ChoiceLock {
    /// `None` if the system has no such lock, or another process keeps it for too long.
    fn acquire(sysfs: &Path) -> Option<Self> {
        let directory = File::open(sysfs).ok()?;
        let deadline = Instant::now() + LONGEST_WAIT;
        loop {
            match directory.try_lock() {
                Ok(()) => return Some(Self(directory)),
                Err(TryLockError::WouldBlock) if Instant::now() < deadline => {
                    thread::sleep(POLL_INTERVAL);
                }
                Err(_) => return None,
            }
        }
    }
}

impl Drop for ChoiceLock {
    fn drop(&mut self) {
        // Closing is not enough if another thread has just forked, since the child shares the lock.
        let _ = self.0.unlock();
    }
}

/// Locks belong to an open file, so two `Claims` meet as two processes do.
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
    fn claim_one(process: &mut Claims, sysfs: &Path, pinning: Pinning) -> CoreClaim {
        let allowed = (0..CORES).map(|id| AllowedCore { id, physical: vec![id] }).collect();
        let topology = Topology { allowed, current: None, runnable: 0, random: 0 };
        claim(process, sysfs, &topology, pinning, 1).unwrap().remove(0)
    }

    fn claim_as_new_process(sysfs: &TempDir) -> CoreClaim {
        claim_one(&mut Claims::new(), sysfs.path(), Pinning::AnyCore)
    }

    #[test]
    fn processes_share_a_core_only_when_none_is_free() {
        let sysfs = sysfs();
        let mut claims = Vec::from_iter((0..=CORES).map(|_| claim_as_new_process(&sysfs)));
        assert_eq!(Vec::from_iter(claims.iter().map(CoreClaim::core)), [0, 1, 2, 0]);

        // The first two end, which frees core 1 but leaves core 0 to the last.
        claims.drain(..2);
        assert_eq!(claim_as_new_process(&sysfs).core, 1);
    }

    #[test]
    fn a_core_is_free_once_its_last_claim_is_released() {
        let (sysfs, mut process) = (sysfs(), Claims::new());
        let [one, other] =
            [0, 0].map(|id| claim_one(&mut process, sysfs.path(), Pinning::Core(id)));
        drop(one);
        assert_eq!(claim_as_new_process(&sysfs).core, 1);
        drop(other);
        assert_eq!(claim_as_new_process(&sysfs).core, 0);
    }

    #[test]
    fn a_process_that_stops_while_choosing_does_not_stop_others() {
        let sysfs = sysfs();
        let _stopped = ChoiceLock::acquire(sysfs.path()).unwrap();
        assert_eq!(claim_as_new_process(&sysfs).core, 0);
    }

    #[test]
    fn without_sysfs_the_executors_of_one_process_still_spread() {
        let (missing, mut process) = (sysfs().path().join("missing"), Claims::new());
        let claims = [(); 4].map(|()| claim_one(&mut process, &missing, Pinning::AnyCore));
        assert_eq!(claims.map(|claim| claim.core), [0, 1, 2, 0]);
    }
}
