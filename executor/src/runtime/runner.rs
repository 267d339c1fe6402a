//! One worker on its thread, with its pin and its tokio runtime.

use std::marker::PhantomData;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};

use quantime_policies::Policy;

use crate::driver::{Stop, TokioRuntime};
use crate::job_spec::Site;
use crate::metrics::{Recorder, Watchdog};
use crate::pinning::CoreClaim;
use crate::preempt::Carriers;
use crate::shared::Shared;
use crate::worker::{self, Worker};

/// What a runner is made of, on its way to its thread.
pub(super) struct Parts {
    pub(super) shared: Arc<Shared>,
    pub(super) index: usize,
    pub(super) policy: Box<dyn Policy>,
    pub(super) recorder: Option<Recorder>,
    pub(super) watchdog: Watchdog,
    pub(super) carriers: Carriers,
    pub(super) tokio: Option<TokioRuntime>,
    pub(super) claim: Option<CoreClaim>,
}

/// It never leaves its thread. Dropping it drops the worker's futures.
pub(super) struct Runner {
    worker: Box<Worker>,
    tokio: Option<TokioRuntime>,
    claim: Option<CoreClaim>,
    /// Whether its drop may wait for tokio's blocking tasks.
    pub(super) may_block: bool,
    not_send: PhantomData<*const ()>,
}

impl Runner {
    pub(super) fn new(parts: Parts) -> Self {
        let Parts { shared, index, policy, recorder, watchdog, carriers, tokio, claim } = parts;
        let worker = Box::new(Worker::new(shared, index, policy, recorder, watchdog, carriers));
        Self { worker, tokio, claim, may_block: true, not_send: PhantomData }
    }

    pub(super) fn shared(&self) -> &Arc<Shared> {
        self.worker.shared()
    }

    pub(super) fn core(&self) -> Option<usize> {
        self.claim.as_ref().map(CoreClaim::core)
    }

    /// Runs the worker until `future` is done. `site` is where the user called `block_on`.
    pub(super) fn block_on<F: Future>(&self, site: Site, future: F) -> F::Output {
        let worker = &*self.worker;
        let _pin = self.claim.as_ref().and_then(CoreClaim::pin);
        let waker = Waker::from(Arc::new(RootWaker {
            shared: Arc::clone(worker.shared()),
            worker: worker.index(),
        }));
        worker.enter(|| {
            let presence = Presence::new(worker);
            worker.start_root(site);
            let root = pin!(future);
            let output = match &self.tokio {
                #[cfg(feature = "tokio")]
                Some(TokioRuntime::Inside(runtime)) if worker.shared().is_preemptive => {
                    super::in_tokio::run_outside(worker, runtime, root, &waker)
                }
                #[cfg(feature = "tokio")]
                Some(TokioRuntime::Inside(runtime)) => {
                    runtime.block_on(super::in_tokio::root(worker, root, &waker))
                }
                #[cfg(feature = "tokio")]
                Some(TokioRuntime::Beside(handle)) => {
                    run(worker, root, &waker, || super::in_tokio::run_beside(worker, handle))
                }
                _ => run(worker, root, &waker, || worker.run()),
            };
            drop(presence);
            worker.hand_over_unstarted();
            output
        })
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.worker.enter(|| match self.tokio.take() {
            Some(tokio) => tokio.shut_down(self.may_block, |end| self.worker.tear_down(end)),
            None => self.worker.tear_down(&mut || ()),
        });
    }
}

/// Runs a worker whose thread is its own, with `run_tasks` as the run loop, until `root` is done.
fn run<F: Future>(
    worker: &Worker,
    mut root: Pin<&mut F>,
    waker: &Waker,
    run_tasks: impl Fn() -> Stop,
) -> F::Output {
    loop {
        match run_tasks() {
            Stop::Root => {
                if let Poll::Ready(output) = worker.poll_root(root.as_mut(), waker) {
                    return output;
                }
            }
            Stop::Idle => worker.park(),
            Stop::Driver => {}
        }
    }
}

/// While it lives, the worker's pool may give that worker new tasks.
struct Presence<'a>(&'a Worker);

impl<'a> Presence<'a> {
    fn new(worker: &'a Worker) -> Self {
        worker.shared().set_absent(worker.index(), false);
        Self(worker)
    }
}

impl Drop for Presence<'_> {
    fn drop(&mut self) {
        self.0.shared().set_absent(self.0.index(), true);
    }
}

/// The waker of the future that a worker blocks on.
struct RootWaker {
    shared: Arc<Shared>,
    worker: usize,
}

impl Wake for RootWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        worker::with_own(&self.shared, self.worker, |worker| match worker {
            Some(worker) => worker.wake_root(),
            None => self.shared.inboxes.of(self.worker).nudge(),
        });
    }
}
