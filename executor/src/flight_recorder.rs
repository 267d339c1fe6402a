//! Turning the flight recorder on, and asking it why a job was slow.

use std::fmt;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use quantime_policies::Nanos;

use crate::handle::Handle;
use crate::message::Message;
use crate::metrics::{self, Breakdown, Flight};
use crate::thread;

/// They take 8 MiB, and last for 2.6 s at 100,000 requests a second.
const DEFAULT_TURNS: usize = 1 << 18;
const MOST_TURNS: usize = 1 << 26;
/// A shorter wait is not worth the system calls that would explain it.
const LEAST_UNSEEN: Duration = Duration::from_millis(2);

/// Keeps each core's latest turns, and writes them as a timeline that Perfetto opens.
///
/// A core only writes to a ring of its own, so it never waits for a reader or a disk. Once the
/// recorder is on, it stays on for the life of the executor, and [`job_breakdown`] works.
///
/// ```
/// use quantime::{Executor, FlightRecorder};
///
/// let executor = Executor::builder().build()?;
/// let recorder = FlightRecorder::start(&executor.handle());
/// executor.block_on(async { quantime::spawn(async {}).await })?;
/// let mut timeline = Vec::new();
/// recorder.write_timeline(&mut timeline)?;
/// assert!(String::from_utf8(timeline)?.contains("finished"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[doc(alias("perfetto", "trace", "timeline"))]
pub struct FlightRecorder(Arc<Flight>);

impl FlightRecorder {
    /// Turns the executor's recorder on, if it is not on yet. Each core keeps 262,144 turns, in 8 MiB.
    pub fn start(handle: &Handle) -> Self {
        Self::start_with_capacity(handle, DEFAULT_TURNS)
    }

    /// As [`start`](Self::start), for this many `turns` of 32 bytes on each core.
    ///
    /// The number is rounded up to a power of two, of at most 2^26. It has no effect if the recorder is on already.
    pub fn start_with_capacity(handle: &Handle, turns: usize) -> Self {
        let (shared, mut is_new) = (&handle.shared, false);
        let flight = shared.flight.get_or_init(|| {
            is_new = true;
            Arc::new(Flight::new(shared.inboxes.len(), turns.min(MOST_TURNS)))
        });
        if is_new {
            shared.inboxes.tell_all(|| Message::Trace);
        }
        Self(Arc::clone(flight))
    }

    /// Writes every turn that the cores still hold, as JSON in the Trace Event Format.
    ///
    /// That can be some 30 MB for each core, so call it from a thread that may block. `output` needs
    /// no buffer. A poll that is still running is not in the timeline.
    ///
    /// # Errors
    ///
    /// If `output` fails.
    pub fn write_timeline(&self, mut output: impl Write) -> io::Result<()> {
        metrics::write_timeline(&self.0, &mut output)
    }

    /// Saves a timeline in `folder` when a job ends, or is cancelled, `threshold` or more after its spawn.
    ///
    /// A thread of its own writes the file, `slow-TIME-PID.json`. It shows the time from a second
    /// before the job's spawn, and the job on a track of its own with its [`Breakdown`]. There is at most one
    /// file in 10 s, and 100 in all. A failed write is reported on standard error.
    ///
    /// # Errors
    ///
    /// If the folder cannot be made, the thread cannot start, or this has been called before.
    pub fn save_slow_jobs(
        &self,
        threshold: Duration,
        folder: impl Into<PathBuf>,
    ) -> io::Result<()> {
        metrics::save_slow_jobs(&self.0, threshold.into(), folder.into())
    }
}

impl fmt::Debug for FlightRecorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlightRecorder").finish_non_exhaustive()
    }
}

/// How the calling job's time has split so far, and which classes held the core while it waited.
///
/// It is `None` in a service, off the executor, and unless the executor's [`FlightRecorder`] was on when
/// this poll began.
pub fn job_breakdown() -> Option<Breakdown> {
    breakdown_from(Nanos::ZERO)
}

/// As [`job_breakdown`], but `None` for a job that has taken less than `from`, which costs little.
pub(crate) fn breakdown_from(from: Nanos) -> Option<Breakdown> {
    thread::wait_for_core(|core| {
        let core = core?;
        let (shared, mark) = (core.shared(), core.job_mark()?);
        let now = Some(shared.now()).filter(|&now| now - mark.job.arrival >= from)?;
        let mut breakdown = shared.flight.get()?.breakdown(mark, core.job_times()?, now);
        if breakdown.io >= LEAST_UNSEEN && shared.sight.may_explain(breakdown.io.into(), now) {
            breakdown.unseen = breakdown.io;
        }
        Some(breakdown)
    })
}
