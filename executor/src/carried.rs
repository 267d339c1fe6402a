//! A future whose polls can be preempted, because they run on a carrier.
//!
//! The task itself is always polled by its worker, so the scheduler sees nothing new:
//!
//! 1. A poll of [`Carried`] moves the inner future to a carrier, and lends that the core for a slice.
//! 2. If the carrier parks, the task pauses as at a checkpoint, and its next poll lends another slice.
//! 3. If the carrier blocks, so does the task. A timer looks again, since a signal handler cannot
//!    call a waker, and the end of the inner poll wakes it too.
//! 4. When the inner poll ends, the future comes back with its result.
//!
//! A carrier never touches its worker. To quantime's functions it is a thread that has entered the
//! executor, and the few that need the calling job leave a [`Request`] for the next hand-back.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker, ready};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quantime_policies::Nanos;

use crate::admission::{Acquire, Permit, Semaphore};
use crate::clock::{Clock, TimerKey};
use crate::entered;
use crate::job_spec::{JobSpec, Site};
use crate::message::Message;
use crate::metrics::JobTimes;
use crate::preempt::{Carrier, Habit, Kind, Status, Work};
use crate::raw_task::Address;
use crate::scheduler::Pause;
use crate::shared::{Shared, Task};
use crate::sync::Scoped;
use crate::sync::critical::critical;
use crate::sys::thread_cpu_time;
use crate::worker::{self, Worker};

/// How soon to look again at a poll that has blocked. It doubles each time, up to the second.
const FIRST_LOOK: Duration = Duration::from_micros(500);
const LAST_LOOK: Duration = Duration::from_millis(16);
/// After this long, a checkpoint on a carrier ends the poll, so that the task's other futures run.
const LONGEST_POLL: Duration = Duration::from_millis(1);

type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

thread_local! {
    static CURRENT: Scoped<CarriedPoll> = const { Scoped::new() };
}

/// Gives `body` the poll that this thread is running as a carrier, if it is one.
#[inline]
pub(crate) fn with_current<R>(body: impl FnOnce(&CarriedPoll) -> R) -> Option<R> {
    Scoped::with(&CURRENT, |poll| poll.map(body))
}

/// What code on a carrier asks its worker to do for the job.
pub(crate) enum Request {
    SpawnChild(Task, Site),
    HintRemaining(Nanos),
    Pause(Pause),
    /// The job is about to make a stack of its own, so its next polls must be on the worker's thread.
    #[cfg(feature = "stackful")]
    NoteStack,
}

/// What the worker and the carrier share during one poll. It is also that poll's waker.
struct Link {
    shared: Arc<Shared>,
    task: Waker,
    /// Whether the inner future was woken. The task's own wake may be spent on a further slice.
    is_woken: AtomicBool,
    /// `None` once the worker has stopped looking.
    requests: Mutex<Option<Vec<Request>>>,
    /// The permit of the cap on long polls, while the poll counts against that.
    under_cap: Mutex<Option<Permit>>,
}

impl Link {
    fn request(&self, request: Request) {
        let refused = critical(|| match &mut *self.requests.lock() {
            Some(requests) => {
                requests.push(request);
                None
            }
            None => Some(request),
        });
        refused.into_iter().for_each(|request| self.serve_without_job(request));
    }

    /// Call it when the task is aborted, since the poll may be waiting for a child or a capped job.
    fn close(&self) {
        self.leave_cap();
        let requests = self.requests.lock().take();
        requests.into_iter().flatten().for_each(|request| self.serve_without_job(request));
    }

    fn serve_without_job(&self, request: Request) {
        if let Request::SpawnChild(task, site) = request {
            self.shared.spawn(task, JobSpec::default(), site);
        }
    }

    fn leave_cap(&self) {
        let _permit = self.under_cap.lock().take();
    }
}

impl Wake for Link {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.is_woken.store(true, SeqCst);
        self.task.wake_by_ref();
    }
}

