//! Sparing a short request the trip to a core's own thread and back.
//!
//! A thread of tokio's may hold a core for one poll, as a *guest*. It runs the same loop as any other
//! holder, so the job cannot tell. It does that in a task of its own, which sees no task-local of the
//! connection's.
//!
//! 1. The layer sends the job to a core without waking that, and wakes the core's task in tokio instead.
//! 2. That task takes the core, if it is idle or in a long poll. It polls the job if the policy picks that
//!    and its class has always been short, and then gives the core back. A long poll is not even
//!    signalled for it. Anything else goes to the core's own threads.
//! 3. If the poll overruns, it loses the core like any other, and another of tokio's threads is woken.
//!    The core has no further guest until that poll ends, and fewer cores have guests than tokio has
//!    threads, so one is always left for the sockets.
//! 4. If the task does not come, the core's monitor wakes the core's thread.

use std::future::poll_fn;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};

use parking_lot::Mutex;

use crate::driver::Driver;

/// Which requests run on tokio's threads. Tests force each path.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ShortPath {
    /// Those of classes that have always been short.
    #[default]
    Learned,
    /// Any that finds a core idle.
    Always,
    /// None.
    Never,
}

pub(crate) trait Host: Send + Sync {
    /// Step 2, for the core of this `index`. Returns whether the task is to come again at once.
    fn visit(&self, index: usize) -> bool;
}

#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Door {
    task: OnceLock<Waker>,
    /// It is set while a guest's poll has overrun.
    pub(crate) is_shut: AtomicBool,
}

pub(crate) struct Guests {
    /// One for each core. Only the first may have tasks.
    doors: Arc<[Door]>,
    /// It is given to the tasks, or dropped at the end, since it keeps the executor alive.
    host: Mutex<Option<Arc<dyn Host>>>,
    /// The runtime that has the tasks.
    driver: OnceLock<Driver>,
    has_ended: Arc<AtomicBool>,
}

/// Marks the end when a task is dropped, since the runtime may end before the executor does.
struct End(Arc<AtomicBool>);

impl End {
    fn has_come(&self) -> bool {
        self.0.load(Relaxed)
    }
}

impl Drop for End {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[cfg_attr(not(feature = "tower"), expect(dead_code))]
impl Guests {
    pub(crate) fn new(cores: usize, host: Arc<dyn Host>) -> Self {
        let doors = (0..cores).map(|_| Door::default()).collect();
        Self {
            doors,
            host: Mutex::new(Some(host)),
            driver: OnceLock::new(),
            has_ended: Arc::default(),
        }
    }

    /// Starts the task of each core that can have one in this runtime, unless another runtime has them.
    pub(crate) fn open(&self, driver: Driver) {
        let cores = driver.spare_workers().min(self.doors.len());
        let Some(host) = self.host.lock().take_if(|_| cores > 0) else { return };
        let driver = self.driver.get_or_init(|| driver);
        let start = |index: usize| {
            let (host, doors) = (Arc::clone(&host), Arc::clone(&self.doors));
            let end = End(Arc::clone(&self.has_ended));
            driver.spawn(poll_fn(move |cx| {
                doors[index].task.get_or_init(|| cx.waker().clone());
                if end.has_come() {
                    return Poll::Ready(());
                }
                if host.visit(index) {
                    cx.waker().wake_by_ref();
                }
                Poll::Pending
            }));
        };
        (0..cores).for_each(start);
    }

    /// Keeps tokio going while one of its threads is in a long poll that it began on the core of this `index`.
    pub(crate) fn overran(&self, index: usize) {
        self.doors[index].is_shut.store(true, Relaxed);
        self.driver.get().inspect(|driver| driver.wake_worker());
    }

    pub(crate) fn doors(&self) -> &[Door] {
        &self.doors
    }

    /// The task of the core of this `index`, if that may have a guest now.
    #[inline]
    pub(crate) fn task(&self, index: usize) -> Option<&Waker> {
        let door = self.doors.get(index)?;
        door.task.get().filter(|_| !door.is_shut.load(Relaxed) && !self.has_ended.load(Relaxed))
    }

    /// Ends the tasks, which on the caller's runtime would outlive the executor.
    pub(crate) fn close(&self) {
        drop(self.host.lock().take());
        self.has_ended.store(true, Relaxed);
        // A task that sets its waker after this sees the flag, since the cell orders the two.
        self.doors
            .iter()
            .for_each(|door| door.task.get_or_init(|| Waker::noop().clone()).wake_by_ref());
    }
}
