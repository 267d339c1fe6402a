//! `quantime calibrate`: s(n) on this machine, for a job that walks a working set.

mod report;
mod threads;

use std::cell::RefCell;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use quantime::calibrate::Calibration;
use quantime_model::Profile;

use self::report::Report;
use crate::bench::contender::Placement;
use crate::bench::work::{STEP, Speed, Work, WorkingSet};
use crate::error::Error;
use crate::output::Output;
use crate::units::{parse_duration, parse_working_set, show_bytes, show_seconds};
use crate::{files, note, progress_bar};

pub const DEFAULT_WORKING_SET: usize = 256 << 10;
pub const DEFAULT_QUANTA: [Duration; 3] =
    [Duration::from_micros(100), Duration::from_micros(300), Duration::from_millis(1)];
pub const TIME_PER_CURVE: Duration = Duration::from_secs(8);
const MOST_BYTES: usize = 4 << 30;

#[derive(Args)]
pub struct Options {
    /// Memory that each job walks in random order; takes a list [default: 256KiB]
    #[arg(long, value_name = "BYTES", value_delimiter = ',', allow_hyphen_values = true, value_parser = parse_working_set)]
    working_set: Vec<usize>,

    /// The quantum of the round robin; takes a list [default: 100us,300us,1ms]
    #[arg(long, value_name = "TIME", value_delimiter = ',', allow_hyphen_values = true, value_parser = parse_duration)]
    quantum: Vec<Duration>,

    /// The values of n to measure
    #[arg(
        long,
        value_name = "N",
        value_delimiter = ',',
        default_value = "1,2,3,4,5,6,8,10,12,16,24,32",
        allow_negative_numbers = true
    )]
    sharing: Vec<usize>,

    /// The CPU time to spend on each working set and quantum [default: 8s]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    time: Option<Duration>,

    /// The core to run on [default: the current one]
    #[arg(long, allow_negative_numbers = true)]
    core: Option<usize>,

    /// Save the profile here, for --speed
    #[arg(long, short, value_name = "FILE", visible_alias = "out")]
    output: Option<PathBuf>,

    /// Print one JSON object, which is also a profile, in place of the tables
    #[arg(long)]
    json: bool,
}

/// Measures the synthetic job. The thread is pinned already.
pub fn measure(work: &Work, calibration: &Calibration) -> Result<Profile, Error> {
    let step = Speed::measure(work).operations(STEP).max(1);
    let (source, sets) = (work.clone(), RefCell::new(Vec::<WorkingSet>::new()));
    let mut profile = calibration.run(async move |slot: usize| {
        let mut sets = sets.borrow_mut();
        while sets.len() <= slot {
            sets.push(source.new_working_set());
        }
        sets[slot].walk(step);
    })?;
    for curve in &mut profile.curves {
        curve.working_set_bytes = Some(work.bytes());
        if curve.is_noisy() {
            let setting =
                format!("{} and {}", show_bytes(work.bytes()), show_seconds(curve.quantum_s));
            note(format_args!(
                "warning: the machine was too noisy at {setting}: half of the intervals are wider than ± 0.03"
            ));
        }
    }
    Ok(profile)
}

pub fn run(options: &Options) -> Result<Output, Error> {
    options.output.iter().try_for_each(|path| files::check_writable(path))?;
    let mut sets = if options.working_set.is_empty() {
        vec![DEFAULT_WORKING_SET]
    } else {
        options.working_set.clone()
    };
    let mut seen = std::collections::HashSet::new();
    sets.retain(|&bytes| seen.insert(bytes));
    let quanta = if options.quantum.is_empty() { &DEFAULT_QUANTA } else { &options.quantum[..] };
    let most_jobs = options.sharing.iter().copied().max().unwrap_or(1);
    if sets.iter().any(|bytes| bytes.saturating_mul(most_jobs) > MOST_BYTES) {
        return Err(Error::Flags(format!(
            "{most_jobs} such working sets take over 4GiB: expected a smaller --working-set or --sharing"
        )));
    }
    let time = options.time.unwrap_or(TIME_PER_CURVE);
    let calibration = Calibration::new()
        .counts(options.sharing.clone())
        .quanta(quanta.to_vec())
        .time_per_quantum(time);
    Placement::choose(options.core)?.pin_server();
    note(format_args!(
        "measuring for about {}",
        show_seconds(time.as_secs_f64() * (sets.len() * (quanta.len() + 1)) as f64)
    ));

    let progress = progress_bar(2 * sets.len() as u64);
    let mut measured = Vec::new();
    for bytes in sets {
        let work = Work::new(bytes);
        progress.set_message(show_bytes(bytes));
        let profile = measure(&work, &calibration)?;
        progress.inc(1);
        measured.push((profile, threads::measure(&work, most_jobs, time)));
        progress.inc(1);
    }
    progress.finish_and_clear();
    let report = Report::new(measured)?;
    Ok(Output {
        file: options.output.clone().map(|path| (path, report.profile().to_json() + "\n")),
        text: if options.json {
            report.to_json()
        } else {
            report.to_text(options.output.is_some())
        },
    })
}