/// What the code in one poll on a carrier can know of its job.
pub(crate) struct CarriedPoll {
    carrier: Arc<Carrier>,
    link: Arc<Link>,
    /// The job's times, the time and the thread's CPU time, when the poll began.
    times: Option<JobTimes>,
    began: Instant,
    cpu_at_start: Duration,
}

impl CarriedPoll {
    pub(crate) fn request(&self, request: Request) {
        self.link.request(request);
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.carrier.is_cancelled()
    }

    pub(crate) fn should_pause(&self) -> bool {
        self.began.elapsed() >= LONGEST_POLL || self.is_cancelled()
    }

    pub(crate) fn job_times(&self) -> Option<JobTimes> {
        let wall = self.began.elapsed();
        let cpu = thread_cpu_time().map_or(wall, |cpu| cpu.saturating_sub(self.cpu_at_start));
        let mut times = self.times?;
        times.cpu += cpu;
        times.waiting += wall.saturating_sub(cpu);
        Some(times)
    }
}

/// Passes the future to the carrier, and back with the result of its poll.
struct Parcel<T> {
    future: Option<BoxFuture<T>>,
    result: Option<thread::Result<Poll<T>>>,
}

/// One poll of the inner future, from its start on a carrier to its end.
struct Flight<T> {
    carrier: Arc<Carrier>,
    parcel: Arc<Mutex<Parcel<T>>>,
    link: Arc<Link>,
    kind: Kind,
    /// Whether the task has been polled again meanwhile, which may have used up a wake.
    was_interrupted: bool,
    look_again: Duration,
    timer: Option<TimerKey>,
}

/// A wait for one of the permits of a flight, and then that permit.
#[derive(Default)]
enum Slot {
    #[default]
    Empty,
    Waiting(Acquire),
    Held(Option<Permit>),
}

impl Slot {
    fn take(&mut self) -> Option<Permit> {
        match std::mem::take(self) {
            Self::Held(permit) => permit,
            _ => None,
        }
    }

    fn poll(&mut self, semaphore: &Arc<Semaphore>, cx: &mut Context<'_>) -> Poll<()> {
        if let Self::Empty = self {
            *self = Self::Waiting(semaphore.acquire());
        }
        if let Self::Waiting(acquire) = self {
            *self = Self::Held(ready!(Pin::new(acquire).poll(cx)).ok());
        }
        Poll::Ready(())
    }
}

pub(crate) struct Carried<T> {
    /// `None` while it is on a carrier.
    future: Option<BoxFuture<T>>,
    flight: Option<Box<Flight<T>>>,
    site: Site,
    /// A closure is never polled on the worker's thread, however short its kind has been.
    is_closure: bool,
    under_cap: Slot,
    thread: Slot,
}

