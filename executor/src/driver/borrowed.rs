//! The tokio runtimes of the default executor's callers, which its tasks borrow.
//!
//! 1. A task notes the runtime in which it is spawned, and enters that for each poll.
//! 2. The first task from a runtime lists it for the monitors, and leaves a task of tokio's in it.
//! 3. The runtime's end drops that task, which marks it as gone and has every task woken. One that was waiting
//!    is then cancelled, as tokio's own are.

use std::cell::RefCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, PoisonError, RwLock, Weak};
use std::task::Waker;
use std::time::Instant;

use tokio::runtime::{EnterGuard, Handle, RuntimeFlavor};

use crate::sync::Sharded;

/// It is std's lock, whose release never waits for another thread, since the monitors read it.
static RUNTIMES: RwLock<Vec<Arc<Copies>>> = RwLock::new(Vec::new());

thread_local! {
    static LAST_USED: RefCell<Weak<Runtime>> = const { RefCell::new(Weak::new()) };
}

/// Tasks count their references to one of these, so that all CPUs do not write to one count.
type Copies = Sharded<Arc<Runtime>>;

#[repr(align(128))]
struct Runtime {
    handle: Handle,
    is_gone: AtomicBool,
}

impl Runtime {
    fn of_caller(wake_all: impl FnOnce() -> Waker) -> Option<Arc<Self>> {
        let handle = Handle::try_current().ok()?;
        let is_it = |runtime: &Arc<Self>| runtime.handle.id() == handle.id();
        let find = |last: &RefCell<Weak<Self>>| {
            let known = last.borrow().upgrade().filter(is_it);
            known.unwrap_or_else(|| {
                let runtime = Self::find_or_add(&handle, wake_all);
                last.replace(Arc::downgrade(&runtime));
                runtime
            })
        };
        LAST_USED.try_with(find).ok()
    }

    fn find_or_add(handle: &Handle, wake_all: impl FnOnce() -> Waker) -> Arc<Self> {
        let find = |all: &[Arc<Copies>]| {
            all.iter()
                .map(|copies| copies.local())
                .find(|it| it.handle.id() == handle.id())
                .cloned()
        };
        if let Some(known) = find(&RUNTIMES.read().unwrap_or_else(PoisonError::into_inner)) {
            return known;
        }
        let mut all = RUNTIMES.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = find(&all) {
            return known;
        }
        let new = || Arc::new(Self { handle: handle.clone(), is_gone: AtomicBool::new(false) });
        let marker = Marker(Arc::new(Copies::new(handle.metrics().num_workers(), new)), wake_all());
        all.push(Arc::clone(&marker.0));
        drop(all);
        let runtime = Arc::clone(marker.0.local());
        handle.spawn(async move {
            let _marker = marker;
            std::future::pending::<()>().await;
        });
        runtime
    }
}

/// Step 3.
struct Marker(Arc<Copies>, Waker);

impl Drop for Marker {
    fn drop(&mut self) {
        self.0.iter().for_each(|runtime| runtime.is_gone.store(true, Release));
        if self.0.iter().any(|runtime| Arc::strong_count(runtime) > 1) {
            self.1.wake_by_ref();
        }
        let mut all = RUNTIMES.write().unwrap_or_else(PoisonError::into_inner);
        all.retain(|runtime| !Arc::ptr_eq(runtime, &self.0));
    }
}

/// Shows `visit` each runtime that is borrowed, unless the list is being changed. It never waits.
pub(super) fn for_each_runtime(visit: impl FnMut(&Handle)) {
    if let Ok(all) = RUNTIMES.try_read() {
        all.iter().map(|copies| &copies.local().handle).for_each(visit);
    }
}

/// It enters nothing on a thread that is ending.
pub(super) fn enter(handle: &Handle) -> Option<EnterGuard<'_>> {
    let is_ending = Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed());
    (!is_ending).then(|| handle.enter())
}

/// Whether `tokio::time::pause` has stopped or shifted the clock of the caller's runtime.
pub(super) fn is_paused(handle: &Handle) -> bool {
    handle.runtime_flavor() == RuntimeFlavor::CurrentThread && {
        let (before, theirs) = (Instant::now(), tokio::time::Instant::now().into_std());
        !(before..=Instant::now()).contains(&theirs)
    }
}

/// The runtime that one task has borrowed, if any.
#[derive(Default)]
pub(crate) struct Borrowed {
    runtime: Option<Arc<Runtime>>,
    /// Whether the task's last poll has left it waiting, perhaps for that runtime.
    is_waiting: bool,
}

impl Borrowed {
    pub(super) fn of_caller(wake_all: impl FnOnce() -> Waker) -> Self {
        Self { runtime: Runtime::of_caller(wake_all), is_waiting: false }
    }

    /// Gives `None` if the task has waited while its runtime was dropped, and so ends as tokio's tasks do.
    /// One that was computing goes on in the executor's own runtime.
    #[inline]
    pub(crate) fn enter(&self) -> Option<Option<EnterGuard<'_>>> {
        let Some(runtime) = &self.runtime else { return Some(None) };
        match runtime.is_gone.load(Acquire) {
            true => (!self.is_waiting).then_some(None),
            false => Some(enter(&runtime.handle)),
        }
    }

    /// Notes the end of a poll that has not finished the task.
    #[inline]
    pub(crate) fn end_poll(&mut self, has_paused: impl FnOnce() -> bool) {
        if let Some(runtime) = &self.runtime {
            self.is_waiting = !has_paused();
            if runtime.is_gone.load(Acquire) {
                self.runtime = None;
            }
        }
    }
}
