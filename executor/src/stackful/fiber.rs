//! A closure on its own stack, and the way back from inside it.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{ptr, thread};

use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::stacks;
use crate::checkpoint::Paused;
use crate::scheduler::Pause;
use crate::shared::Shared;
use crate::{raw_task, worker};

thread_local! {
    /// Set by code on a fiber's stack as it starts or resumes, and put back by whoever resumed
    /// the fiber as soon as that stops. So while it is not null, we are on that fiber.
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
    static PURPOSE: Cell<Purpose> = const { Cell::new(Purpose::Finish) };
}

/// What the fiber that is running was resumed for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    /// To run in the turns of this executor. The pointer is only compared.
    Share(*const Shared),
    /// To run on without giving way.
    Finish,
    Unwind,
}

/// Puts a thread-local back, also on unwinding.
struct Restore<T: Copy + 'static>(&'static thread::LocalKey<Cell<T>>, T);

impl<T: Copy> Restore<T> {
    fn after(key: &'static thread::LocalKey<Cell<T>>, value: T) -> Self {
        Self(key, key.replace(value))
    }
}

impl<T: Copy> Drop for Restore<T> {
    fn drop(&mut self) {
        self.0.set(self.1);
    }
}

pub(super) struct Fiber<T> {
    /// `None` only while it is dropped.
    coroutine: Option<Coroutine<(), (), T>>,
    stack_bytes: usize,
    paused: Option<Paused>,
}

impl<T: 'static> Fiber<T> {
    pub(super) fn new(stack_bytes: usize, body: impl FnOnce() -> T + 'static) -> Self {
        // corosensei refuses a closure of over 1 KiB.
        let body = Box::new(body);
        let coroutine = Coroutine::with_stack(stacks::take(stack_bytes), |yielder, ()| {
            YIELDER.set(yielder);
            body()
        });
        Self { coroutine: Some(coroutine), stack_bytes, paused: None }
    }

    pub(super) fn poll(&mut self, cx: &Context<'_>) -> Poll<T> {
        if let Some(paused) = &mut self.paused {
            ready!(paused.poll_resume(cx));
        }
        let executor = worker::with_current(|worker| {
            worker?.with_scheduler(|scheduler| scheduler.note_stack());
            Some(Arc::as_ptr(worker?.shared()))
        });
        let coroutine = self.coroutine.as_mut().expect("it is not being dropped");
        match switch_for(executor.map_or(Purpose::Finish, Purpose::Share), || coroutine.resume(()))
        {
            CoroutineResult::Return(output) => Poll::Ready(output),
            CoroutineResult::Yield(()) => {
                self.paused = Some(Paused::begin(Pause::Checkpoint, cx));
                Poll::Pending
            }
        }
    }
}

/// Every entry into a fiber goes through here.
fn switch_for<R>(purpose: Purpose, resume: impl FnOnce() -> R) -> R {
    let _outer = (Restore::after(&YIELDER, ptr::null()), Restore::after(&PURPOSE, purpose));
    resume()
}

impl<T> Drop for Fiber<T> {
    fn drop(&mut self) {
        let Some(mut coroutine) = self.coroutine.take() else { return };
        if cfg!(panic = "unwind") || !coroutine.started() {
            switch_for(Purpose::Unwind, || coroutine.force_unwind());
        } else if !coroutine.done() {
            drop(switch_for(Purpose::Finish, || coroutine.resume(())));
        }
        stacks::give_back(self.stack_bytes, coroutine.into_stack());
    }
}

/// Gives way if something else should run now, and otherwise costs one clock read.
///
/// Outside [`run`](super::run) it does nothing, so libraries can call it. Mind the
/// [rules](super#rules).
#[inline]
pub fn checkpoint() {
    let is_due = match PURPOSE.get() {
        // Under another executor, the thread's pointer to that one would outlive this stack.
        Purpose::Share(executor) => worker::with_current(|worker| {
            worker.is_some_and(|worker| {
                Arc::as_ptr(worker.shared()) == executor && worker.should_pause()
            }) && !raw_task::is_cancelling()
        }),
        Purpose::Finish => false,
        Purpose::Unwind => true,
    };
    if is_due {
        suspend();
    }
}

#[inline(never)]
fn suspend() {
    let yielder = YIELDER.get();
    // A panic is counted by thread, so other jobs would poison every mutex that they release.
    if yielder.is_null() || thread::panicking() {
        return;
    }
    let _on_resuming = Restore(&YIELDER, yielder);
    // SAFETY: a yielder lives on its fiber's stack until the closure has ended. `YIELDER` holds
    // one only between its fiber's start or resumption and the return of `switch_for`, which
    // every resumption goes through, and which hides it while an inner fiber runs. So it is the
    // yielder of the innermost fiber that is running, and that fiber's closure is our caller.
    unsafe { &*yielder }.suspend(());
}

/// Calls `body`, in which no [`checkpoint`] gives way or unwinds.
pub fn uninterrupted<T>(body: impl FnOnce() -> T) -> T {
    let _outer = Restore::after(&PURPOSE, Purpose::Finish);
    body()
}
