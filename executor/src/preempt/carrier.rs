//! A thread that runs one poll at a time for a worker.

use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Once, OnceLock};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use quantime_policies::Nanos;

use super::baton::{Baton, Status};
use super::poller::Poller;
use super::slices::Slice;
use super::sys::Thread;
use super::ticker::{Ticker, Usage};
use crate::account::Account;
use crate::pinning::PinGuard;
use crate::sys::thread_cpu_time;
use crate::thread_config::ThreadConfig;

/// A carrier that has had no poll for this long ends its thread.
const RETIRE_AFTER: Duration = Duration::from_secs(10);

type Call = Box<dyn FnOnce() + Send>;

pub(crate) struct Work {
    pub(crate) poll: Call,
    /// It is called if the poll ends while the worker is not waiting for it.
    pub(crate) notify: Call,
    /// It is called on the worker's thread if the task is aborted before the worker has seen the poll end.
    pub(crate) on_cancel: OnCancel,
}

type OnCancel = Box<dyn FnOnce(JobAtCancel) + Send>;

/// What is left of the job of a poll whose task is aborted.
#[derive(Default)]
pub(crate) struct JobAtCancel {
    /// If the job is parallel.
    pub(crate) account: Option<Arc<Account>>,
    /// Whether a policy has dropped the whole job.
    pub(crate) is_shed: bool,
}

#[derive(Default)]
enum Mailbox {
    #[default]
    Empty,
    /// The poll and its `notify`, which wait for the first slice.
    Held(Call, Call),
    Due(Call, Call),
    Closed,
}

/// A worker that is about to give a carrier its core.
#[derive(Clone, Copy)]
pub(super) struct Lender<'a> {
    pub(super) index: usize,
    pub(super) core: Option<usize>,
    pub(super) poller: &'a Poller,
}

/// What came of one slice.
#[derive(Clone, Copy)]
pub(crate) struct SliceEnd {
    pub(crate) status: Status,
    /// The CPU time that the poll has used since the last slice ended.
    pub(crate) cpu: Nanos,
    /// What both threads spent on passing the core there and back, if the carrier had to be woken.
    pub(crate) overhead: Option<Nanos>,
}

pub(crate) struct Carrier {
    baton: Arc<Baton>,
    usage: Arc<Usage>,
    /// It is set once the thread has started and pinned itself.
    thread: OnceLock<Thread>,
    /// The worker for whose core it is pinned.
    pinned_for: AtomicUsize,
    has_no_ticks: AtomicBool,
    mailbox: Mutex<Mailbox>,
    delivered: Condvar,
    on_cancel: Mutex<Option<OnCancel>>,
    /// How much of the thread's CPU time has been charged, in nanoseconds.
    charged: AtomicU64,
}

impl Carrier {
    /// Starts the thread, on the lender's core if that is pinned.
    pub(super) fn start(
        baton: Baton,
        threads: &ThreadConfig,
        Lender { index, core, .. }: Lender<'_>,
        signal: Option<i32>,
    ) -> io::Result<(Arc<Self>, thread::JoinHandle<()>)> {
        let carrier = Arc::new(Self {
            baton: Arc::new(baton),
            usage: Arc::default(),
            thread: OnceLock::new(),
            pinned_for: AtomicUsize::new(index),
            has_no_ticks: AtomicBool::new(false),
            mailbox: Mutex::default(),
            delivered: Condvar::new(),
            on_cancel: Mutex::new(None),
            charged: AtomicU64::new(0),
        });
        let own = Arc::clone(&carrier);
        let thread = threads.spawn("quantime-carrier", move |threads| {
            let serve = || {
                let _pin = core.and_then(PinGuard::new);
                own.thread.get_or_init(Thread::current);
                let ticker = Ticker::new(Arc::clone(&own.baton), Arc::clone(&own.usage), signal);
                own.has_no_ticks.store(ticker.is_err(), Relaxed);
                // The start of the thread is no job's.
                own.charged.fetch_max(own_cpu_time().get(), Relaxed);
                own.serve(ticker.inspect_err(warn_of_fallback).ok().as_ref());
            };
            // The worker is waiting for a poll, which must be run even if the start hook panics.
            if catch_unwind(AssertUnwindSafe(|| threads.with_hooks(serve))).is_err() {
                serve();
            }
        })?;
        Ok((carrier, thread))
    }

    fn serve(&self, ticker: Option<&Ticker>) {
        while let Some((poll, notify)) = self.receive() {
            match ticker {
                Some(ticker) => ticker.run(poll),
                None => poll(),
            }
            self.usage.cpu.store(own_cpu_time().get(), Relaxed);
            if !self.baton.finish() {
                notify();
            }
        }
    }

