//! The run loop, and all the state of the thread that runs it.
//!
//! A poll that can be preempted may end on another core than it began on. So the loop keeps no
//! reference to a core across a poll, and every use of one goes through `held`.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::io;
use std::num::NonZeroU16;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once};
use std::task::{Poll, Waker};

use quantime_policies::Nanos;

use super::context::Context;
use super::crew::{Crew, Held, Place, warn};
use super::deferred::Call;
use crate::account::CutOff;
use crate::admission::Started;
use crate::core::{Core, Next, Role};
use crate::driver::Driver;
use crate::message::Message;
use crate::pinning::PinGuard;
use crate::raw_task::run::{Ending, Order, run};
use crate::raw_task::{Kind, Meta, PolledTask, Runnable, StoppedPoll, Task, TaskKey, TaskRef};
use crate::scheduler::{Outcome, Pause};
use crate::shared::Shared;
use crate::sync::baton::{Baton, CoreId, State};
use crate::sync::{Nudges, critical};
use crate::sys::{self, Listener, TimeSlice};
use crate::thread_config::ThreadConfig;

/// A core that wakes lets tokio finish its batch. If that takes this long, it is more likely waiting for
/// another process, so for `HURRY_FOR` it waits for nobody.
const LATE_WAKE: Nanos = Nanos::from_micros(1_000);
const HURRY_FOR: Nanos = Nanos::from_micros(1_000_000);

thread_local! {
    pub(super) static CONTEXT: Context<Runner<'static>> = const { Context::new() };
}

/// Gives `body` the run loop that the calling thread is in, if any.
///
/// `body` is called outside `LocalKey::with`, which is not inlined around a large closure.
#[inline(always)]
pub(crate) fn with_runner<R>(body: impl FnOnce(Option<&Runner<'_>>) -> R) -> R {
    // SAFETY: the pointer is null, or was stored by `Runner::enter` further up this thread's stack, which
    // borrows the runner until it restores the pointer. `body` can keep nothing of either lifetime.
    body(unsafe { CONTEXT.with(|context| context.runner.get()).as_ref() })
}

/// Installs the handler of the `chosen` signal, or of a default one, and gives its number.
pub(crate) fn install_handler(chosen: Option<i32>) -> io::Result<i32> {
    sys::install_handler(chosen, on_signal)
}

/// Stops the thread where it stands. It never unwinds, and all that it reaches is signal-safe.
fn on_signal(signal: i32, state: Option<NonZeroU16>) {
    // SAFETY: as in `with_runner`. Of the runner, the handler reads only fields that never change.
    let runner = unsafe { CONTEXT.with(|context| context.stoppable.get()).as_ref() };
    if let Some(runner) = runner.filter(|_| !critical::defer(signal)) {
        if state.is_some_and(|state| runner.baton.samples.add(state, runner.baton.cpu_time()))
            && let (State::Polling, core) = runner.baton.load()
        {
            runner.shared().seats[runner.crew.index_of(core)].look_by(Nanos::ZERO);
        }
        // The thread may have gone on for long after it lost the core, and the last to stop likeliest has a lock.
        runner.baton.stopped_at.set(runner.shared().seats[0].now());
        runner.baton.sleep_if_stopped(|core| runner.tell_unblocked(core));
    }
}

/// Lets the calling thread, whose `baton` this is, be stopped until the result is dropped.
pub(super) fn listen(baton: &Baton, chosen: Option<i32>) -> io::Result<Listener> {
    baton.thread.attach();
    // The first use of a thread-local may allocate in a shared library, so it is not left to the handler.
    critical::critical(|| CONTEXT.with(|_| ()));
    baton.thread.listen(install_handler(chosen)?)
}

/// Why the run loop has returned.
pub(super) enum Exit {
    /// The `block_on` future is next.
    Root,
    /// A closure is next, which must run outside tokio's `block_on`.
    Closure(Runnable),
    /// The executor is ending, and this helper is not needed.
    Released,
}

/// Whether a thread owns the core at its `place`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Grip {
    Owns,
    /// It runs code that can be preempted, so it must take the core back before any use.
    Open,
    Released,
}

