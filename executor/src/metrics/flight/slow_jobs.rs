//! The thread that saves a timeline when a job has been slow.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{process, thread};

use quantime_policies::Nanos;

use super::rings::{Flight, SlowJob};
use super::timeline::write_around;
use crate::pinning::spawn_thread;

/// The thread looks at intervals, so that a core never makes a system call to wake it.
const LOOK_EVERY: Duration = Duration::from_millis(50);
/// In an overload every job is slow. These keep that from taking the CPU and filling the disk.
const LEAST_GAP: Duration = Duration::from_secs(10);
const MOST_FILES: usize = 100;

/// Starts the thread, which ends once the executor and all its handles are gone.
pub(crate) fn save_slow_jobs(flight: &Arc<Flight>, from: Nanos, folder: PathBuf) -> io::Result<()> {
    let described = |error: io::Error| {
        io::Error::new(
            error.kind(),
            format!("cannot save timelines in {}: {error}", folder.display()),
        )
    };
    fs::create_dir_all(&folder).map_err(described)?;
    let from = from.get().min(u64::MAX - 1);
    if flight.slow_from.compare_exchange(u64::MAX, from, Relaxed, Relaxed).is_err() {
        let error =
            io::Error::new(io::ErrorKind::AlreadyExists, "slow jobs are being saved already");
        return Err(described(error));
    }
    let (weak, own_folder) = (Arc::downgrade(flight), folder.clone());
    spawn_thread("quantime-flight", move || watch(&weak, &own_folder)).map(drop).map_err(|error| {
        flight.slow_from.store(u64::MAX, Relaxed);
        described(error)
    })
}

fn watch(flight: &Weak<Flight>, folder: &Path) {
    let (mut files, mut quiet_until) = (0, Instant::now());
    while files < MOST_FILES {
        // The executor may go during the sleep, and its last slow job is still to be saved.
        let Some(flight) = flight.upgrade() else { return };
        thread::sleep(LOOK_EVERY);
        let job = flight.slow_job.lock().take();
        if let Some(job) = job.filter(|_| Instant::now() >= quiet_until) {
            match save(&flight, &job, folder) {
                Ok(()) => files += 1,
                Err(error) => {
                    report(format_args!("cannot save a timeline in {}: {error}", folder.display()))
                }
            }
            quiet_until = Instant::now() + LEAST_GAP;
        }
    }
    report(format_args!(
        "{MOST_FILES} timelines have been saved in {}, and no more will be",
        folder.display()
    ));
}

fn report(message: std::fmt::Arguments<'_>) {
    let _ = writeln!(io::stderr(), "quantime: {message}");
}

/// The file gets its name only once it is whole.
fn save(flight: &Flight, job: &SlowJob, folder: &Path) -> io::Result<()> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let path = folder.join(format!("slow-{}-{}.json", now.as_micros(), process::id()));
    let unfinished = path.with_extension("part");
    let mut file = File::create_new(&unfinished)?;
    let saved =
        write_around(flight, Some(job), &mut file).and_then(|()| fs::rename(&unfinished, path));
    if saved.is_err() {
        let _ = fs::remove_file(&unfinished);
    }
    saved
}
