//! loom models of the races between threads. `--cfg quantime_loom` runs them.

mod account;
mod baton;
mod inbox;
mod pool;
mod rig;
