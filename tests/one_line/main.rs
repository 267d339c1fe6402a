//! quantime with no set-up: the default executor, work that belongs to its job, and a run that is only observed.

mod belonging;
mod blindness;
mod default_executor;
mod kit;
mod libraries;
mod observing;
mod rayon_pool;
#[cfg(all(target_os = "linux", not(quantime_portable)))]
mod seccomp;
