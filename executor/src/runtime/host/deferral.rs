//! Finding out whether a task that seems blocked has only yielded to tokio.
//!
//! tokio's `yield_now`, and a spent budget, put the task's waker on a list that is woken after
//! the next poll of the drivers. To ask the drivers after every block would cost a system call.
//! But the list clones a waker only if it differs from the last one added. So we add a marker,
//! and if adding it again clones it, something else was deferred in between.
//!
//! Were tokio to clone always, each block would cost that system call, and nothing else change.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

/// Has tokio call `waker` once it has polled its drivers.
pub(super) fn defer(waker: &Waker) {
    let _pending = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(waker));
}

pub(super) struct Marker {
    counted: Arc<Inert>,
    waker: Waker,
}

struct Inert;

impl Wake for Inert {
    fn wake(self: Arc<Self>) {}
}

impl Default for Marker {
    fn default() -> Self {
        let counted = Arc::new(Inert);
        Self { waker: Arc::clone(&counted).into(), counted }
    }
}

impl Marker {
    /// False only if nothing was deferred since the last call.
    pub(super) fn mark(&self) -> bool {
        let before = Arc::strong_count(&self.counted);
        defer(&self.waker);
        Arc::strong_count(&self.counted) > before
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_marker_tells_whether_anything_was_deferred() {
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            let marker = Marker::default();
            assert!(marker.mark());
            assert!(!marker.mark());
            defer(Waker::noop());
            assert!(marker.mark());
            assert!(!marker.mark());
        });
    }
}
