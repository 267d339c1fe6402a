//! Finding out whether a task that seems blocked has only yielded to tokio.
//!
//! tokio's `yield_now`, and a spent budget, put the task's waker on a list that is woken after
//! the next poll of the drivers. To ask the drivers after every block would cost a system call.
//! But the list clones a waker only if it differs from the last one added. So we add a marker,
//! and if adding it again clones it, something else was deferred in between.
//!
//! tokio promises none of this, so no wake depends on it. If the marker reports too much, each
//! block costs that system call. If it reports too little, a job that yielded loses the rest of its
//! turn. If tokio keeps no such list, [`Marker::defer`] wakes at once.

use std::cell::OnceCell;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

/// Asks tokio to call `waker` once it has polled its drivers.
fn defer(waker: &Waker) {
    let _pending = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(waker));
}

pub(crate) struct Marker {
    counted: Arc<Inert>,
    waker: Waker,
    /// Whether tokio keeps a waker after its `yield_now` has been dropped.
    can_defer: OnceCell<bool>,
    /// Stands in for a tokio that never clones a waker that is already on its list.
    #[cfg(test)]
    pub(super) is_blind: std::cell::Cell<bool>,
}

struct Inert;

impl Wake for Inert {
    fn wake(self: Arc<Self>) {}
}

impl Default for Marker {
    fn default() -> Self {
        let counted = Arc::new(Inert);
        Self {
            waker: Arc::clone(&counted).into(),
            counted,
            can_defer: OnceCell::new(),
            #[cfg(test)]
            is_blind: Default::default(),
        }
    }
}

impl Marker {
    /// Adds the marker to tokio's list. Returns `false` only if nothing was deferred since the last call.
    pub(crate) fn mark(&self) -> bool {
        let before = Arc::strong_count(&self.counted);
        defer(&self.waker);
        #[cfg(test)]
        if self.is_blind.get() {
            return false;
        }
        Arc::strong_count(&self.counted) > before
    }

    /// Has `waker` called, after tokio has polled its drivers if tokio allows that.
    pub(super) fn defer(&self, waker: &Waker) {
        if *self.can_defer.get_or_init(|| Self::default().mark()) {
            defer(waker);
        } else {
            waker.wake_by_ref();
        }
    }

    /// Waits until tokio has called every waker that was deferred before now.
    pub(crate) async fn flush(&self) {
        self.mark();
        // The two references that always exist are our own.
        while Arc::strong_count(&self.counted) > 2 {
            tokio::task::yield_now().await;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;
    use std::time::Duration;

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

    #[test]
    fn a_waker_is_called_at_once_where_tokio_defers_nothing() {
        struct Flag(AtomicBool);

        impl Wake for Flag {
            fn wake(self: Arc<Self>) {
                self.0.store(true, Relaxed);
            }
        }

        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            let marker = Marker { can_defer: false.into(), ..Marker::default() };
            let flag = Arc::new(Flag(AtomicBool::new(false)));
            marker.defer(&Arc::clone(&flag).into());
            assert!(flag.0.load(Relaxed));
        });
    }

    #[test]
    fn no_wake_is_lost_if_the_marker_sees_nothing() {
        let executor = crate::Executor::builder().unpinned().build().unwrap();
        let yielder = async || {
            for _ in 0..3 {
                tokio::task::yield_now().await;
            }
        };
        let jobs = executor.block_on(async {
            crate::worker::with_current(|worker| {
                worker.unwrap().driver().marker().is_blind.set(true)
            });
            let jobs = [(); 3].map(|()| crate::spawn(yielder()));
            // The jobs defer their wakers, and `block_on` returns before tokio has its turn.
            crate::yield_now().await;
            jobs
        });
        for job in jobs {
            let job = async { crate::time::timeout(Duration::from_secs(60), job).await };
            executor.block_on(job).expect("a wake was lost").unwrap();
        }
    }
}