pub(crate) struct Runner<'a> {
    /// The polled job's place under the limits, while that job's own future holds its permits.
    pub(crate) started: Cell<Option<Arc<Started>>>,
    crew: &'a Arc<Crew>,
    baton: &'static Baton,
    role: Role,
    has_tokio: bool,
    /// That of the core which it owned last.
    place: Cell<&'a Place>,
    grip: Cell<Grip>,
    /// The task that is being polled, if its poll can be preempted.
    polled: Cell<Option<PolledTask>>,
    /// Its key and the id of its spawn location, which change if it moves to another core.
    ids: Cell<(TaskKey, u32)>,
    checkpoints: Cell<u32>,
    pause: Cell<Pause>,
    /// The polled task, once async-task has handed it back as woken.
    kept: Cell<Option<Runnable>>,
    /// Whether the poll has been told that it is cancelled, so that its output may be partial.
    knows_of_cancel: Cell<bool>,
}

/// Proof that the thread owns a core. If it took that back from a poll, dropping it reopens the poll.
pub(super) struct Hold<'r, 'a> {
    runner: &'r Runner<'a>,
    was_open: bool,
}

impl Hold<'_, '_> {
    #[inline(always)]
    pub(super) fn core(&self) -> &Core {
        &self.runner.held().core
    }
}

impl Drop for Hold<'_, '_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.was_open {
            self.runner.reopen();
        }
    }
}

impl<'a> Runner<'a> {
    /// # Safety
    ///
    /// The caller must own the core at `place`, or else call `wait_as_spare` before anything else.
    pub(super) unsafe fn new(
        crew: &'a Arc<Crew>,
        place: &'a Place,
        baton: &'static Baton,
        role: Role,
    ) -> Self {
        Self {
            started: Cell::new(None),
            crew,
            baton,
            role,
            has_tokio: crew.shared.driver().exists(),
            place: Cell::new(place),
            grip: Cell::new(Grip::Owns),
            polled: Cell::new(None),
            ids: Cell::new((TaskKey::new(0), 0)),
            checkpoints: Cell::new(0),
            pause: Cell::new(Pause::WokeItself),
            kept: Cell::new(None),
            knows_of_cancel: Cell::new(false),
        }
    }

