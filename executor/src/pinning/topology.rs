//! What the system says about the cores that a thread may run on.

use std::fs;
use std::hash::{BuildHasher, RandomState};

use super::guard::unpinned_affinity;
use crate::sys;

/// Where Linux describes the cores, with a directory for each.
pub(super) const CORES_DIRECTORY: &str = "/sys/devices/system/cpu";

/// A machine at one moment, as far as the choice of cores depends on it.
pub(super) struct Topology {
    /// The cores of the mask, in ascending order. It is empty if the system does not list them.
    pub(super) allowed: Vec<AllowedCore>,
    /// The core that the calling thread is on.
    pub(super) current: Option<usize>,
    /// How many other threads are running or ready to, on the whole host.
    pub(super) runnable: usize,
    /// A number that differs between processes, even if they are alike in all else.
    pub(super) random: usize,
}

pub(super) struct AllowedCore {
    pub(super) id: usize,
    /// All the cores of its physical core: itself and its siblings, in the mask or not.
    pub(super) physical: Vec<usize>,
}

impl Topology {
    /// Asks the system. Whatever it does not tell is taken to be absent.
    pub(super) fn read() -> Self {
        let listed =
            || core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect();
        let ids: Vec<usize> = unpinned_affinity().map_or_else(listed, |mask| mask.cores());
        Self {
            allowed: ids.into_iter().map(AllowedCore::read).collect(),
            current: sys::current_core(),
            runnable: other_runnable_threads().unwrap_or(0),
            random: RandomState::new().hash_one(()) as usize,
        }
    }

    pub(super) fn ids(&self) -> Vec<usize> {
        self.allowed.iter().map(|core| core.id).collect()
    }

    /// The index in `allowed` of the core `id`.
    pub(super) fn position(&self, id: usize) -> Option<usize> {
        self.allowed.iter().position(|core| core.id == id)
    }
}

impl AllowedCore {
    fn read(id: usize) -> Self {
        let path = format!("{CORES_DIRECTORY}/cpu{id}/topology/thread_siblings_list");
        let list = fs::read_to_string(path).ok().and_then(|text| parse_list(&text));
        Self { id, physical: list.filter(|list| list.contains(&id)).unwrap_or(vec![id]) }
    }
}

/// Reads a list of cores in the kernel's form, such as `0-1,8`.
fn parse_list(text: &str) -> Option<Vec<usize>> {
    let mut cores = Vec::new();
    for range in text.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cores.extend((first.parse::<u16>().ok()?..=last.parse().ok()?).map(usize::from));
    }
    Some(cores)
}

/// The fourth field of `/proc/loadavg` is `runnable/all`, and counts the thread that reads it.
fn other_runnable_threads() -> Option<usize> {
    let text = fs::read_to_string("/proc/loadavg").ok()?;
    let (runnable, _all) = text.split(' ').nth(3)?.split_once('/')?;
    runnable.parse::<usize>().ok()?.checked_sub(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_of_cores_are_read_in_each_form() {
        assert_eq!(parse_list("3\n"), Some(vec![3]));
        assert_eq!(parse_list("2,66\n"), Some(vec![2, 66]));
        assert_eq!(parse_list("0-2,8-9\n"), Some(vec![0, 1, 2, 8, 9]));
        for broken in ["", "1-", "one", "0-99999999999"] {
            assert_eq!(parse_list(broken), None, "{broken}");
        }
    }
}
