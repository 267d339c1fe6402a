//! The queue of closures, and the threads that empty it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::{io, mem, thread};

use parking_lot::{Condvar, Mutex};

use crate::door::Places;
use crate::pinning::{PinGuard, spawn_thread};
use crate::task::Closure;

/// Closures and places are dropped outside the lock, since that runs the user's code.
pub(super) struct Pool {
    state: Mutex<State>,
    changed: Condvar,
    core: Option<usize>,
}

#[derive(Default)]
struct State {
    queue: VecDeque<(Closure, Places)>,
    cap: usize,
    /// How many threads have not yet decided to end.
    living: usize,
    threads: Vec<thread::JoinHandle<()>>,
}

impl Pool {
    pub(super) fn new(core: Option<usize>) -> Arc<Self> {
        Arc::new(Self { state: Mutex::default(), changed: Condvar::new(), core })
    }

    pub(super) fn push(&self, closure: Closure, places: Places) {
        self.state.lock().queue.push_back((closure, places));
        self.changed.notify_one();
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

    pub(super) fn cancel_aborted(&self) {
        let mut state = self.state.lock();
        if state.queue.iter().any(|(closure, _)| closure.is_aborted()) {
            let (_aborted, kept): (VecDeque<_>, _) =
                state.queue.drain(..).partition(|(closure, _)| closure.is_aborted());
            state.queue = kept;
            drop(state);
        }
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
        while let Some((closure, places)) = self.next() {
            drop(places);
            closure.run();
        }
    }

    fn next(&self) -> Option<(Closure, Places)> {
        let mut state = self.state.lock();
        while state.living <= state.cap {
            if let Some(next) = state.queue.pop_front() {
                return Some(next);
            }
            self.changed.wait(&mut state);
        }
        state.living -= 1;
        None
    }
}