    /// Runs `body` with this as the thread's run loop.
    #[inline]
    pub(super) fn enter<R>(&self, body: impl FnOnce() -> R) -> R {
        struct Restore<'c>(&'c Context<Runner<'static>>, Option<Arc<Shared>>);

        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.replace_entered(self.1.take());
            }
        }

        CONTEXT.with(|context| {
            let _restore = Restore(context, context.replace_entered(None));
            let own = std::ptr::from_ref(self).cast();
            let stoppable = if self.is_home() { context.stoppable.get() } else { own };
            context.runner.set(own, || context.stoppable.set(stoppable, body))
        })
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.crew.shared
    }

    #[inline]
    pub(crate) fn is_home(&self) -> bool {
        self.role == Role::Home
    }

    /// Whether the thread holds up its core for as long as it blocks.
    pub(crate) fn owns_core(&self) -> bool {
        self.grip.get() == Grip::Owns
    }

    #[inline(always)]
    pub(super) fn held(&self) -> &Held {
        debug_assert!(self.owns_core());
        // SAFETY: the run loop uses this only while it owns the core, which is at all times but in
        // `wait_as_spare`, in `sleep`, and between `open_poll` and `close_poll`. In the last, other code
        // reaches it only through a `Hold`. Each of them sets `place` as it gets a core.
        unsafe { self.place.get().held() }
    }

    #[inline]
    fn move_to(&self, core: CoreId) {
        self.place.set(&self.crew.places[self.crew.index_of(core)]);
        self.grip.set(Grip::Owns);
    }

    // The run loop.

    /// Polls tasks, starting with `first` if that is given, until the caller has something to do.
    pub(super) fn run(&self, first: Option<Next>) -> Exit {
        if self.is_home() { self.run_as::<true>(first) } else { self.run_as::<false>(first) }
    }

    /// It is compiled here, once for each role, with the scheduler inlined.
    #[inline(never)]
    fn run_as<const IS_HOME: bool>(&self, mut handed: Option<Next>) -> Exit {
        let is_ours =
            |kind: Kind| if IS_HOME { kind.needs_home() } else { kind == Kind::Preemptible };
        'run: while IS_HOME || self.owns_core() {
            let mut next = handed.take().unwrap_or_else(|| self.held().core.next());
            let other = loop {
                match next {
                    Next::Run(Task::Ready(task)) if is_ours(task.metadata().kind()) => {
                        let Some(task) = self.step::<IS_HOME>(task) else { continue 'run };
                        next = Next::Run(task);
                    }
                    other => break other,
                }
            };
            match self.dispatch(other) {
                Ok(next) => handed = next,
                Err(exit) => return exit,
            }
        }
        Exit::Released
    }

    /// Does anything but a plain poll. It gives what to do next, if that has been picked.
    #[inline(never)]
    fn dispatch(&self, next: Next) -> Result<Option<Next>, Exit> {
        let is_home = self.is_home();
        match next {
            Next::Idle => return Ok(self.sleep()),
            Next::Root if is_home => return Err(Exit::Root),
            Next::Run(Task::Stopped(poll)) => self.resume(poll),
            Next::Run(Task::Ready(task)) if !task.metadata().kind().needs_home() => {
                let Some(helper) = is_home.then(|| self.find_helper()).flatten() else {
                    return Err(Exit::Closure(task));
                };
                self.pass_on(helper, Some(Next::Run(Task::Ready(task))));
            }
            Next::GoHome => self.pass_on(self.place.get().home.get(), None),
            next => self.pass_on(self.place.get().home.get(), Some(next)),
        }
        Ok(self.wait_as_spare())
    }

    /// Polls a task and charges it. If the scheduler names the next task at once, that is given.
    #[inline(always)]
    fn step<const IS_HOME: bool>(&self, task: Runnable) -> Option<Task> {
        let meta = task.metadata();
        let ((key, is_aborted), site) = (meta.state.load(), meta.site());
        if !IS_HOME {
            self.polled.set(Some(PolledTask::new(meta)));
            self.ids.set((key, site));
        }
        self.begin_poll();
        let budget = self.has_tokio.then(Driver::save_budget);
        let ending = run(task, if is_aborted { Order::Cancel } else { Order::Poll });
        let (key, site) = if IS_HOME { (key, site) } else { self.ids.get() };
        let outcome = match ending {
            Some(Ending::Finished) => Outcome::Finished(key),
            Some(Ending::Cancelled) => Outcome::Cancelled(key),
            None => match (self.kept.take(), self.pause.get()) {
                (None, _) => Outcome::Blocked,
                (Some(task), Pause::WokeItself) if self.has_tokio && Driver::is_out_of_budget() => {
                    Outcome::paused(key, Task::Ready(task), Pause::Budget)
                }
                (Some(task), why) => Outcome::paused(key, Task::Ready(task), why),
            },
        };
        drop(budget);
        if !IS_HOME {
            self.polled.set(None);
            if !self.owns_core() {
                self.baton.set(State::Spare, self.place.get().seat.id);
                return None;
            }
        }
        self.held().core.end_poll(outcome, site, self.checkpoints.get())
    }

    /// As `step`, outside the run loop.
    pub(super) fn poll_task(&self, task: Runnable) -> Option<Next> {
        if self.is_home() { self.step::<true>(task) } else { self.step::<false>(task) }
            .map(Next::Run)
    }

    #[inline(always)]
    pub(super) fn begin_poll(&self) {
        self.pause.set(Pause::WokeItself);
        self.checkpoints.set(0);
        self.held().core.begin_poll();
    }

    /// Sleeps until a message or the first timer. A guest may hold the core meanwhile.
    fn sleep(&self) -> Option<Next> {
        let (seat, index) = (&self.place.get().seat, self.held().core.index());
        let (timeout, counts) = self.held().core.begin_sleep().ok()?;
        self.held().wakes_at.set(self.held().core.first_deadline());
        let (now, park) = (seat.now(), || self.shared().inboxes.of(index).park(timeout));
        // Guests answer the short requests without this thread.
        let is_awaited = self.has_tokio && self.shared().guests.get().is_none();
        let hurries = is_awaited && now < self.held().hurries_until.get();
        seat.due_at.set(timeout.map_or(Nanos::MAX, |timeout| now + timeout.into()));
        self.baton.set(State::Parked, seat.id);
        if hurries {
            let _slice = TimeSlice::shortest();
            park();
        } else {
            self.baton.thread.sleep_politely(park);
        }
        let woke_at = seat.now();
        self.baton.unpark(seat.id);
        if woke_at - seat.due_at.get() >= LATE_WAKE {
            self.held().hurries_until.set(woke_at + HURRY_FOR);
        }
        seat.wake_monitor();
        self.stop_open_poll();
        self.held().core.end_sleep(self.role, counts);
        self.choose_successor();
        self.held().handed.take()
    }

    // Passing the core on.

    fn find_helper(&self) -> Option<&'static Baton> {
        let start = || self.crew.start_helper(self.place.get(), run_helper);
        self.crew.can_preempt().then(|| self.take_spare().or_else(start))?
    }

    fn take_spare(&self) -> Option<&'static Baton> {
        self.held().spare.take().or_else(|| {
            let spare = self.crew.spares.lock().pop()?;
            self.place.get().attract(spare);
            Some(spare)
        })
    }

    /// A spare helper can go on with the next job itself, unless only closures run on helpers. Without
    /// one, the home thread stands in, and starts one.
    fn choose_successor(&self) {
        let spare = self.shared().is_preemptive.then(|| self.take_spare()).flatten();
        let place = self.place.get();
        spare.inspect(|&spare| self.held().spare.set(Some(spare)));
        place.seat.successor.set(spare.or(Some(place.home.get())));
    }

    /// Makes this thread spare. It still owns the core, and must pass that on next.
    fn step_aside(&self) {
        if self.role == Role::Helper {
            let earlier = self.held().spare.replace(Some(self.baton));
            earlier.inspect(|&earlier| self.crew.spares.lock().push(earlier));
        }
        self.baton.set(State::Spare, self.place.get().seat.id);
    }

    /// Passes the core to `thread`, which is to do `next` first.
    pub(super) fn pass_on(&self, thread: &'static Baton, next: Option<Next>) {
        self.held().handed.set(next);
        self.step_aside();
        let seat = &self.place.get().seat;
        seat.holder.set(Some(thread));
        thread.pass(State::Holding, seat.id);
    }

    /// Gives the core to the thread of a stopped poll.
    pub(super) fn resume(&self, poll: Box<StoppedPoll>) {
        let (place, thread) = (self.place.get(), poll.baton);
        self.held().open_poll.set(Some((PolledTask::new(poll.task.metadata()), thread)));
        place.attract(thread);
        self.step_aside();
        self.choose_successor();
        self.held().core.resume_poll(poll);
        place.seat.holder.set(Some(thread));
        thread.pass(State::Polling, place.seat.id);
    }

    /// Sleeps until the thread is given a core. It gives what to do first, if that has been picked.
    pub(super) fn wait_as_spare(&self) -> Option<Next> {
        let cpu_time = || Nanos::from(sys::thread_cpu_time().unwrap_or_default());
        let before = cpu_time();
        self.grip.set(Grip::Released);
        self.move_to(self.baton.wait_as_spare()?);
        let held = self.held();
        held.spare.set(held.spare.get().filter(|&spare| !std::ptr::eq(spare, self.baton)));
        held.core.note_hand_over(cpu_time() - before);
        self.stop_open_poll();
        self.held().core.change_holder(self.role);
        self.place.get().seat.watch_for_lock_wait();
        self.choose_successor();
        self.held().handed.take()
    }

    /// Files the poll from which this thread has the core, if there is one.
    pub(super) fn stop_open_poll(&self) {
        let Held { core, open_poll, .. } = self.held();
        let Some((task, thread)) = open_poll.take() else { return };
        self.crew.deferred.make(thread, Some(core));
        // SAFETY: the poll cannot end until a core resumes or releases it, which needs what is filed here.
        let meta = unsafe { task.metadata() };
        let waker = core.with_scheduler(|scheduler| scheduler.waker(meta.state.key()));
        // SAFETY: the table has that task's waker under its key.
        let task =
            unsafe { TaskRef::from_parts(meta, waker.expect("a task is in its core's table")) };
        core.stop_poll(task, thread);
    }

    /// It is signal-safe.
    fn tell_unblocked(&self, core: CoreId) {
        let index = self.crew.index_of(core);
        self.shared().inboxes.of(index).nudge(Nudges::UNBLOCKED);
        self.shared().seats[index].wake_monitor();
    }

    /// Sends a panic of the policy or of a callback to the core's inbox, for its home thread to pass on.
    pub(super) fn catch_panic<R>(&self, body: impl FnOnce() -> R) -> Option<R> {
        let caught = catch_unwind(AssertUnwindSafe(body));
        let tell =
            |payload| self.shared().inboxes.tell(self.held().core.index(), Message::Panic(payload));
        caught.map_err(tell).ok()
    }

    // A poll that can be preempted.

    #[inline]
    pub(super) fn is_preemptible(&self) -> bool {
        self.polled.get().is_some()
    }

    fn polled(&self) -> Option<&Meta> {
        // SAFETY: it is set only while this thread runs that task.
        self.polled.get().map(|task| unsafe { task.metadata() })
    }

    /// Lets the polled task's own code be preempted from here on, unless it must wait at the cap.
    ///
    /// # Safety
    ///
    /// `waker` must be the task's, and the caller must not be using the core.
    pub(super) unsafe fn open_poll(&self, waker: &Waker) -> bool {
        let (held, Some(meta)) = (self.held(), self.polled()) else { return false };
        // SAFETY: the caller says that the waker is the task's.
        let task = || unsafe { TaskRef::from_parts(meta, waker.clone()) };
        if held.core.is_crowded() && !held.core.admit(task()) {
            return false;
        }
        self.baton.makes_calls.store(held.core.makes_calls(meta.site()), Relaxed);
        held.open_poll.set(Some((PolledTask::new(meta), self.baton)));
        self.reopen();
        true
    }

    #[inline]
    fn reopen(&self) {
        self.held().core.set_slice();
        self.grip.set(Grip::Open);
        self.baton.set(State::Polling, self.place.get().seat.id);
    }

    /// Waits for a core, once the task's own code has given `poll`. It is ready with what to do with the task.
    pub(super) fn close_poll(&self, poll: Poll<()>) -> Poll<Order> {
        let core = self.baton.try_hold(self.place.get().seat.id);
        match core.or_else(|| self.baton.hold(false, |core| self.tell_unblocked(core))) {
            Some(core) => {
                self.move_to(core);
                self.held().open_poll.set(None);
                self.held().core.note_poll_end(self.baton);
            }
            None => self.grip.set(Grip::Released),
        }
        self.crew.deferred.make(self.baton, self.owns_core().then(|| &self.held().core));
        let Some(meta) = self.polled() else { return Poll::Pending };
        let (key, is_aborted) = meta.state.load();
        self.ids.set((key, meta.site()));
        if self.owns_core() {
            self.held().core.note_calls(self.baton, meta.site());
        }
        if is_aborted || self.baton.is_cancelled.load(Relaxed) || !self.owns_core() {
            return Poll::Ready(self.judge_cancelled(poll, is_aborted));
        }
        poll.map(|()| Order::Poll)
    }

    /// A poll that has finished its task gives the output, unless that may be partial.
    #[cold]
    fn judge_cancelled(&self, poll: Poll<()>, is_aborted: bool) -> Order {
        self.baton.is_cancelled.store(false, Relaxed);
        let is_closure = self.polled().is_some_and(|meta| meta.kind() == Kind::Closure);
        let is_whole =
            !self.knows_of_cancel.take() && poll.is_ready() && !(is_closure && is_aborted);
        match self.owns_core().then(|| self.held().core.why_cut_off()).flatten() {
            Some(CutOff::Shed) => Order::Shed,
            None if is_whole => Order::Poll,
            _ => Order::Cancel,
        }
    }

    // Calls from tasks.

    /// Gives the core, unless the poll has lost it. If the caller `waits`, that is only when it will get
    /// none: the executor is ending, or the core's thread is stuck until this poll goes on.
    #[inline(always)]
    pub(super) fn hold(&self, waits: bool) -> Option<Hold<'_, 'a>> {
        let was_open = !self.owns_core();
        (!was_open || self.take_back(waits)).then(|| Hold { runner: self, was_open })
    }

    #[inline(never)]
    fn take_back(&self, waits: bool) -> bool {
        let wait = || self.baton.hold(true, |core| self.tell_unblocked(core));
        let take = || self.baton.try_hold(self.place.get().seat.id).or_else(|| waits.then(wait)?);
        (self.grip.get() == Grip::Open)
            .then(take)
            .flatten()
            .map(|core| self.move_to(core))
            .is_some()
    }

    /// Has `call` made when the poll next has a core.
    pub(super) fn defer(&self, call: Call) {
        self.crew.deferred.push(self.baton, call);
        // The turn that was to make the call may have ended meanwhile.
        let hold = self.hold(true);
        if hold.is_some() || self.baton.state() == State::Released {
            self.crew.deferred.make(self.baton, hold.as_ref().map(Hold::core));
        }
    }

    /// Gives the core to others for the length of a blocking call, if the poll can be preempted.
    pub(crate) fn leave_core(&self) {
        if let (State::Polling, core) = self.baton.load() {
            critical::critical(|| {
                let index = self.crew.index_of(core);
                if self.shared().seats[index].take_from(self.baton, State::Blocked) {
                    self.shared().pass_to_successor(index, None);
                }
            });
        }
    }

    /// Whether the polled task has been aborted in the middle of this poll.
    pub(crate) fn is_cancelled(&self) -> bool {
        // Where no signal can stop it, a poll counts as blocked until now, and the policy cannot shed it.
        if self.grip.get() == Grip::Open {
            self.baton.sleep_if_stopped(|core| self.tell_unblocked(core));
        }
        let is_cancelled =
            |meta: &Meta| meta.state.is_aborted() || self.baton.is_cancelled.load(Relaxed);
        let is_cancelled = !self.owns_core() && self.polled().is_some_and(is_cancelled);
        self.knows_of_cancel.set(self.knows_of_cancel.get() | is_cancelled);
        is_cancelled
    }

    /// All that a checkpoint does, unless it pauses.
    #[inline]
    pub(super) fn should_pause(&self) -> bool {
        self.checkpoints.set(self.checkpoints.get().wrapping_add(1));
        let place = self.place.get();
        if self.owns_core() {
            return place.should_pause();
        }
        // A poll that has been stopped ends at its next checkpoint, which frees its thread.
        self.baton.load() != (State::Polling, place.seat.id)
            || place.seat.is_resumed()
            || place.should_pause()
    }

    #[inline]
    pub(super) fn note_pause(&self, why: Pause) {
        self.pause.set(self.pause.get().max(why));
    }

    /// Says whether the running poll may never end, so that the executor's end does not wait for it.
    pub(crate) fn set_endless(&self, is_endless: bool) {
        self.baton.is_endless.store(is_endless, Relaxed);
    }

    pub(crate) fn has_paused(&self) -> bool {
        self.pause.get() != Pause::WokeItself
    }

    /// Takes back the task that is being polled, which was woken during its poll.
    #[inline]
    pub(crate) fn keep(&self, task: Runnable) {
        self.kept.set(Some(task));
    }
}

