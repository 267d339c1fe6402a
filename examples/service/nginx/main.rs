//! `nginx.conf` in front of two instances of the service, all on loopback.
//!
//! These need nginx: `cargo test --workspace --test nginx -- --ignored`.
//! Time limits only end a run that hangs. Nothing depends on speed.

#[cfg(unix)]
mod behaviour;
#[cfg(unix)]
mod instance;
#[cfg(unix)]
mod process;
#[cfg(unix)]
mod proxy;
