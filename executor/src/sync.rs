//! Building blocks for passing work between threads.

pub(crate) mod critical;
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
mod futex;
mod inbox;
pub(crate) mod primitives;
mod scoped;

#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
pub(crate) use self::critical::is_critical;
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
pub(crate) use self::futex::Futex;
pub(crate) use self::inbox::Inbox;
pub(crate) use self::scoped::Scoped;
