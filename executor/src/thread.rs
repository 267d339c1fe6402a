//! The threads that hold an executor's cores, and what the calling thread knows of them.
//!
//! Each core has a *home* thread, for the polls that cannot be preempted. The others run on *helper*
//! threads, which all cores share. Whichever thread holds a core runs the one loop in `runner.rs`, and
//! polls tasks in place. `sync/baton.rs` has the protocol by which a core changes threads.

mod context;
mod crew;
mod current;
mod deferred;
mod guest;
mod home;
mod runner;

pub(crate) use self::crew::{Crew, PreemptConfig};
pub(crate) use self::current::{
    EnterGuard, defer, enter, entered, executor, owner_of_tokio_thread, pause, poll_preemptibly,
    should_pause, tokio_hooks, wait_for_core, with_core, with_executor, with_own,
};
pub(crate) use self::home::Home;
pub(crate) use self::runner::{install_handler, with_runner};
