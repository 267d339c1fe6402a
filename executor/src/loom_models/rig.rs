//! What the models share.

use std::task::Waker;

use loom::sync::Arc;
use loom::thread;

use crate::sync::Inbox;

pub(super) fn new_inbox<T>() -> Inbox<T> {
    Inbox::new(Waker::noop().clone())
}

/// Gives `shared` to a new thread.
pub(super) fn on_thread<S: 'static, R: 'static>(
    shared: &Arc<S>,
    body: impl FnOnce(&S) -> R + 'static,
) -> thread::JoinHandle<R> {
    let shared = Arc::clone(shared);
    thread::spawn(move || body(&shared))
}

pub(super) fn bounded(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.check(model);
}
