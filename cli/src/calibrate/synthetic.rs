//! Calibrating the synthetic job, which walks a working set. The caller has pinned its thread.

use std::cell::RefCell;
use std::sync::OnceLock;

use parking_lot::Mutex;
use quantime::calibrate::Calibration;
use quantime_model::{Profile, ThreadCurve};

use crate::bench::work::{STEP, Speed, Work, WorkingSet};
use crate::error::Error;
use crate::progress::note;
use crate::switcher::Switcher;
use crate::units::{show_bytes, show_seconds};

pub const DEFAULT_WORKING_SET: usize = 256 << 10;
const MOST_GIB: u64 = 4;

/// Refuses working sets of `bytes` that would take too much memory together.
pub fn check_memory(bytes: usize, calibration: &Calibration) -> Result<(), Error> {
    let jobs = calibration.most_jobs();
    if (bytes as u64).saturating_mul(jobs as u64) <= MOST_GIB << 30 {
        return Ok(());
    }
    Err(Error::Flags(format!(
        "{jobs} such working sets take over {MOST_GIB}GiB: expected a smaller --working-set, \
         or fewer jobs with `calibrate --sharing`"
    )))
}

fn warn_of_noise(work: &Work, setting: &str) {
    note(format_args!(
        "warning: the machine was too noisy at {} {setting}: half of the intervals are wider than ± 0.03",
        show_bytes(work.bytes())
    ));
}

fn step(work: &Work) -> u64 {
    Speed::measure(work).operations(STEP).max(1)
}

/// As [`measure`], with a warning for each curve that is noisy.
pub fn on_executor(work: &Work, calibration: &Calibration) -> Result<Profile, Error> {
    let profile = measure(work, calibration)?;
    for curve in profile.curves.iter().filter(|curve| curve.is_noisy()) {
        warn_of_noise(work, &format!("and {}", show_seconds(curve.quantum_s)));
    }
    Ok(profile)
}

pub fn measure(work: &Work, calibration: &Calibration) -> Result<Profile, Error> {
    let (step, source, sets) = (step(work), work.clone(), RefCell::new(Vec::<WorkingSet>::new()));
    let mut profile = calibration.run(async move |slot: usize| {
        let mut sets = sets.borrow_mut();
        while sets.len() <= slot {
            sets.push(source.new_working_set());
        }
        sets[slot].walk(step);
    })?;
    for curve in &mut profile.curves {
        curve.working_set_bytes = Some(work.bytes());
    }
    Ok(profile)
}

pub fn on_threads(
    work: &Work,
    calibration: &Calibration,
    switcher: Switcher,
) -> Result<ThreadCurve, Error> {
    let (step, source) = (step(work), work.clone());
    let sets = Vec::from_iter((0..calibration.most_jobs()).map(|_| OnceLock::new()));
    let job = move |slot: usize| {
        sets[slot].get_or_init(|| Mutex::new(source.new_working_set())).lock().walk(step);
    };
    let profile = match switcher {
        Switcher::Kernel => calibration.run_on_threads(job)?,
        Switcher::Preemption => calibration.run_preempted(job)?,
    };
    let mut curve = switcher.curves(profile).remove(0);
    curve.working_set_bytes = Some(work.bytes());
    if curve.is_noisy() {
        warn_of_noise(work, switcher.setting());
    }
    Ok(curve)
}
