//! Noticing that the process computes outside jobs, where no policy, limit or report can see it.
//!
//! CPU time is *unseen* if no thread that holds or watches cores has used it, no job has been charged with it, and
//! tokio's work on the jobs' sockets does not explain it. It is added up only while jobs end.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Once;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use quantime_policies::Nanos;

use super::recorder::Recorder;
use crate::sync::baton::{self, Baton};
use crate::sys;

const WINDOW: Nanos = Nanos::from_micros(1_000_000);
/// Several times what tokio needs to read a request and to write its response.
const IO_PER_JOB: u64 = 200_000;
/// Less than this part of a CPU is negligible.
const LEAST_SHARE: u64 = 20;
/// The warning needs this many windows in a row, so that loading a file does not bring it.
const WINDOWS_TO_WARN: u32 = 2;

/// The CPU time of monitors, and of jobs on other threads, in nanoseconds.
static SEEN_ELSEWHERE: AtomicU64 = AtomicU64::new(0);

pub(crate) fn count_as_seen(cpu: Nanos) {
    SEEN_ELSEWHERE.fetch_add(cpu.get(), Relaxed);
}

/// Those of every executor that hold cores, and are not tokio's.
fn own_threads() -> impl Iterator<Item = &'static Baton> {
    baton::all().filter(|baton| !baton.is_guest.load(Relaxed))
}

#[derive(Clone, Copy, Default)]
struct Sample {
    at: Nanos,
    jobs: u64,
    process: Nanos,
    seen: Nanos,
}

impl Sample {
    fn take(at: Nanos, jobs: u64) -> Self {
        let process = sys::process_cpu_time().unwrap_or_default().into();
        let seen = own_threads().map(|baton| baton.cpu_time().get()).sum::<u64>();
        Self { at, jobs, process, seen: Nanos::new(seen + SEEN_ELSEWHERE.load(Relaxed)) }
    }

    /// It is zero if it is negligible, or if an executor has ended and taken its threads' times with it.
    fn unseen_since(self, then: Self) -> Nanos {
        let io = Nanos::new(IO_PER_JOB * (self.jobs - then.jobs));
        let unseen = self.process - then.process - (self.seen - then.seen) - io;
        let counts =
            self.seen >= then.seen && unseen.get() * LEAST_SHARE > (self.at - then.at).get();
        if counts { unseen } else { Nanos::ZERO }
    }
}

/// One executor's view. It is empty under an injected clock.
#[derive(Default)]
pub(crate) struct Sight(Option<Mutex<Windows>>);

struct Windows {
    jobs: u64,
    /// The starts of the last window and of the present one.
    starts: [Sample; 2],
    blind_in_a_row: u32,
    recorder: Option<Recorder>,
}

impl Sight {
    pub(crate) fn new(recorder: Option<Recorder>) -> Self {
        let starts = [Sample::take(Nanos::ZERO, 0); 2];
        Self(Some(Mutex::new(Windows { jobs: 0, starts, blind_in_a_row: 0, recorder })))
    }

    /// Notes that more `jobs` have ended by `now`.
    pub(crate) fn count(&self, jobs: u64, now: Nanos) {
        let Some(mut windows) = self.0.as_ref().map(Mutex::lock) else { return };
        let (is_first, start) = (windows.jobs == 0, windows.starts[1]);
        windows.jobs += jobs;
        if !is_first && now - start.at < WINDOW {
            return;
        }
        let end = Sample::take(now, windows.jobs);
        windows.starts = [start, end];
        // What comes before the first job is the program's start.
        let unseen = if is_first { Nanos::ZERO } else { end.unseen_since(start) };
        windows.recorder.as_ref().inspect(|recorder| recorder.add_unseen(unseen));
        let seen = end.seen - start.seen;
        windows.blind_in_a_row = if unseen > seen + seen { windows.blind_in_a_row + 1 } else { 0 };
        if windows.blind_in_a_row >= WINDOWS_TO_WARN {
            static WARNED: Once = Once::new();
            WARNED.call_once(|| warn(unseen.into(), seen.into()));
        }
    }

    /// Whether unseen computing could explain a `wait` that has ended by `now`.
    pub(crate) fn may_explain(&self, wait: Nanos, now: Nanos) -> bool {
        let Some(windows) = self.0.as_ref().map(Mutex::lock) else { return false };
        let Sample { at, .. } = windows.starts[0];
        // A long lull must not make one request's time look negligible.
        let start = Sample { at: at.max(now - WINDOW), ..windows.starts[0] };
        let unseen = Sample::take(now, windows.jobs).unseen_since(start);
        unseen + unseen > wait
    }

    /// Lets go of the recorder, which writes its last lines once nobody has it.
    pub(crate) fn close(&self) {
        drop(self.0.as_ref().and_then(|windows| windows.lock().recorder.take()));
    }
}

fn warn(unseen: Duration, seen: Duration) {
    let mut by_name = BTreeMap::<String, Duration>::new();
    for (name, cpu) in sys::threads_but(&Vec::from_iter(own_threads().map(|baton| &baton.thread))) {
        *by_name.entry(name).or_default() += cpu;
    }
    let mut busiest = Vec::from_iter(by_name);
    busiest.sort_by_key(|&(_, cpu)| std::cmp::Reverse(cpu));
    let names = busiest.iter().take(3).map(|(name, cpu)| format!("{name:?} ({cpu:.1?})"));
    let _ = writeln!(
        io::stderr(),
        "quantime: the process has lately used {unseen:.1?} of CPU time outside jobs, and only {seen:.1?} in \
         them, so most of its work is neither scheduled nor measured. The busiest threads are [{}]. Replace \
         `spawn_blocking` with `quantime::spawn_sync` and a second runtime with `quantime::spawn`, start \
         rayon's threads with `Job::spawn_thread`, or add `JobLayer` for work in handlers",
        Vec::from_iter(names).join(", ")
    );
}
