//! One poll of a future, from its start on a carrier to its end.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quantime_policies::Nanos;

use super::link::{BlockedTime, CapPermits, Link};
use crate::clock::TimerKey;
use crate::driver::TokioContext;
use crate::job_spec::Site;
use crate::preempt::{Carrier, Kind, LONG_CARRIED_POLL, SliceEnd, Status, Work};
use crate::raw_task::Address;
use crate::scheduler::{Pause, Stopwatch};
use crate::worker::Worker;

/// How soon to look again at a poll that has blocked. It doubles each time, up to the second.
const FIRST_LOOK: Duration = Duration::from_micros(500);
const LAST_LOOK: Duration = Duration::from_millis(16);

pub(super) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// Passes the future to the carrier, and back with the result of its poll.
struct Slot<T> {
    future: Option<BoxFuture<T>>,
    result: Option<thread::Result<Poll<T>>>,
}

pub(super) struct RemotePoll<T> {
    task: Address,
    carrier: Arc<Carrier>,
    slot: Arc<Mutex<Slot<T>>>,
    link: Arc<Link>,
    /// Whether the first slice must show if the poll is long, and so cannot be revoked.
    is_on_trial: bool,
    /// Whether the task has been polled again meanwhile, which may have used up a wake.
    was_interrupted: bool,
    /// The poll's CPU time so far.
    cpu: Nanos,
    /// Its time in blocking calls, up to the worker's last look.
    time_blocked: Duration,
    /// The checkpoints that it has passed. They are counted only for a recorder.
    checkpoints: u32,
    look_again: Duration,
    blocked: Option<Blocked>,
}

/// What the worker knew when it last found the poll in a blocking call.
struct Blocked {
    since: Instant,
    time_runnable: Option<Stopwatch>,
    timer: TimerKey,
}

