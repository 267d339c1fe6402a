//! loom models of the races between threads. `--cfg quantime_loom` runs them.

mod inbox;
mod pool;