    fn receive(&self) -> Option<(Call, Call)> {
        let mut mailbox = self.mailbox.lock();
        let is_empty = |mailbox: &mut Mailbox| matches!(mailbox, Mailbox::Empty);
        self.delivered.wait_while_for(&mut mailbox, is_empty, RETIRE_AFTER);
        self.delivered.wait_while(&mut mailbox, |mailbox| matches!(mailbox, Mailbox::Held(..)));
        let Mailbox::Due(poll, notify) = std::mem::replace(&mut *mailbox, Mailbox::Closed) else {
            return None;
        };
        *mailbox = Mailbox::Empty;
        Some((poll, notify))
    }

    /// Gives it a poll, which a [`run`](Self::run) must then start. It gives the work back if the
    /// carrier has retired.
    pub(super) fn send(&self, work: Work) -> Result<(), Work> {
        let mut mailbox = self.mailbox.lock();
        if matches!(*mailbox, Mailbox::Closed) {
            return Err(work);
        }
        *mailbox = Mailbox::Held(work.poll, work.notify);
        *self.on_cancel.lock() = Some(work.on_cancel);
        Ok(())
    }

    /// Ends the thread of a carrier that has no poll.
    pub(super) fn retire(&self) {
        *self.mailbox.lock() = Mailbox::Closed;
        self.delivered.notify_one();
    }

    /// Lets the poll have the core for a `slice`, unless it is blocked or done.
    pub(super) fn run(&self, lender: Lender<'_>, slice: Slice) -> SliceEnd {
        let before = (self.status() != Status::Revoked).then(own_cpu_time);
        self.baton.prepare(lender.index, slice);
        let was_woken = self.give_baton(lender);
        let status = self.baton.wait(lender.poller, slice, || self.will_answer());
        let parking = Nanos::new(self.usage.parking.load(Relaxed));
        let overhead = before.filter(|_| was_woken).map(|before| own_cpu_time() - before + parking);
        // A carrier that has not answered has not told its CPU time either.
        let read = || self.thread.get()?.cpu_time().map(Nanos::from);
        let cpu = (status == Status::Revoked).then(read).flatten();
        let cpu = cpu.unwrap_or(Nanos::new(self.usage.cpu.load(Relaxed)));
        let cpu = cpu - Nanos::new(self.charged.fetch_max(cpu.get(), Relaxed));
        SliceEnd { status, cpu, overhead }
    }

    /// Whether a carrier that is overdue is only kept waiting by a busy system, and is not blocked.
    fn will_answer(&self) -> bool {
        !self.has_no_ticks.load(Relaxed)
            && self.thread.get().is_none_or(|thread| thread.is_runnable())
    }

    /// Starts or resumes the poll, on the lender's core. Returns whether it had to wake the thread.
    fn give_baton(&self, lender: Lender<'_>) -> bool {
        // While this is locked and not closed, the thread cannot end.
        let mut mailbox = self.mailbox.lock();
        if !matches!(*mailbox, Mailbox::Closed)
            && let (Some(core), Some(thread)) = (lender.core, self.thread.get())
            && self.pinned_for.swap(lender.index, Relaxed) != lender.index
        {
            thread.pin_to(core);
        }
        match std::mem::take(&mut *mailbox) {
            Mailbox::Held(poll, notify) => {
                *mailbox = Mailbox::Due(poll, notify);
                self.baton.begin();
                drop(mailbox);
                self.delivered.notify_one();
                true
            }
            other => {
                *mailbox = other;
                drop(mailbox);
                self.baton.resume()
            }
        }
    }

    pub(crate) fn status(&self) -> Status {
        self.baton.status()
    }

    /// Tells the poll that its task has been aborted.
    pub(crate) fn cancel(&self, job: JobAtCancel) {
        let on_cancel = self.on_cancel.lock().take();
        if let Some(call) = on_cancel {
            call(job);
        }
    }

    /// Forgets a poll that is done.
    pub(super) fn clear(&self) {
        *self.on_cancel.lock() = None;
    }

    /// Lets the poll run to its end, with no more preemption.
    pub(crate) fn release(&self) {
        self.cancel(JobAtCancel::default());
        self.baton.release();
    }
}

fn own_cpu_time() -> Nanos {
    thread_cpu_time().unwrap_or_default().into()
}

fn warn_of_fallback(error: &io::Error) {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let reason = match error.kind() {
            io::ErrorKind::AlreadyExists => "the signal has another handler".to_owned(),
            _ => error.to_string(),
        };
        let effect = "so the kernel shares the core among long polls";
        let _ =
            writeln!(io::stderr(), "quantime: cannot preempt with a signal ({reason}), {effect}");
    });
}