impl<T: Send + 'static> RemotePoll<T> {
    /// Gives `future` to a carrier, or back if no thread can be started. `run_slice` must follow.
    pub(super) fn start(
        worker: &Worker,
        future: BoxFuture<T>,
        is_closure: bool,
        under_cap: CapPermits,
        waker: &Waker,
    ) -> Result<Self, BoxFuture<T>> {
        let task = Address::current().expect("a carried future is polled as a task");
        let slot = Arc::new(Mutex::new(Slot { future: Some(future), result: None }));
        let is_on_trial = under_cap.worker.is_none();
        let account = worker.with_scheduler(|scheduler| scheduler.polled_account());
        let link =
            Arc::new(Link::new(Arc::clone(worker.shared()), waker.clone(), under_cap, account));
        let [for_poll, for_notify, for_cancel] = [(); 3].map(|()| Arc::clone(&link));
        let (own_slot, times, tokio) =
            (Arc::clone(&slot), (worker.job_times(), worker.job_mark()), TokioContext::current());
        let poll = move || {
            // The worker takes this lock only once the poll is done.
            let Slot { future, result } = &mut *own_slot.lock();
            let future = future.as_mut().expect("the slot holds the future");
            let poll = || {
                let _current = task.enter();
                for_poll.enter(times, |cx| future.as_mut().poll(cx))
            };
            *result = Some(catch_unwind(AssertUnwindSafe(|| tokio.run(is_closure, poll))));
        };
        let work = Work {
            poll: Box::new(poll),
            notify: Box::new(move || for_notify.notify()),
            on_cancel: Box::new(move |job| for_cancel.cancel(job)),
        };
        let Ok(carrier) = worker.with_carriers(|carriers| carriers.start(task, work)) else {
            return Err(slot.lock().future.take().expect("no carrier has had the future"));
        };
        Ok(Self {
            task,
            carrier,
            slot,
            link,
            is_on_trial,
            was_interrupted: false,
            cpu: Nanos::ZERO,
            time_blocked: Duration::ZERO,
            checkpoints: 0,
            look_again: FIRST_LOOK,
            blocked: None,
        })
    }

    /// Lends the core for a slice. Returns whether the poll is done, and otherwise arranges the next wake.
    pub(super) fn run_slice(&mut self, worker: &Worker, site: Site, waker: &Waker) -> bool {
        let blocked = self.blocked.take().map(|Blocked { since, time_runnable, timer }| {
            worker.cancel_timer(timer);
            if let Some(earlier) = time_runnable {
                worker.with_scheduler(|scheduler| scheduler.restore_time_runnable(earlier));
            }
            since
        });
        let end = worker.run_slice(&self.carrier, std::mem::take(&mut self.is_on_trial));
        if let Some(since) = blocked {
            let time = Nanos::from(since.elapsed()) - end.cpu;
            worker.with_scheduler(|scheduler| scheduler.add_blocked_on_carrier(time));
            self.time_blocked += time.into();
            self.link.set_blocked(BlockedTime { earlier: self.time_blocked, since: None });
        }
        if worker.is_recording() {
            self.checkpoints = self.checkpoints.saturating_add(self.link.new_checkpoints());
            let cpu = self.cpu + end.cpu;
            worker.with_scheduler(|scheduler| scheduler.note_poll(cpu, self.checkpoints));
        }
        // A panic here would drop the task in the middle of its poll.
        worker.defer_panic(|| self.link.serve(worker));
        self.record_length(worker, site, end);
        match end.status {
            Status::Done => return true,
            Status::Blocked => {
                // The job that it waits for may be waiting at the cap.
                self.link.leave_cap();
                let since = Instant::now();
                self.link
                    .set_blocked(BlockedTime { earlier: self.time_blocked, since: Some(since) });
                let job = worker.with_scheduler(|scheduler| scheduler.polled_job());
                let timer = worker.set_timer(None, since + self.look_again, waker);
                let time_runnable = job.map(|job| job.time_runnable);
                self.blocked = Some(Blocked { since, time_runnable, timer });
                self.look_again = (self.look_again * 2).min(LAST_LOOK);
            }
            _ => {
                // It may not have waited at the cap, as the first long poll of its kind, or after blocking.
                worker.with_carriers(|carriers| self.link.join_cap(carriers.long_polls()));
                self.look_again = FIRST_LOOK;
                worker.note_pause(Pause::Checkpoint);
                waker.wake_by_ref();
            }
        }
        self.was_interrupted = true;
        false
    }

    /// Tells the worker how long the poll is, after its first slice and after its last.
    fn record_length(&mut self, worker: &Worker, site: Site, end: SliceEnd) {
        self.cpu += end.cpu;
        let time = match end.status {
            Status::Done => self.cpu,
            // A kind that blocks needs a carrier, however little it computes.
            Status::Blocked => Nanos::MAX,
            _ if self.was_interrupted => return,
            Status::Revoked if self.cpu < LONG_CARRIED_POLL => return,
            _ => self.cpu.max(LONG_CARRIED_POLL),
        };
        let kind = kind_of_polled_job(worker, site);
        worker.with_carriers(|carriers| carriers.record(kind, time));
    }

    /// Takes back the future of a poll that is done, with the result.
    pub(super) fn finish(
        self,
        worker: &Worker,
        waker: &Waker,
    ) -> (BoxFuture<T>, thread::Result<Poll<T>>) {
        worker.with_carriers(|carriers| carriers.finish(self.task));
        self.link.leave_cap();
        let Slot { future, result } = &mut *self.slot.lock();
        if matches!(result, Some(Ok(Poll::Pending))) && self.was_interrupted && self.link.is_woken()
        {
            waker.wake_by_ref();
        }
        future.take().zip(result.take()).expect("a poll that is done has a result")
    }
}

/// The kind of the task that `worker` is polling, which was spawned at `site`.
fn kind_of_polled_job(worker: &Worker, site: Site) -> Kind {
    let job = worker.with_scheduler(|scheduler| scheduler.polled_job());
    Kind::new(job.map(|job| job.class).unwrap_or_default(), site)
}
