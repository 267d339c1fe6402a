//! A thread that runs one poll at a time for a worker.

use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Once};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use quantime_policies::Nanos;

use super::baton::{Baton, Status};
#[cfg(not(all(target_os = "linux", not(quantime_portable), not(quantime_loom))))]
use super::no_signal as signal;
#[cfg(all(target_os = "linux", not(quantime_portable), not(quantime_loom)))]
use super::signal;
use crate::pinning::PinGuard;
use crate::sys::thread_cpu_time;
use crate::thread_config::ThreadConfig;

/// A carrier that has had no poll for this long ends its thread.
const RETIRE_AFTER: Duration = Duration::from_secs(10);

/// Installs the handler of `signal`, or of the default one.
pub(crate) fn install_handler(signal: Option<i32>) -> io::Result<()> {
    signal::install(signal.unwrap_or(signal::DEFAULT_SIGNAL))
}

/// On a carrier, runs `body` without the core and without signals. Elsewhere it just runs it.
pub(crate) fn leave_core<R>(body: impl FnOnce() -> R) -> R {
    signal::leave_core(body)
}

type Call = Box<dyn FnOnce() + Send>;

pub(crate) struct Work {
    pub(crate) poll: Call,
    /// It is called if the poll ends while the worker is not waiting for it.
    pub(crate) notify: Call,
    /// It is called on the worker's thread if the task is aborted before the worker has seen the poll end.
    pub(crate) on_cancel: Call,
}

#[derive(Default)]
enum Mailbox {
    #[default]
    Empty,
    Full {
        poll: Call,
        notify: Call,
    },
    Closed,
}

#[derive(Default)]
pub(crate) struct Carrier {
    baton: Arc<Baton>,
    mailbox: Mutex<Mailbox>,
    delivered: Condvar,
    is_cancelled: AtomicBool,
    on_cancel: Mutex<Option<Call>>,
    /// How much of the thread's CPU time has been charged, in nanoseconds. Only the worker uses it.
    charged: AtomicU64,
}

impl Carrier {
    /// Starts the thread, on `core` if one is given. Call it on the worker's thread.
    pub(super) fn start(
        threads: &ThreadConfig,
        core: Option<usize>,
        signal: Option<i32>,
    ) -> io::Result<(Arc<Self>, thread::JoinHandle<()>)> {
        let carrier = Arc::new(Self::default());
        let (own, worker) = (Arc::clone(&carrier), signal::WorkerClock::of_this_thread());
        let thread = threads.spawn("quantime-carrier", move |threads| {
            let serve = || {
                let _pin = core.and_then(PinGuard::new);
                let number = signal.unwrap_or(signal::DEFAULT_SIGNAL);
                let ticker = signal::install(number)
                    .and_then(|()| signal::Ticker::new(Arc::clone(&own.baton), worker, number));
                own.serve(ticker.inspect_err(warn_of_fallback).ok().as_ref());
            };
            // The worker is waiting for a poll, which must be run even if the start hook panics.
            if catch_unwind(AssertUnwindSafe(|| threads.with_hooks(serve))).is_err() {
                serve();
            }
        })?;
        Ok((carrier, thread))
    }

    fn serve(&self, ticker: Option<&signal::Ticker>) {
        while let Some((poll, notify)) = self.receive() {
            match ticker {
                Some(ticker) => ticker.run(poll),
                None => poll(),
            }
            self.baton.set_cpu(thread_cpu_time().unwrap_or_default());
            if !self.baton.finish() {
                notify();
            }
        }
    }

    fn receive(&self) -> Option<(Call, Call)> {
        let mut mailbox = self.mailbox.lock();
        self.delivered.wait_while_for(
            &mut mailbox,
            |mailbox| matches!(mailbox, Mailbox::Empty),
            RETIRE_AFTER,
        );
        let Mailbox::Full { poll, notify } = std::mem::replace(&mut *mailbox, Mailbox::Closed)
        else {
            return None;
        };
        *mailbox = Mailbox::Empty;
        Some((poll, notify))
    }

    /// Starts a poll, with a first slice of this length. It gives the work back if the carrier has retired.
    pub(super) fn send(&self, work: Work, slice: Nanos) -> Result<(), Work> {
        let mut mailbox = self.mailbox.lock();
        if matches!(*mailbox, Mailbox::Closed) {
            return Err(work);
        }
        self.is_cancelled.store(false, Relaxed);
        self.baton.begin(slice);
        *mailbox = Mailbox::Full { poll: work.poll, notify: work.notify };
        *self.on_cancel.lock() = Some(work.on_cancel);
        drop(mailbox);
        self.delivered.notify_one();
        Ok(())
    }

    /// Ends the thread of a carrier that has no poll.
    pub(super) fn retire(&self) {
        *self.mailbox.lock() = Mailbox::Closed;
        self.delivered.notify_one();
    }

    /// Lets the poll have the core for a `slice`, unless it is blocked or done. Gives its status
    /// afterwards, and the CPU time that it has used since the last call.
    pub(crate) fn run(&self, slice: Nanos) -> (Status, Nanos) {
        self.baton.resume(slice);
        let status = self.baton.wait();
        let cpu = self.baton.cpu();
        (status, cpu - Nanos::new(self.charged.swap(cpu.get(), Relaxed)))
    }

    pub(crate) fn status(&self) -> Status {
        self.baton.status()
    }

    /// Tells the poll that its task has been aborted.
    pub(crate) fn cancel(&self) {
        self.is_cancelled.store(true, SeqCst);
        let on_cancel = self.on_cancel.lock().take();
        on_cancel.into_iter().for_each(|call| call());
    }

    /// Forgets a poll that is done.
    pub(super) fn clear(&self) {
        *self.on_cancel.lock() = None;
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(SeqCst)
    }

    /// Lets the poll run to its end, with no more preemption.
    pub(crate) fn release(&self) {
        self.cancel();
        self.baton.release();
    }
}

fn warn_of_fallback(error: &io::Error) {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let reason = if error.kind() == io::ErrorKind::AlreadyExists { "the signal has another handler".to_owned() } else { error.to_string() };
        let _ = writeln!(io::stderr(), "quantime: cannot preempt with a signal ({reason}), so the kernel shares the core among long polls");
    });
}
