//! A core's home thread, which runs it during a `block_on` and at last drops its futures.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};

use super::crew::Crew;
use super::current::with_own;
use super::runner::{Exit, Runner, with_runner};
use crate::core::Role;
use crate::driver::Driver;
use crate::job_spec::Site;
use crate::pinning::PinGuard;
use crate::shared::Shared;
use crate::sync::Nudges;
use crate::sync::baton::State;

/// It owns its core whenever no run loop does. It never leaves its thread, and neither do the core's
/// futures that are not `Send`. Dropping it drops all of the core's futures.
pub(crate) struct Home {
    crew: Arc<Crew>,
    index: usize,
    not_send: PhantomData<*const ()>,
}

impl Home {
    /// Makes the calling thread the home of the core of this `index`, which has none yet.
    pub(crate) fn new(crew: Arc<Crew>, index: usize) -> Self {
        let place = &crew.places[index];
        assert!(!place.has_home.swap(true, Relaxed), "a core has one home");
        place.home.get().thread.attach();
        Self { crew, index, not_send: PhantomData }
    }

    /// Runs the core until `future` is done. `site` is where the user called `block_on`.
    pub(crate) fn block_on<F: Future>(&self, site: Site, future: F) -> F::Output {
        let (shared, place) = (&self.crew.shared, &self.crew.places[self.index]);
        let _pin = place.cpu.and_then(PinGuard::new);
        let has_tokio = shared.driver().exists();
        let _slice =
            (has_tokio && self.crew.can_preempt()).then(|| place.home.get().thread.give_way());
        let waker =
            Waker::from(Arc::new(RootWaker { shared: Arc::clone(shared), core: self.index }));
        let mut root = pin!(future);
        self.enter(|runner| {
            shared.set_absent(self.index, false);
            runner.held().core.start_root(site);
            let mut next = None;
            let output = loop {
                let run = || loop {
                    if let Exit::Closure(task) = runner.run(next.take()) {
                        return Err(task);
                    }
                    runner.begin_poll();
                    let _budget = has_tokio.then(Driver::save_budget);
                    let poll = root.as_mut().poll(&mut Context::from_waker(&waker));
                    runner.held().core.end_root_poll();
                    if let Poll::Ready(output) = poll {
                        return Ok(output);
                    }
                };
                match shared.driver().run(run) {
                    Ok(output) => break output,
                    Err(task) => next = runner.poll_task(task),
                }
            };
            shared.set_absent(self.index, true);
            runner.held().core.hand_over_unstarted();
            output
        })
    }

    fn enter<R>(&self, body: impl FnOnce(&Runner<'_>) -> R) -> R {
        struct Leave<'a>(&'a Home);

        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                let Home { crew, index, .. } = self.0;
                crew.shared.set_absent(*index, true);
                crew.places[*index].seat.holder.set(None);
            }
        }

        let (place, _entered) = (&self.crew.places[self.index], self.crew.shared.driver().enter());
        assert!(place.seat.holder.get().is_none(), "a core has one run loop");
        let home = place.home.get();
        // SAFETY: no loop runs the core, so its one home owns it. That loop returns, or unwinds, only
        // while it owns the core again.
        let runner = unsafe { Runner::new(&self.crew, place, home, Role::Home) };
        let _leave = Leave(self);
        home.set(State::Holding, place.seat.id);
        place.seat.holder.set(Some(home));
        place.seat.wake_monitor();
        runner.held().core.change_holder(Role::Home);
        runner.enter(|| body(&runner))
    }

    /// Refuses a `block_on` on a thread whose core would wait for it.
    #[track_caller]
    pub(crate) fn assert_outside_executor() {
        assert!(
            with_runner(|runner| runner.is_none_or(|runner| !runner.owns_core())),
            "`block_on` was called from inside a quantime executor, which would stop all of \
             its tasks: await the future instead"
        );
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        self.enter(|runner| runner.held().core.tear_down());
        self.crew.deferred.give_up();
    }
}

/// The waker of the future that a core blocks on.
struct RootWaker {
    shared: Arc<Shared>,
    core: usize,
}

impl Wake for RootWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        with_own(&self.shared, self.core, |core| match core {
            Some(core) => core.wake_root(),
            None => self.shared.inboxes.of(self.core).nudge(Nudges::ROOT),
        });
    }
}
