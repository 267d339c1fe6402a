//! Finding out what the thread that holds a core is doing, and following it from CPU to CPU.

use std::sync::atomic::Ordering::Relaxed;

use quantime_policies::Nanos;

use crate::seat::Seat;
use crate::sync::baton::Baton;
use crate::sys::StatusReader;

/// How often to look whether a thread that computes has moved to another CPU.
const READ_EVERY: Nanos = Nanos::from_micros(2_000);

pub(super) enum Activity {
    /// It has used at least `cpu` since it last gave way. It `waits_here` if it has just been seen to
    /// wait for the caller's CPU.
    Computes { cpu: Nanos, waits_here: bool },
    Sleeps {
        since: Nanos,
        on_futex: bool,
        /// How long its poll has been off the CPU since the last look.
        idle: Nanos,
    },
    /// The system does not say.
    Unknown,
}

#[derive(Clone, Copy)]
struct Sighting {
    thread: &'static Baton,
    at: Nanos,
    cpu: Nanos,
    gave_way_at: Nanos,
    /// If it sleeps, whether that is on a futex.
    sleep: Option<bool>,
}

#[derive(Default)]
pub(super) struct Lookout {
    reader: StatusReader,
    read_at: Nanos,
    last: Option<Sighting>,
    /// The first of the thread's present stretch of computing or of sleep.
    first: Option<Sighting>,
}

impl Lookout {
    /// `/proc` is dear, so unless the caller `needs_status`, a thread that has computed since the last look
    /// is taken to go on.
    pub(super) fn look(
        &mut self,
        thread: &'static Baton,
        seat: &Seat,
        now: Nanos,
        needs_status: bool,
    ) -> Activity {
        let (cpu, gave_way_at) = (thread.cpu_time(), seat.gave_way_at());
        let cpu_then = seat.cpu_before.get() + (gave_way_at - seat.began.get());
        let last = self.last.filter(|last| std::ptr::eq(last.thread, thread));
        let has_computed =
            last.is_some_and(|last| 2 * (cpu - last.cpu).get() >= (now - last.at).get());
        let (mut sleeps, mut waits_here, mut is_interruptible) = (false, false, false);
        if needs_status || !has_computed || now - self.read_at >= READ_EVERY {
            let Some(status) = self.reader.follow(&thread.thread) else { return Activity::Unknown };
            self.read_at = now;
            (sleeps, is_interruptible) = (!status.is_runnable, status.is_interruptible);
            waits_here = status.waits_here;
        }
        let sighting = Sighting { thread, at: now, cpu, gave_way_at, sleep: None };
        let goes_on = |first: &Sighting| {
            last.is_some()
                && first.gave_way_at == gave_way_at
                && first.sleep.is_some() == sleeps
                && (!sleeps || first.cpu == cpu)
        };
        let new =
            || Sighting { sleep: sleeps.then(|| thread.thread.may_wait_for_lock()), ..sighting };
        let first = self.first.filter(goes_on).unwrap_or_else(new);
        (self.first, self.last) = (Some(first), Some(sighting));
        if is_interruptible && first.sleep == Some(false) {
            thread.was_in_call.store(true, Relaxed);
            thread.makes_calls.store(true, Relaxed);
        }
        match first.sleep {
            Some(on_futex) => {
                let latest = last.filter(|last| last.at > gave_way_at);
                let (then, cpu_then) =
                    latest.map_or((gave_way_at, cpu_then), |last| (last.at, last.cpu));
                Activity::Sleeps { since: first.at, on_futex, idle: now - then - (cpu - cpu_then) }
            }
            None => Activity::Computes { cpu: cpu - first.cpu.min(cpu_then), waits_here },
        }
    }
}
