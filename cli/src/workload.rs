//! The flags that describe a workload, which mean the same in every command.

mod class;
#[cfg(test)]
mod fuzz;
mod lone_jobs;
mod overhead;
mod recording;
mod traced;
mod unread;
mod unstarted;

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use quantime_model::{JobClass, Wait, Workload, rounded};
use serde::Serialize;

use self::class::parse_class;
pub use self::recording::{HAND_OVERS, Overhead, Recording};
use self::traced::Traced;
use crate::error::Error;
use crate::files::Input;
use crate::trace::{
    self, Column, Columns, Condition, DecimalMark, Delimiter, Pattern, Quote, Settings, Trace,
    TraceError, printable, response_time,
};
use crate::units::{
    parse_duration, parse_duration_or_zero, parse_load, parse_seconds_above_zero, show_number,
    show_seconds,
};

const DEFAULT_LOAD: f64 = 0.8;

#[derive(Args)]
#[command(next_help_heading = "Workload")]
pub struct WorkloadOptions {
    /// Job sizes: const:250us, exp:1ms, bimodal:SHORT,LONG,P_LONG, pareto:ALPHA,MIN,MAX,
    /// cox:MEAN1,Q1,MEAN2, discrete:2ms=0.5,14ms=0.5 or lognormal:MEAN,C2
    #[arg(long, default_value = "pareto:1.2,50us,100ms", conflicts_with_all = ["trace", "size_column", "unit"])]
    sizes: String,

    /// A class of jobs, in place of --sizes; repeat it for each class:
    /// NAME=SIZES[,share=X][,weight=X][,cost=X][,priority=INTEGER][,deadline=TIME]
    /// and, for simulate and bench, [,patience=TIME][,latency-target=TIME]
    /// and, for simulate, [,tasks=COUNT]
    #[arg(long, value_parser = parse_class, conflicts_with_all = ["sizes", "trace"], verbatim_doc_comment)]
    class: Vec<JobClass>,

    /// Replay a recording from quantime::Recorder, or draw job sizes from a column of CSV, TSV,
    /// JSON, key=value lines, an access log or plain numbers; it may be in gzip, and - is standard input
    ///
    /// The text is UTF-8, or UTF-16 with a byte-order mark. JSON may follow a prefix, as container
    /// runtimes write it. Comments start with #, ;, %, //, /* or "-- ". A size that is a list of times,
    /// such as nginx's "0.001, 0.072", is added up. Use --pattern for lines of any other shape.
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,

    /// Read each line of the trace with a regular expression, whose named groups size, time and
    /// class stand in for the columns
    ///
    /// An example is 'GET (?<class>\S+) took (?<size>[\d.]+)'. Only size is needed, and --where can
    /// test any named group. The first match in a line counts, even in a comment. Lines with no match
    /// are left out, and counted. The syntax is that of the regex crate.
    #[arg(long, value_name = "REGEX", group = "times", requires = "trace", allow_hyphen_values = true, conflicts_with_all = ["sizes", "class", "size_column", "class_column", "quote", "delimiter"])]
    pattern: Option<Pattern>,

    /// The trace's column of sizes: its name, or its number counted from 1
    #[arg(long, value_name = "COLUMN", requires = "trace", allow_negative_numbers = true)]
    size_column: Option<Column>,

    /// What 1 means in that column, such as 1ms
    #[arg(long, value_name = "TIME", requires = "trace", allow_hyphen_values = true, value_parser = parse_seconds_above_zero)]
    unit: Option<f64>,

    /// Replay the trace, with this column as its arrival times; --load speeds them up or down
    #[arg(long, value_name = "COLUMN", group = "times", requires = "trace", conflicts_with_all = ["sizes", "class"], allow_negative_numbers = true)]
    time_column: Option<Column>,

    /// What 1 means in that column, such as 1s
    #[arg(long, value_name = "TIME", requires = "times", allow_hyphen_values = true, value_parser = parse_seconds_above_zero)]
    time_unit: Option<f64>,

    /// What those times were rounded to, such as 1s; arrivals are spread over it, and 0 keeps them
    /// as they are [default: found from dates and from times since 1970]
    #[arg(long, value_name = "TIME", requires = "times", conflicts_with_all = ["sizes", "class"], allow_hyphen_values = true, value_parser = parse_duration_or_zero)]
    time_resolution: Option<Duration>,

    /// Make a class of jobs for each value in this column of the trace
    #[arg(long, value_name = "COLUMN", requires = "trace", conflicts_with_all = ["sizes", "class"], allow_negative_numbers = true)]
    class_column: Option<Column>,

    /// Keep only the trace's rows that have this value; repeat it to test more columns, or to
    /// allow more values in one
    #[arg(long = "where", value_name = "COLUMN=VALUE", requires = "trace", conflicts_with_all = ["sizes", "class"])]
    conditions: Vec<Condition>,

