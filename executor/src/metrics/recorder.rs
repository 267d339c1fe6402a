//! Writing each job's arrival and size to a file, from a thread of its own.

mod format;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fmt, thread};

use crossbeam_queue::ArrayQueue;
use parking_lot::Mutex;
use quantime_policies::Nanos;

pub(crate) use self::format::{Entry, Setup};
use crate::pinning::spawn_thread;
use crate::sys;

/// The writer looks at intervals, so that the core never makes a system call to wake it.
const WRITE_EVERY: Duration = Duration::from_millis(50);
/// With that interval, enough for 600,000 jobs a second.
const CAPACITY: usize = 1 << 15;
/// That is about two million jobs.
const DEFAULT_BYTES: u64 = 256 << 20;

/// Records each job's arrival, CPU time, longest poll, waits, response time and class, for `quantime tune --trace`.
///
/// The first line has the settings of the first executor that is built with this recorder.
///
/// The core only pushes to a bounded queue. If the writer falls behind or fails, jobs are left out
/// and counted. Lines go out every 50 ms, and a file that a crash cuts off still opens. When
/// the executor and every clone are gone, or the default executor's process exits, the rest is written.
///
/// ```no_run
/// let recorder = quantime::Recorder::create("jobs.jsonl")?;
/// let executor = quantime::Executor::builder().recorder(recorder.clone()).build()?;
/// executor.block_on(async { /* serve */ });
/// recorder.flush()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Recorder(Arc<Running>);

struct Running {
    buffer: Arc<Buffer>,
    writer: Option<thread::JoinHandle<()>>,
}

struct Buffer {
    entries: ArrayQueue<Entry>,
    dropped: AtomicU64,
    /// The nanoseconds of CPU time outside jobs that the output does not tell of yet.
    unseen: AtomicU64,
    is_over: AtomicBool,
    /// The rest of the first line, once an executor has given its settings.
    header_end: OnceLock<String>,
    sink: Mutex<Sink>,
}

struct Sink {
    output: Box<dyn Write + Send>,
    path: Option<PathBuf>,
    /// Whether the first line has yet to be ended.
    is_in_header: bool,
    /// How many of the dropped jobs the output tells of.
    dropped_told: u64,
    /// How many more bytes may be written. It is `None` once the recording is full.
    room: Option<u64>,
    /// After a failure nothing is written, since a line may have been left half done.
    failure: Option<io::Error>,
}

impl Recorder {
    /// Records to a new file.
    ///
    /// # Errors
    ///
    /// If the file cannot be made, or exists: an earlier recording is never overwritten.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let start = |file| Self::start(Box::new(file), Some(path.to_owned()));
        File::create_new(path).and_then(start).map_err(|error| described(&error, Some(path)))
    }

    /// Records to `output`, which needs no buffer.
    ///
    /// # Errors
    ///
    /// If the first line cannot be written, or the thread cannot start.
    pub fn new(output: impl Write + Send + 'static) -> io::Result<Self> {
        Self::start(Box::new(output), None)
    }

    fn start(mut output: Box<dyn Write + Send>, path: Option<PathBuf>) -> io::Result<Self> {
        sys::probe_filter();
        output.write_all(format::header_start().as_bytes())?;
        let buffer = Arc::new(Buffer {
            entries: ArrayQueue::new(CAPACITY),
            dropped: AtomicU64::new(0),
            unseen: AtomicU64::new(0),
            is_over: AtomicBool::new(false),
            header_end: OnceLock::new(),
            sink: Mutex::new(Sink {
                output,
                path,
                is_in_header: true,
                dropped_told: 0,
                room: Some(DEFAULT_BYTES),
                failure: None,
            }),
        });
        let for_writer = Arc::clone(&buffer);
        let writer = spawn_thread("quantime-record", move || for_writer.write_until_over())?;
        Ok(Self(Arc::new(Running { buffer, writer: Some(writer) })))
    }

    /// Ends the recording once about this much has been written. The default is 256 MiB.
    #[must_use]
    pub fn max_bytes(self, bytes: u64) -> Self {
        self.0.buffer.sink.lock().room.iter_mut().for_each(|room| *room = bytes);
        self
    }

    /// How many jobs were left out, for want of room, at the size limit, or after a failed write.
    pub fn unrecorded(&self) -> u64 {
        self.0.buffer.dropped.load(Relaxed)
    }

    /// Writes every job that has ended so far. It blocks.
    ///
    /// # Errors
    ///
    /// If this write or any earlier one failed. After [`create`](Self::create), it names the file.
    pub fn flush(&self) -> io::Result<()> {
        self.0.buffer.end_header(None);
        self.0.buffer.write()
    }

    /// Puts an executor's settings in the first line, unless that has been ended. Call it before any job runs.
    pub(crate) fn describe(&self, setup: &Setup<'_>) {
        self.0.buffer.end_header(Some(setup));
    }

    /// Has the last lines written as the process exits, for a recorder that is never dropped.
    pub(crate) fn flush_at_exit(&self) {
        static RECORDERS: Mutex<Vec<Recorder>> = Mutex::new(Vec::new());
        extern "C" fn flush_all() {
            let recorders = std::mem::take(&mut *RECORDERS.lock());
            // A failure has been reported already.
            recorders.iter().for_each(|recorder| _ = recorder.flush());
        }
        RECORDERS.lock().push(self.clone());
        sys::at_exit(flush_all);
    }

    pub(super) fn add_unseen(&self, cpu: Nanos) {
        self.0.buffer.unseen.fetch_add(cpu.get(), Relaxed);
    }

    /// Queues a job for the writer. Returns whether there was room.
    pub(super) fn try_record(&self, entry: Entry) -> bool {
        let buffer = &self.0.buffer;
        buffer.entries.push(entry).inspect_err(|_| _ = buffer.dropped.fetch_add(1, Relaxed)).is_ok()
    }
}

