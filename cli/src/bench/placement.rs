//! Which cores a race uses.

use core_affinity::CoreId;
use quantime::{Builder, Executor, Job};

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
        let builder = first.into_iter().fold(Executor::builder().pinned(), Builder::pin_to);
        let executor = builder.cores(cores).without_tokio().build()?;
        if executor.core().is_none() {
            return Ok(Self { cores, servers: Vec::new(), others: Vec::new() });
        }
        let allowed = || core_affinity::get_core_ids().unwrap_or_default();
        let mut others = allowed();
        // Services go to the cores in turn, and each sees its own pin.
        let mut servers = executor.block_on(async {
            let mut servers = Vec::new();
            for _ in 0..cores {
                servers.extend(
                    Job::new().service().spawn(async move { allowed() }).await.unwrap_or_default(),
                );
            }
            servers
        });
        // Where the system refuses to pin, each has seen every core.
        servers.truncate(cores);
        others.retain(|core| !servers.contains(core));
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

    /// Lets the calling thread run on any of the cores that serve, and on no other. Only Linux can.
    pub fn confine(&self) {
        #[cfg(target_os = "linux")]
        if !self.servers.is_empty() {
            let mut mask = rustix::thread::CpuSet::new();
            self.servers.iter().for_each(|core| mask.set(core.id));
            // As with a pin, a system that refuses does so for every contender.
            _ = rustix::thread::sched_setaffinity(None, &mask);
        }
    }

    /// As `place`, but it pins on one core too, so that the executor holds its helper threads there.
    pub fn place_with_helpers(&self, builder: Builder) -> Builder {
        match self.servers.first() {
            Some(first) => builder.cores(self.cores).pin_to(first.id),
            None => self.place(builder),
        }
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
