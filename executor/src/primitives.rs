//! The real primitives, or loom's models of them.

#[cfg(not(all(test, quantime_loom)))]
pub(crate) use real::*;

#[cfg(all(test, quantime_loom))]
pub(crate) use modelled::*;

#[cfg(not(all(test, quantime_loom)))]
mod real {
    pub(crate) use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
    pub(crate) use std::thread::yield_now;

    pub(crate) use crossbeam_queue::SegQueue;
    #[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
    pub(crate) use parking_lot::Condvar;
    pub(crate) use parking_lot::Mutex;
}

#[cfg(all(test, quantime_loom))]
mod modelled {
    use std::collections::VecDeque;
    use std::ops::{Deref, DerefMut};
    use std::sync::atomic::Ordering::{Acquire, Release};
    use std::time::Duration;

    pub(crate) use loom::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
    pub(crate) use loom::thread::yield_now;

    /// Promises no more than the real queue: a pop synchronises with its own
    /// push, and may miss one that is not otherwise ordered before it. loom
    /// cannot see the inner mutex, so that adds no ordering to hide a fault.
    pub(crate) struct SegQueue<T> {
        items: std::sync::Mutex<(VecDeque<T>, usize)>,
        pushed: AtomicUsize,
    }

    impl<T> SegQueue<T> {
        pub(crate) fn new() -> Self {
            Self { items: std::sync::Mutex::default(), pushed: AtomicUsize::new(0) }
        }

        pub(crate) fn push(&self, item: T) {
            self.pushed.fetch_add(1, Release);
            self.items.lock().unwrap().0.push_back(item);
        }

        pub(crate) fn pop(&self) -> Option<T> {
            let pushed = self.pushed.load(Acquire);
            let (items, popped) = &mut *self.items.lock().unwrap();
            if pushed <= *popped {
                return None;
            }
            *popped += 1;
            items.pop_front()
        }
    }

    pub(crate) struct Guard<'a, T>(Option<loom::sync::MutexGuard<'a, T>>);

    impl<T> Deref for Guard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            self.0.as_ref().unwrap()
        }
    }

    impl<T> DerefMut for Guard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            self.0.as_mut().unwrap()
        }
    }

    #[derive(Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> Guard<'_, T> {
            Guard(self.0.lock().ok())
        }
    }

    #[derive(Default)]
    pub(crate) struct Condvar(loom::sync::Condvar);

    impl Condvar {
        pub(crate) fn wait<T>(&self, guard: &mut Guard<'_, T>) {
            guard.0 = self.0.wait(guard.0.take().unwrap()).ok();
        }

        /// Never times out, so that a lost wake shows as a deadlock.
        pub(crate) fn wait_for<T>(&self, guard: &mut Guard<'_, T>, _timeout: Duration) -> bool {
            self.wait(guard);
            false
        }

        pub(crate) fn notify_all(&self) -> usize {
            self.0.notify_all();
            0
        }
    }
}