impl Buffer {
    fn end_header(&self, setup: Option<&Setup<'_>>) {
        self.header_end.get_or_init(|| format::header_end(setup));
    }

    fn write_until_over(&self) {
        let mut has_failed = false;
        loop {
            thread::park_timeout(WRITE_EVERY);
            let is_over = self.is_over.load(Acquire);
            if let Err(error) = self.write()
                && !std::mem::replace(&mut has_failed, true)
            {
                let _ = writeln!(io::stderr(), "quantime: the recorder has stopped: {error}");
            }
            if is_over {
                // Not on the executor's thread, which must not be called back as it is dismantled.
                self.sink.lock().output = Box::new(io::sink());
                return;
            }
        }
    }

    fn write(&self) -> io::Result<()> {
        let sink = &mut *self.sink.lock();
        let Some(header_end) = self.header_end.get() else { return Ok(()) };
        let (mut text, mut count) = (String::new(), 0);
        if std::mem::take(&mut sink.is_in_header) {
            text.push_str(header_end);
        }
        for entry in std::iter::from_fn(|| self.entries.pop()).take(CAPACITY) {
            if sink.room.is_some_and(|room| room > text.len() as u64) {
                format::job(&mut text, &entry);
                count += 1;
                continue;
            }
            self.dropped.fetch_add(1, Relaxed);
            if sink.room.take().is_some() {
                text.push_str(format::FULL);
                let _ =
                    writeln!(io::stderr(), "quantime: the recording has reached its size limit");
            }
        }
        if let Some(room) = &mut sink.room {
            let dropped = self.dropped.load(Relaxed);
            format::dropped(
                &mut text,
                dropped - std::mem::replace(&mut sink.dropped_told, dropped),
            );
            format::unseen(&mut text, Nanos::new(self.unseen.swap(0, Relaxed)));
            *room = room.saturating_sub(text.len() as u64);
        }
        if sink.failure.is_none() && !text.is_empty() {
            let output = &mut sink.output;
            sink.failure = output.write_all(text.as_bytes()).and_then(|()| output.flush()).err();
        }
        let Some(failure) = &sink.failure else { return Ok(()) };
        self.dropped.fetch_add(count, Relaxed);
        Err(described(failure, sink.path.as_deref()))
    }
}

fn described(error: &io::Error, path: Option<&Path>) -> io::Error {
    let message = match path {
        Some(path) => format!("cannot record to {}: {error}", path.display()),
        None => error.to_string(),
    };
    io::Error::new(error.kind(), message)
}

impl Drop for Running {
    fn drop(&mut self) {
        self.buffer.end_header(None);
        self.buffer.is_over.store(true, Release);
        if let Some(writer) = self.writer.take() {
            writer.thread().unpark();
            // A panic of the user's output has been reported already.
            let _ = writer.join();
        }
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").field("unrecorded", &self.unrecorded()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_flush_names_the_file() {
        let path = std::env::temp_dir().join(format!("quantime-{}.jsonl", std::process::id()));
        let recorder = Recorder::create(&path).unwrap();
        recorder.0.buffer.sink.lock().failure = Some(io::ErrorKind::StorageFull.into());
        let error = recorder.flush().unwrap_err();
        drop(recorder);
        std::fs::remove_file(&path).unwrap();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
        assert!(error.to_string().contains(path.to_str().unwrap()), "{error}");
    }
}
