//! Which cores a race uses.

use core_affinity::CoreId;
use quantime::{Builder, Executor};

use crate::error::Error;

/// The cores that serve, and that of the thread that generates load.
#[derive(Clone)]
pub struct Placement {
    cores: usize,
    /// Empty where the system cannot pin.
    servers: Vec<CoreId>,
    /// Those that do not serve.
    others: Vec<CoreId>,
}

impl Placement {
    /// For this many `cores`, of which the user may have named the `first`.
    pub fn choose(first: Option<usize>, cores: usize) -> Result<Self, Error> {
        let builder = first.into_iter().fold(Executor::builder(), Builder::pin_to);
        let first = builder.cores(cores).without_tokio().build()?.core().map(|id| CoreId { id });
        let mut servers =
            core_affinity::get_core_ids().filter(|_| first.is_some()).unwrap_or_default();
        servers.sort_by_key(|&core| Some(core) != first);
        let others = servers.split_off(cores.min(servers.len()));
        Ok(Self { cores, servers, others })
    }

    pub fn cores(&self) -> usize {
        self.cores
    }

    /// Pins the calling thread for a race on one core. A pool pins its own threads, within this one's mask.
    pub fn pin_server(&self) {
        if self.cores == 1 {
            self.pin_worker(0);
        }
    }

    pub fn pin_worker(&self, index: usize) {
        self.servers.get(index).copied().map(core_affinity::set_for_current);
    }

    /// Sets `builder` to use these cores, from the thread that called `pin_server`.
    pub fn place(&self, builder: Builder) -> Builder {
        match self.servers.first() {
            Some(first) if self.cores > 1 => builder.cores(self.cores).pin_to(first.id),
            _ => builder.cores(self.cores).unpinned(),
        }
    }

    /// Says whether the calling thread is now clear of the cores that serve.
    pub fn pin_generator(&self) -> bool {
        let Some(&core) = self.others.first() else {
            // Otherwise it would inherit the first core under quantime, and not under tokio.
            self.pin_worker(0);
            return self.servers.is_empty();
        };
        core_affinity::set_for_current(core)
    }
}
