//! The `quantime` command, run as its users run it. No test depends on the machine's speed.

mod advice;
mod bench;
mod browser;
mod command;
mod completions;
mod no_checkpoints;
mod observed;
mod outputs;
mod overload;
mod predict;
mod recordings;
mod simulate;
mod tasks;
mod threads;
mod traces;
mod tune;
mod waits;