impl<T: Send + 'static> Carried<T> {
    pub(crate) fn future(future: impl Future<Output = T> + Send + 'static, site: Site) -> Self {
        let future = Some(Box::pin(future) as BoxFuture<T>);
        Self {
            future,
            flight: None,
            site,
            is_closure: false,
            under_cap: Slot::Empty,
            thread: Slot::Empty,
        }
    }

    pub(crate) fn closure(body: Box<impl FnOnce() -> T + Send + 'static>, site: Site) -> Self {
        Self { is_closure: true, ..Self::future(async move { body() }, site) }
    }

    fn poll_on(&mut self, worker: &Worker, cx: &mut Context<'_>) -> Poll<T> {
        let task = Address::current().expect("a carried future is polled as a task");
        if self.flight.is_none() {
            let job = worker.with_scheduler(|scheduler| scheduler.polled_job());
            let kind = Kind::new(job.as_ref().map(|job| job.class).unwrap_or_default(), self.site);
            let habit = worker.with_carriers(|carriers| carriers.habit(kind));
            // An injected clock is the time of one thread, and has no timer to preempt with.
            let stays = matches!(worker.shared().clock, Clock::Manual(_))
                || job.is_some_and(|job| job.has_stack);
            if stays || (habit == Habit::Short && !self.is_closure) {
                return self.poll_here(worker, kind, cx);
            }
            ready!(self.poll_permits(worker, habit, cx));
            // If the system has no thread to give, the poll still runs, though it cannot be preempted.
            if !self.take_off(worker, task, kind, cx.waker()) {
                return self.poll_here(worker, kind, cx);
            }
        }
        self.poll_flight(worker, task, cx)
    }

    /// Polls the future on the worker's own thread.
    fn poll_here(&mut self, worker: &Worker, kind: Kind, cx: &mut Context<'_>) -> Poll<T> {
        self.release_permits();
        let poll = self.future.as_mut().expect("the future is not on a carrier").as_mut().poll(cx);
        let time = worker.time_in_poll();
        worker.with_carriers(|carriers| carriers.record(kind, time));
        poll
    }

    fn poll_permits(&mut self, worker: &Worker, habit: Habit, cx: &mut Context<'_>) -> Poll<()> {
        let (long, all) = worker.with_carriers(|carriers| {
            (carriers.long_polls().clone(), carriers.all_polls().clone())
        });
        if habit == Habit::Long {
            ready!(self.under_cap.poll(&long, cx));
        } else {
            self.under_cap = Slot::Empty;
        }
        self.thread.poll(&all, cx)
    }

    fn release_permits(&mut self) {
        self.under_cap = Slot::Empty;
        self.thread = Slot::Empty;
    }

    /// Step 1. Returns `false` if no thread can be started.
    fn take_off(&mut self, worker: &Worker, task: Address, kind: Kind, waker: &Waker) -> bool {
        let parcel = Arc::new(Mutex::new(Parcel { future: self.future.take(), result: None }));
        let link = Arc::new(Link {
            shared: Arc::clone(worker.shared()),
            task: waker.clone(),
            is_woken: AtomicBool::new(false),
            requests: Mutex::new(Some(Vec::new())),
            under_cap: Mutex::new(self.under_cap.take()),
        });
        let (times, index, is_closure) = (worker.job_times(), worker.index(), self.is_closure);
        let make = |carrier: &Arc<Carrier>| {
            let (carrier, parcel) = (Arc::clone(carrier), Arc::clone(&parcel));
            let [for_poll, for_notify, for_cancel] = [(); 3].map(|()| Arc::clone(&link));
            let tokio = TokioContext::current();
            let poll = move || {
                let (link, began) = (for_poll, Instant::now());
                let cpu_at_start = thread_cpu_time().unwrap_or_default();
                let (shared, waker) = (Arc::clone(&link.shared), Waker::from(Arc::clone(&link)));
                let context = CarriedPoll { carrier, link, times, began, cpu_at_start };
                // The worker takes this lock only once the poll is done.
                let Parcel { future, result } = &mut *parcel.lock();
                let future = future.as_mut().expect("a parcel holds its future");
                let poll = || {
                    let _entered = (entered::enter(shared), task.enter());
                    let poll = || future.as_mut().poll(&mut Context::from_waker(&waker));
                    CURRENT.with(|current| current.set(&context, poll))
                };
                *result = Some(catch_unwind(AssertUnwindSafe(|| tokio.run(is_closure, poll))));
            };
            let notify = move || {
                for_notify.task.wake_by_ref();
                // If the task has been aborted, the wake does nothing, and the worker must look for itself.
                for_notify.shared.inboxes.tell(index, Message::Notify);
            };
            Work {
                poll: Box::new(poll),
                notify: Box::new(notify),
                on_cancel: Box::new(move || for_cancel.close()),
            }
        };
        let slice = worker.slice();
        let Ok(carrier) = worker.with_carriers(|carriers| carriers.start(task, slice, make)) else {
            self.future = parcel.lock().future.take();
            return false;
        };
        let flight = Flight {
            carrier,
            parcel,
            link,
            kind,
            was_interrupted: false,
            look_again: FIRST_LOOK,
            timer: None,
        };
        self.flight = Some(Box::new(flight));
        true
    }

    /// Steps 2 to 4.
    fn poll_flight(&mut self, worker: &Worker, task: Address, cx: &mut Context<'_>) -> Poll<T> {
        let flight = self.flight.as_mut().expect("a poll is on a carrier");
        if let Some(timer) = flight.timer.take() {
            worker.cancel_timer(timer);
        }
        let (status, cpu) = worker.run_slice(&flight.carrier);
        let requests = flight.link.requests.lock().as_mut().map(std::mem::take);
        for request in requests.into_iter().flatten() {
            match request {
                Request::SpawnChild(child, site) => worker.spawn_child(child, site),
                Request::HintRemaining(remaining) => worker.hint_remaining(remaining),
                Request::Pause(why) => worker.note_pause(why),
                #[cfg(feature = "stackful")]
                Request::NoteStack => worker.with_scheduler(|scheduler| scheduler.note_stack()),
            }
        }
        if status == Status::Done {
            return self.land(worker, task, cpu, cx);
        }
        if !std::mem::replace(&mut flight.was_interrupted, true) {
            worker.with_scheduler(|scheduler| scheduler.pin_polled_job());
            worker.with_carriers(|carriers| carriers.record(flight.kind, Nanos::MAX));
            // The first long poll of a kind did not wait at the cap, but counts against it if there is room.
            let cap = worker.with_carriers(|carriers| Arc::clone(carriers.long_polls()));
            let mut under_cap = flight.link.under_cap.lock();
            *under_cap = under_cap.take().or_else(|| cap.try_acquire().ok());
        }
        if status == Status::Parked {
            flight.look_again = FIRST_LOOK;
            worker.note_pause(Pause::Checkpoint);
            cx.waker().wake_by_ref();
        } else {
            // The job that it waits for may be waiting at the cap.
            flight.link.leave_cap();
            flight.timer =
                Some(worker.set_timer(None, Instant::now() + flight.look_again, cx.waker()));
            flight.look_again = (flight.look_again * 2).min(LAST_LOOK);
        }
        Poll::Pending
    }

    /// Step 4. The last slice used `cpu`.
    fn land(&mut self, worker: &Worker, task: Address, cpu: Nanos, cx: &Context<'_>) -> Poll<T> {
        let flight = self.flight.take().expect("a poll is on a carrier");
        worker.with_carriers(|carriers| {
            carriers.finish(task);
            if !flight.was_interrupted {
                carriers.record(flight.kind, cpu);
            }
        });
        flight.link.leave_cap();
        self.release_permits();
        let mut parcel = flight.parcel.lock();
        self.future = parcel.future.take();
        let result = parcel.result.take().expect("a poll that is done has a result");
        drop(parcel);
        let poll = result.unwrap_or_else(|payload| resume_unwind(payload));
        if poll.is_pending() && flight.was_interrupted && flight.link.is_woken.load(SeqCst) {
            cx.waker().wake_by_ref();
        }
        poll
    }
}

/// The tokio runtime of a worker, if it has one, for use on a carrier.
struct TokioContext(#[cfg(feature = "tokio")] Option<tokio::runtime::Handle>);

#[cfg(feature = "tokio")]
impl TokioContext {
    fn current() -> Self {
        Self(tokio::runtime::Handle::try_current().ok())
    }

    /// A future gets tokio's budget. A closure does not, so that it may call `block_on` itself.
    fn run<R>(&self, is_closure: bool, body: impl FnOnce() -> R) -> R {
        match &self.0 {
            Some(tokio) if !is_closure => tokio.block_on(async { body() }),
            tokio => {
                let _entered = tokio.as_ref().map(tokio::runtime::Handle::enter);
                body()
            }
        }
    }
}

#[cfg(not(feature = "tokio"))]
impl TokioContext {
    fn current() -> Self {
        Self()
    }

    fn run<R>(&self, _is_closure: bool, body: impl FnOnce() -> R) -> R {
        body()
    }
}

/// The future is pinned in its box, and nothing else is.
impl<T> Unpin for Carried<T> {}

impl<T: Send + 'static> Future for Carried<T> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        worker::expect_current("spawn", |worker| self.get_mut().poll_on(worker, cx))
    }
}
