//! The queue of closures, and the threads that empty it.

use std::sync::Arc;
use std::{io, mem, thread};

use parking_lot::{Condvar, Mutex};

use super::queue::Queue;
use crate::admission::Permits;
use crate::blocking::{new_closure, no_executor};
use crate::join::JoinHandle;
use crate::message::Message;
use crate::pinning::{PinGuard, spawn_thread};
use crate::raw_task::{OffCore, box_if_large};
use crate::shared::Shared;

/// Closures and permits are dropped outside the lock, since that runs the user's code.
pub(super) struct Pool {
    state: Mutex<State>,
    changed: Condvar,
    core: Option<usize>,
    /// Its inbox gets the key of each closure that is aborted. It is read under the lock of `state`.
    owner: Arc<Shared>,
}

#[derive(Default)]
struct State {
    queue: Queue,
    cap: usize,
    /// How many threads have not yet decided to end.
    living: usize,
    threads: Vec<thread::JoinHandle<()>>,
}

impl Pool {
    pub(super) fn new(core: Option<usize>) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::default(),
            changed: Condvar::new(),
            core,
            owner: no_executor(),
        })
    }

    pub(super) fn push<F, T>(&self, body: F, permits: Permits) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let (closure, handle) = box_if_large!(body: F, Box::new, new_closure(body, &self.owner));
        self.state.lock().queue.push(closure, permits);
        self.changed.notify_one();
        handle
    }

    pub(super) fn resize(self: &Arc<Self>, cap: usize) -> io::Result<()> {
        let mut state = self.state.lock();
        state.cap = cap;
        state.threads.retain(|thread| !thread.is_finished());
        self.changed.notify_all();
        while state.living < cap {
            let pool = Arc::clone(self);
            state.threads.push(spawn_thread("quantime-pool", move || pool.work())?);
            state.living += 1;
        }
        Ok(())
    }

    /// Cancels the closures that were aborted since the last call. It looks at no others.
    pub(super) fn cancel_aborted(&self) {
        let inbox = self.owner.inboxes.of(0);
        let mut aborted = Vec::new();
        let mut state = self.state.lock();
        while inbox.is_pending() {
            inbox.receive(|message| {
                if let Message::Abort(key) = message {
                    aborted.extend(state.queue.take_if_aborted(key));
                }
            });
        }
        drop(state);
    }

    pub(super) fn stop(&self) {
        let mut state = self.state.lock();
        state.cap = 0;
        let (queue, threads) = (mem::take(&mut state.queue), mem::take(&mut state.threads));
        drop(state);
        self.changed.notify_all();
        drop(queue);
        // A closure may hold the last reference to the pool.
        for other in threads.into_iter().filter(|own| own.thread().id() != thread::current().id()) {
            other.join().expect("a closure's panic goes to its handle");
        }
    }

    fn work(&self) {
        let _pin = self.core.and_then(PinGuard::new);
        while let Some((closure, permits)) = self.next() {
            drop(permits);
            closure.run();
            self.cancel_aborted();
        }
    }

    fn next(&self) -> Option<(OffCore, Permits)> {
        let mut state = self.state.lock();
        while state.living <= state.cap {
            if let Some(next) = state.queue.pop() {
                return Some(next);
            }
            self.changed.wait(&mut state);
        }
        state.living -= 1;
        None
    }
}

#[cfg(all(test, not(quantime_loom)))]
mod tests {
    use super::*;

    #[test]
    fn cancelling_looks_at_few_closures_however_many_wait() {
        const WAITING: usize = 1_000;
        const ABORTS: usize = 10 * WAITING;
        let pool = Pool::new(None);
        let push = || pool.push(|| (), Permits::default());
        let _waiting = Vec::from_iter((0..WAITING).map(|_| push()));

        pool.cancel_aborted();
        assert_eq!(pool.state.lock().queue.visits, 0);

        for _ in 0..ABORTS {
            let closure = push();
            closure.abort();
            pool.cancel_aborted();
            assert!(closure.is_finished());
        }
        let visits = pool.state.lock().queue.visits;
        assert!((ABORTS..=3 * ABORTS).contains(&visits), "{visits}");
    }
}
