//! A future whose polls can be preempted, because they run on a carrier.
//!
//! The task itself is always polled by its worker, so the scheduler sees nothing new:
//!
//! 1. A poll of [`Carried`] moves the inner future to a carrier, and lends that the core for a slice.
//! 2. When the worker has the core back, the task pauses as at a checkpoint, and its next poll lends
//!    another slice. That may be on another worker.
//! 3. If the carrier blocks, so does the task. A timer looks again, since a signal handler cannot
//!    call a waker, and the end of the inner poll wakes it too.
//! 4. When the inner poll ends, the future comes back with its result.
//!
//! A carrier never touches its worker. To quantime's functions it is a thread that has entered the
//! executor, and the few that need the calling job leave a [`Request`] for the next hand-back.

mod link;
mod remote_poll;

use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use self::link::CapPermits;
pub(crate) use self::link::{Request, with_current};
use self::remote_poll::{BoxFuture, RemotePoll};
use crate::admission::{Acquire, Permit, Semaphore};
use crate::clock::Clock;
use crate::job_spec::Site;
use crate::preempt::{Kind, LONG_INLINE_POLL, PollLength};
use crate::scheduler::Stopwatch;
use crate::worker::{self, Worker};

/// A wait for one of the permits that a poll on a carrier needs, and then that permit.
#[derive(Default)]
enum PermitSlot {
    #[default]
    None,
    Waiting(Acquire),
    Held(Option<Permit>),
}

impl PermitSlot {
    fn take(&mut self) -> Option<Permit> {
        match std::mem::take(self) {
            Self::Held(permit) => permit,
            _ => None,
        }
    }

    fn poll(&mut self, semaphore: &Arc<Semaphore>, cx: &mut Context<'_>) -> Poll<()> {
        if let Self::None = self {
            *self = Self::Waiting(semaphore.acquire());
        }
        if let Self::Waiting(acquire) = self {
            *self = Self::Held(ready!(Pin::new(acquire).poll(cx)).ok());
        }
        Poll::Ready(())
    }
}

pub(crate) struct Carried<T> {
    /// Exactly one of these two holds the future.
    future: Option<BoxFuture<T>>,
    remote: Option<Box<RemotePoll<T>>>,
    site: Site,
    /// A closure is never polled on the worker's thread, however short its kind has been.
    is_closure: bool,
    /// Whether a `JobHandle` has added the task, so that its job's own cap on long polls applies.
    is_added: bool,
    under_job_cap: PermitSlot,
    under_cap: PermitSlot,
    thread: PermitSlot,
    /// The job's stopwatch as of the start of a wait for those, which is a wait for the core.
    time_runnable: Option<Stopwatch>,
}

impl<T: Send + 'static> Carried<T> {
    pub(crate) fn future(future: impl Future<Output = T> + Send + 'static, site: Site) -> Self {
        Self {
            future: Some(Box::pin(future)),
            remote: None,
            site,
            is_closure: false,
            is_added: false,
            under_job_cap: PermitSlot::None,
            under_cap: PermitSlot::None,
            thread: PermitSlot::None,
            time_runnable: None,
        }
    }

    pub(crate) fn closure(body: Box<impl FnOnce() -> T + Send + 'static>, site: Site) -> Self {
        Self { is_closure: true, ..Self::future(async move { body() }, site) }
    }

    pub(crate) fn of_parallel_job(self) -> Self {
        Self { is_added: true, ..self }
    }

    /// Step 1, unless the poll is better run on the worker's own thread.
    fn begin(&mut self, worker: &Worker, cx: &mut Context<'_>) -> Poll<T> {
        let job = worker.with_scheduler(|scheduler| scheduler.polled_job());
        let kind = Kind::new(job.as_ref().map(|job| job.class).unwrap_or_default(), self.site);
        let length = worker.with_carriers(|carriers| carriers.poll_length(kind));
        // An injected clock is the time of one thread, and has no timer to preempt with.
        let stays = (length == PollLength::Short && !self.is_closure)
            || matches!(worker.shared().clock, Clock::Manual(_))
            || (!self.is_closure && job.is_some_and(|job| job.has_stack));
        if let Some(earlier) = self.time_runnable.take() {
            worker.with_scheduler(|scheduler| scheduler.restore_time_runnable(earlier));
        }
        if !stays {
            let permits = self.poll_permits(worker, length, cx);
            worker.with_scheduler(|scheduler| scheduler.set_awaits_permit(permits.is_pending()));
            if permits.is_pending() {
                let job = worker.with_scheduler(|scheduler| scheduler.polled_job());
                // A job with other tasks may block and wake meanwhile, so its stopwatch is left alone.
                self.time_runnable =
                    job.filter(|job| !job.has_children).map(|job| job.time_runnable);
                return Poll::Pending;
            }
            let future = self.future.take().expect("the future is not on a carrier");
            let under_cap =
                CapPermits { worker: self.under_cap.take(), _job: self.under_job_cap.take() };
            match RemotePoll::start(worker, future, self.is_closure, under_cap, cx.waker()) {
                Ok(remote) => return self.go_on(Box::new(remote), worker, cx),
                // If the system has no thread to give, the poll still runs, though it cannot be preempted.
                Err(future) => self.future = Some(future),
            }
        }
        self.release_permits();
        let poll = self.future.as_mut().expect("the future is not on a carrier").as_mut().poll(cx);
        let time = worker.time_in_poll();
        if time >= LONG_INLINE_POLL {
            worker.with_carriers(|carriers| carriers.record(kind, time));
        }
        poll
    }

    fn poll_permits(
        &mut self,
        worker: &Worker,
        length: PollLength,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        let (long, all) = worker.with_carriers(|carriers| {
            (carriers.long_polls().clone(), carriers.all_polls().clone())
        });
        if length == PollLength::Long {
            let account = worker.with_scheduler(|scheduler| scheduler.polled_account());
            if let Some(account) = account.filter(|_| self.is_added) {
                ready!(self.under_job_cap.poll(&account.long_polls, cx));
            }
            ready!(self.under_cap.poll(&long, cx));
        } else {
            self.under_job_cap = PermitSlot::None;
            self.under_cap = PermitSlot::None;
        }
        self.thread.poll(&all, cx)
    }

    fn release_permits(&mut self) {
        self.under_job_cap = PermitSlot::None;
        self.under_cap = PermitSlot::None;
        self.thread = PermitSlot::None;
    }

    /// Steps 2 to 4.
    fn go_on(&mut self, remote: Box<RemotePoll<T>>, worker: &Worker, cx: &Context<'_>) -> Poll<T> {
        if !self.remote.insert(remote).run_slice(worker, self.site, cx.waker()) {
            return Poll::Pending;
        }
        let remote = self.remote.take().expect("it was inserted above");
        let (future, result) = remote.finish(worker, cx.waker());
        self.future = Some(future);
        self.release_permits();
        result.unwrap_or_else(|payload| resume_unwind(payload))
    }
}

/// The future is pinned in its box, and nothing else is.
impl<T> Unpin for Carried<T> {}

impl<T: Send + 'static> Future for Carried<T> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let this = self.get_mut();
        worker::expect_current("spawn", |worker| match this.remote.take() {
            Some(remote) => this.go_on(remote, worker, cx),
            None => this.begin(worker, cx),
        })
    }
}