    /// What encloses the trace's cells, where the file leaves doubt; with none, a quote is text
    #[arg(long, requires = "trace", conflicts_with_all = ["sizes", "class"])]
    quote: Option<Quote>,

    /// What parts the trace's columns, where the file leaves doubt
    #[arg(long, requires = "trace", conflicts_with_all = ["sizes", "class"])]
    delimiter: Option<Delimiter>,

    /// What sets off decimals in the trace: 1,200 is 1200 with point, and 1.2 with comma
    #[arg(long, value_name = "MARK", requires = "trace", conflicts_with_all = ["sizes", "class"])]
    decimal_mark: Option<DecimalMark>,

    /// Leave out the trace's rows that cannot be read, and say how many there were
    #[arg(long, requires = "trace", conflicts_with_all = ["sizes", "class"])]
    skip_bad_rows: bool,

    /// Scale the sizes to have this mean, such as 250us
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_seconds_above_zero)]
    scale_mean: Option<f64>,

    /// How long after its arrival a job should be done, unless its class says otherwise
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    deadline: Option<Duration>,

    /// The arrival rate times the mean size, for each core; a list makes a sweep [default: a replay's own, or 0.8]
    #[arg(long, value_delimiter = ',', allow_hyphen_values = true, value_parser = parse_load)]
    load: Vec<f64>,
}

/// A workload as reports show it. Field names here are the JSON keys.
#[derive(Serialize)]
pub struct Description {
    sizes: String,
    mean_s: f64,
    scv: f64,
    loads: Vec<f64>,
}

