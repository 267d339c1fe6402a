//! loom models of the races between threads. `--cfg quantime_loom` runs them.

mod baton;
mod inbox;
mod pool;
