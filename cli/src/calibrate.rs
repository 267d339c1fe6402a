//! `quantime calibrate`: s(n) on this machine, for a job that walks a working set.

mod report;
pub mod synthetic;

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use quantime::calibrate::Calibration;

use self::report::Report;
use self::synthetic::DEFAULT_WORKING_SET;
use crate::bench::placement::Placement;
use crate::bench::work::Work;
use crate::error::Error;
use crate::files;
use crate::output::Output;
use crate::progress::{note, progress_bar};
use crate::switcher::Switcher;
use crate::units::{parse_duration, parse_working_set, show_bytes, show_seconds};

#[derive(Args)]
pub struct Options {
    /// Memory that each job walks in random order; takes a list [default: 256KiB]
    #[arg(long, value_name = "BYTES", value_delimiter = ',', allow_hyphen_values = true, value_parser = parse_working_set)]
    working_set: Vec<usize>,

    /// The quantum of the round robin; takes a list [default: 100us,300us,1ms]
    #[arg(long, value_name = "TIME", value_delimiter = ',', allow_hyphen_values = true, value_parser = parse_duration)]
    quantum: Vec<Duration>,

    /// The values of n to measure [default: twelve, from 1 to 32]
    #[arg(long, value_name = "N", value_delimiter = ',', allow_negative_numbers = true)]
    sharing: Vec<usize>,

    /// The CPU time to spend on each working set and quantum [default: 8s]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    time: Option<Duration>,

    /// Also measure code with no checkpoints, which a preemptive executor switches between
    #[arg(long)]
    no_checkpoints: bool,

    /// The core to run on [default: the current one]
    #[arg(long, allow_negative_numbers = true)]
    core: Option<usize>,

    /// Save the profile here, for --speed
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Print one JSON object, which is also a profile, in place of the tables
    #[arg(long)]
    json: bool,
}

impl Options {
    /// What a flag leaves unsaid is the library's default.
    fn calibration(&self) -> Calibration {
        let mut calibration = Calibration::new();
        if !self.sharing.is_empty() {
            calibration = calibration.counts(self.sharing.clone());
        }
        if !self.quantum.is_empty() {
            calibration = calibration.quanta(self.quantum.clone());
        }
        self.time.into_iter().fold(calibration, Calibration::time_per_quantum)
    }

    fn working_sets(&self) -> Vec<usize> {
        let mut seen = HashSet::new();
        let sets = Vec::from_iter(self.working_set.iter().copied().filter(|&set| seen.insert(set)));
        if sets.is_empty() { vec![DEFAULT_WORKING_SET] } else { sets }
    }
}

pub fn run(options: &Options) -> Result<Output, Error> {
    files::check_output("--output", options.output.as_deref(), [])?;
    let (sets, calibration) = (options.working_sets(), options.calibration());
    sets.iter().try_for_each(|&bytes| synthetic::check_memory(bytes, &calibration))?;
    Placement::choose(options.core, 1)?.pin_server();
    let thread_curves = 1 + u32::from(options.no_checkpoints);
    let on_threads = calibration.duration_on_threads().saturating_mul(thread_curves);
    let each = calibration.duration().saturating_add(on_threads);
    note(format_args!(
        "measuring for about {}",
        show_seconds(each.as_secs_f64() * sets.len() as f64)
    ));

    let progress = progress_bar(u64::from(1 + thread_curves) * sets.len() as u64);
    let mut measured = Vec::new();
    for bytes in sets {
        let work = Work::new(bytes);
        progress.set_message(show_bytes(bytes));
        let mut profile = synthetic::on_executor(&work, &calibration)?;
        progress.inc(1);
        // The executor's curves are worth having where threads cannot be pinned.
        match synthetic::on_threads(&work, &calibration, Switcher::Kernel) {
            Ok(curve) => profile.os_threads.push(curve),
            Err(error) => note(format_args!("note: OS threads were not measured: {error}")),
        }
        progress.inc(1);
        if options.no_checkpoints {
            let curve = synthetic::on_threads(&work, &calibration, Switcher::Preemption)?;
            profile.preempted.push(curve);
            progress.inc(1);
        }
        measured.push(profile);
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

#[cfg(test)]
mod tests {
    use clap::{Command, FromArgMatches};

    use super::*;

    #[test]
    fn the_help_states_the_defaults_that_apply() {
        let command = Options::augment_args(Command::new("calibrate"));
        let as_stated = ["working-set", "quantum", "time"].map(|flag| {
            let argument = command.get_arguments().find(|found| found.get_long() == Some(flag));
            let help = argument.unwrap().get_help().unwrap().to_string();
            format!("--{flag}={}", help.split_once("[default: ").unwrap().1.trim_end_matches(']'))
        });
        let matches = command.no_binary_name(true).get_matches_from(as_stated);
        let options = Options::from_arg_matches(&matches).unwrap();
        assert_eq!(format!("{:?}", options.calibration()), format!("{:?}", Calibration::new()));
        assert_eq!(options.working_sets(), [DEFAULT_WORKING_SET]);
    }
}