/// The life of a helper's thread.
fn run_helper(crew: &Arc<Crew>, baton: &'static Baton, threads: &ThreadConfig) {
    let has_served = Cell::new(false);
    let serve = || {
        has_served.set(true);
        let place = &crew.places[crew.index_of(baton.load().1)];
        let _pin = place.cpu.and_then(PinGuard::new);
        static WARNED: Once = Once::new();
        let effect = "so the kernel shares the core among long polls";
        let _listener = listen(baton, crew.config.signal).inspect_err(|error| {
            warn(&WARNED, "get a signal and a timer to preempt with", error, effect)
        });
        let _slice = baton.thread.give_way();
        let _entered = crew.shared.driver().enter();
        // SAFETY: it waits for a core first.
        let runner = unsafe { Runner::new(crew, place, baton, Role::Helper) };
        let work = || {
            let mut next = runner.wait_as_spare();
            while let Exit::Closure(task) = crew.shared.driver().run(|| runner.run(next)) {
                next = runner.poll_task(task);
            }
        };
        runner.enter(|| {
            while runner.catch_panic(work).is_none() {
                runner.pass_on(runner.place.get().home.get(), None);
            }
        });
    };
    // The helper has been given a core, which it must run even if the start hook panics.
    if catch_unwind(AssertUnwindSafe(|| threads.with_hooks(serve))).is_err() && !has_served.get() {
        serve();
    }
}