impl WorkloadOptions {
    pub fn input(&self) -> Option<Input<'_>> {
        let path = self.trace.as_deref()?;
        Some(if trace::is_standard_input(path) {
            Input::Stdin
        } else {
            Input::File("--trace", path)
        })
    }

    /// One for each load, for one core.
    pub fn workloads(&self) -> Result<Vec<Workload>, Error> {
        self.workloads_on(1)
    }

    /// One for each load, which is that of each of the `cores`.
    pub fn workloads_on(&self, cores: usize) -> Result<Vec<Workload>, Error> {
        self.spread(self.read(cores)?, Vec::new(), cores)
    }

    /// As [`workloads_on`](Self::workloads_on), for a simulation of a service as its clients see it.
    ///
    /// If the trace is a recording with polls, that is given too. The jobs then have their polls and waits,
    /// arrive when their requests did, and run on the recorded cores unless `cores` are given.
    pub fn service_on(
        &self,
        cores: Option<usize>,
    ) -> Result<(Vec<Workload>, Option<Recording>), Error> {
        let mut traced = self.read(cores.unwrap_or(1))?;
        let recording = match (traced.recorded.take(), &mut traced.replay) {
            (Some(recorded), Some(jobs)) => {
                Some(Recording::new(recorded, traced.cpu_time, &traced.classes, jobs)?)
            }
            _ => None,
        };
        let cores = cores.or(recording.as_ref().map(|recording| recording.setup.cores));
        let waits = recording.as_ref().map(|recording| recording::waits(&recording.timings));
        Ok((self.spread(traced, waits.unwrap_or_default(), cores.unwrap_or(1))?, recording))
    }

    /// Whether the flags change the load or the sizes of a trace.
    pub fn is_scaled(&self) -> bool {
        self.has_load() || self.scale_mean.is_some()
    }

    pub fn has_load(&self) -> bool {
        !self.load.is_empty()
    }

    fn read(&self, cores: usize) -> Result<Traced, Error> {
        let of_classes = |classes| Traced {
            classes,
            replay: None,
            is_recording: false,
            recorded: None,
            cpu_time: Default::default(),
        };
        Ok(match &self.trace {
            Some(path) => self
                .read_trace(path, cores)
                .map_err(|source| Error::Trace { path: trace::name(path).into(), source })?,
            None if self.class.is_empty() => {
                of_classes(vec![JobClass::new("default", self.sizes.parse()?)])
            }
            None => of_classes(self.class.clone()),
        })
    }

    fn spread(
        &self,
        traced: Traced,
        mut waits: Vec<Vec<Wait>>,
        cores: usize,
    ) -> Result<Vec<Workload>, Error> {
        let Traced { mut classes, replay, is_recording, .. } = traced;
        let mean = Workload::from_classes(classes.clone(), DEFAULT_LOAD)?.mean_size();
        for class in &mut classes {
            class.deadline = class.deadline.or(self.deadline);
            if let Some(wanted) = self.scale_mean {
                class.sizes = class.sizes.clone().with_mean(class.sizes.mean() / mean * wanted)?;
            }
        }
        let mut workload = Workload::from_classes(classes, DEFAULT_LOAD)?.on_cores(cores)?;
        if let Some(mut replay) = replay {
            let scale = self.scale_mean.map_or(1.0, |wanted| wanted / mean);
            // A recording keeps its load, so its times are scaled with its sizes.
            let stretch = if is_recording { scale } else { 1.0 };
            for job in &mut replay {
                (job.time, job.size) = (job.time * stretch, job.size * scale);
                job.longest_poll *= scale;
                job.io *= scale;
            }
            for wait in waits.iter_mut().flatten() {
                *wait = Wait::new(wait.stretch * scale, wait.length * scale);
            }
            workload = workload.replaying_with_waits(replay, waits)?;
            if is_recording && self.load.is_empty() && workload.load() >= 1.0 {
                let pool = if cores == 1 {
                    "one core".to_owned()
                } else {
                    format!("each of {cores} cores")
                };
                crate::progress::note(format_args!(
                    "note: the recording's load of {} is more than {pool} can carry; --load sets another",
                    show_load(workload.load())
                ));
            }
        }
        if self.load.is_empty() {
            return Ok(vec![workload]);
        }
        self.load.iter().map(|&load| Ok(workload.clone().with_load(load)?)).collect()
    }

    fn read_trace(&self, path: &Path, cores: usize) -> Result<Traced, TraceError> {
        let settings = Settings {
            columns: Columns {
                size: self.size_column.clone(),
                time: self.time_column.clone(),
                class: self.class_column.clone(),
                conditions: self.conditions.clone(),
            },
            pattern: self.pattern.clone(),
            delimiter: self.delimiter,
            decimal_mark: self.decimal_mark,
            skip_bad_rows: self.skip_bad_rows,
            quote: self.quote,
            time_unit: self.time_unit,
            time_resolution: self.time_resolution,
        };
        let mut trace = trace::read(path, &settings)?;
        let (unit, time_unit) = self.units(&trace)?;
        if trace.is_recording && trace.times.is_none() {
            let load = if self.load.is_empty() {
                format!(", at a load of {DEFAULT_LOAD}; --load sets another")
            } else {
                String::new()
            };
            trace.notes.push(format!(
                "the recording is too short to give a load, so arrivals are Poisson{load}"
            ));
        }
        trace.notes.extend(trace.cpu_time.warning());
        for note in &trace.notes {
            crate::progress::note(format_args!("note: {}: {note}", trace::name(path)));
        }
        let sizes = trace.sizes.into_seconds(unit, self.scale_mean.is_some())?;
        let is_timed =
            trace.times.as_ref().is_some_and(|times| times.has_unit() || time_unit.is_some());
        let times = trace.times.map(|times| times.into_seconds(time_unit, !self.load.is_empty()));
        let times = times.transpose()?;
        if is_timed
            && !trace.is_recording
            && self.scale_mean.is_none()
            && let Some(times) = &times
            && let Some(note) = response_time::by_overlap(&sizes, times, cores)
        {
            crate::progress::note(format_args!("note: {}: {note}", trace::name(path)));
        }
        Ok(Traced::new(
            sizes,
            times,
            trace.classes,
            trace.is_recording,
            trace.recorded,
            trace.cpu_time,
        )?)
    }

    /// What 1 means in the sizes and in the times, where `trace` does not say so itself.
    fn units(&self, trace: &Trace) -> Result<(Option<f64>, Option<f64>), TraceError> {
        if !trace.is_recording {
            return Ok((self.unit, self.time_unit));
        }
        for (unit, flag) in [(self.unit, "--unit"), (self.time_unit, "--time-unit")] {
            if unit.is_some_and(|unit| unit != 1.0) {
                return Err(TraceError::NotForRecording { flag, has: "its times in seconds" });
            }
        }
        Ok((None, None))
    }

    /// `workloads` are those that these flags gave.
    pub fn describe(&self, workloads: &[Workload]) -> Description {
        let names: Vec<&str> = self.class.iter().map(|class| class.name.as_str()).collect();
        let sizes = match &self.trace {
            Some(path) => trace::name(path),
            None if names.is_empty() => printable(&self.sizes).into_owned(),
            None => names.join(" + "),
        };
        let loads = workloads.iter().map(Workload::load).collect();
        Description { sizes, mean_s: workloads[0].mean_size(), scv: workloads[0].scv(), loads }
    }
}

impl Description {
    pub fn is_sweep(&self) -> bool {
        self.loads.len() > 1
    }

    pub fn title(&self) -> String {
        let load = if self.is_sweep() {
            String::new()
        } else if self.loads[0].is_infinite() {
            ", all arriving at once".to_owned()
        } else {
            format!(", load {}", show_load(self.loads[0]))
        };
        format!(
            "{}: mean {}, C² {}{load}",
            self.sizes,
            show_seconds(self.mean_s),
            show_number(self.scv)
        )
    }
}

/// As it was typed, or to four digits if it was worked out.
pub fn show_load(load: f64) -> String {
    let typed = load.to_string();
    if typed.len() <= 10 { typed } else { rounded(load, 4).to_string() }
}
