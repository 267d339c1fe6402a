//! Spawn locations and their ids, which take a task half the room of a pointer.

use std::collections::HashMap;
use std::panic::Location;

use crate::job_spec::Site;

/// More than the places that a program spawns from in any short while.
const RECENT: usize = 32;

#[derive(Default)]
pub(super) struct Sites {
    sites: Vec<Site>,
    ids: HashMap<usize, u32>,
    /// Addresses and ids, placed by address, so that a spawn seldom hashes.
    recent: [(usize, u32); RECENT],
}

impl Sites {
    #[inline]
    pub(super) fn id(&mut self, site: Site) -> u32 {
        let address = std::ptr::from_ref(site).addr();
        let recent = &mut self.recent[address / align_of::<Location<'_>>() % RECENT];
        if recent.0 != address {
            let id = self.ids.entry(address).or_insert_with(|| {
                self.sites.push(site);
                self.sites.len() as u32 - 1
            });
            *recent = (address, *id);
        }
        recent.1
    }

    pub(super) fn site(&self, id: u32) -> Site {
        self.sites[id as usize]
    }
}
