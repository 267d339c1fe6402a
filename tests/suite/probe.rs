//! Futures and values that show when they are polled and dropped.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::thread::{self, ThreadId};

use parking_lot::Mutex;

/// Runs a closure when dropped.
pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// A future that owns `value` until it is dropped, and whose every poll gives `poll`.
pub fn holding<V>(value: V, poll: Poll<()>) -> impl Future<Output = ()> {
    poll_fn(move |_| {
        let _ = &value;
        poll
    })
}

#[derive(Clone, Default)]
pub struct Probe(Arc<Mutex<Seen>>);

#[derive(Default)]
struct Seen {
    polls: usize,
    drops: Vec<ThreadId>,
    wakers: Vec<Waker>,
}

impl Probe {
    /// A value whose drop is counted.
    pub fn token(&self) -> impl Send + use<> {
        let seen = Arc::clone(&self.0);
        OnDrop(move || seen.lock().drops.push(thread::current().id()))
    }

    /// A future that never ends, and leaves its wakers with the probe.
    pub fn pending(&self) -> impl Future<Output = ()> + use<> {
        let (seen, token) = (Arc::clone(&self.0), self.token());
        poll_fn(move |cx| {
            let _ = &token;
            let mut seen = seen.lock();
            seen.polls += 1;
            seen.wakers.push(cx.waker().clone());
            Poll::Pending
        })
    }

    pub async fn until_polled(&self, times: usize) {
        while self.polls_and_drops().0 < times {
            quantime::yield_now().await;
        }
    }

    pub fn polls_and_drops(&self) -> (usize, usize) {
        let seen = self.0.lock();
        (seen.polls, seen.drops.len())
    }

    pub fn all_dropped_on_this_thread(&self) -> bool {
        self.0.lock().drops.iter().all(|&id| id == thread::current().id())
    }

    pub fn wake_all(&self) {
        let wakers = self.0.lock().wakers.clone();
        wakers.into_iter().for_each(Waker::wake);
    }
}
