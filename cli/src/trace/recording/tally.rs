//! Gathers the jobs of one or more recordings on one time line, and notes what is missing.

use super::entry::Entry;
use super::recorded::{CpuTime, Recorded, Setup, Timing};
use crate::trace::notes::Count;
use crate::trace::sizes::SizeColumn;
use crate::trace::times::Times;
use crate::trace::{Classes, Trace, TraceError};
use crate::units::show_percent;

/// Fewer jobs than this can outrun the core by chance, which is no sign of overload.
const FEW_JOBS: usize = 30;

#[derive(Default)]
pub struct Tally {
    sizes: Vec<f64>,
    times: Vec<f64>,
    classes: Classes,
    timings: Vec<Timing>,
    /// Those of the first recording that has a job.
    setup: Setup,
    has_other_setups: bool,
    /// How many of the jobs are from recordings that have ended.
    placed: usize,
    /// When the next recording's first job arrives.
    next_start: f64,
    recordings: usize,
    cancelled: usize,
    dropped: u64,
    unseen_s: f64,
    /// That of the jobs that `--where` left out.
    left_out_s: f64,
    is_full: bool,
    pub cut: Count,
    unknown: Count,
}

impl Tally {
    pub fn add(&mut self, entry: Entry, line: usize) -> Result<(), TraceError> {
        match entry {
            Entry::Header(setup) => {
                self.next_recording();
                self.has_other_setups |= !self.sizes.is_empty() && setup != self.setup;
                if self.sizes.is_empty() {
                    self.setup = setup;
                }
            }
            Entry::Job { arrival_s, size_s, class, is_cancelled, timing } => {
                self.classes.push_any(&class, line)?;
                self.sizes.push(size_s);
                self.times.push(arrival_s);
                self.timings.extend(timing);
                self.cancelled += usize::from(is_cancelled);
            }
            Entry::LeftOut(seconds) => self.left_out_s += seconds,
            Entry::Dropped(count) => self.dropped = self.dropped.saturating_add(count),
            Entry::Unseen(seconds) => self.unseen_s += seconds,
            Entry::Full => self.is_full = true,
            Entry::Unknown => self.unknown.add(line),
        }
        Ok(())
    }

    /// Each follows the last by that one's mean gap, since the time between them is not idle time.
    fn next_recording(&mut self) {
        let times = &mut self.times[self.placed..];
        let Some(first) = times.iter().copied().reduce(f64::min) else { return };
        let span = times.iter().copied().fold(first, f64::max) - first;
        times.iter_mut().for_each(|time| *time = *time - first + self.next_start);
        self.next_start += span + span / (times.len() - 1).max(1) as f64;
        self.placed += times.len();
        self.recordings += 1;
    }

    /// Whether the arrivals are one burst, whose rate says nothing of the load.
    fn is_too_short(&self) -> bool {
        let largest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
        let span = largest(&self.times);
        span <= largest(&self.sizes)
            || (self.sizes.len() < FEW_JOBS && span <= self.sizes.iter().sum())
    }

    fn notes(&self) -> Vec<String> {
        let Self { recordings, cancelled, dropped, .. } = *self;
        let jobs = self.sizes.len();
        let notes = [
            (recordings > 1).then(|| format!("read {recordings} recordings, one after another")),
            self.has_other_setups.then(|| "the recordings differ in their settings, and all are taken to have those of the first".to_owned()),
            (1..jobs).contains(&self.timings.len()).then(|| {
                format!("only {} of {jobs} jobs have a longest poll and a response time, so none of those is used", self.timings.len())
            }),
            (self.setup.is_observed && self.is_too_short()).then(|| "the recording is too short to say what switching from tokio would gain".to_owned()),
            self.is_full.then(|| "the recording reached its size limit, so later jobs are not in it".to_owned()),
            self.cut.note("left out last lines that are cut short"),
            self.unknown.note("left out lines with no known key"),
            (cancelled > 0).then(|| {
                format!(
                    "{cancelled} of {jobs} jobs were cancelled; they count with the CPU time that \
                     they had used, so their true sizes are larger"
                )
            }),
            (dropped > 0).then(|| {
                let all = dropped.saturating_add(jobs as u64);
                let share = show_percent(dropped as f64 / all as f64);
                format!(
                    "the recorder dropped {dropped} of {all} jobs, so the recording understates \
                     the load by about {share}"
                )
            }),
        ];
        notes.into_iter().flatten().collect()
    }

    pub fn finish(mut self) -> Trace {
        self.next_recording();
        let is_timed = self.timings.len() == self.sizes.len();
        // The jobs that the recorder dropped are taken to be like the rest.
        let in_jobs_s =
            self.sizes.iter().sum::<f64>() * (1.0 + self.dropped as f64 / self.sizes.len() as f64);
        Trace {
            // Unseen time is the whole process's, so it is weighed against all the jobs.
            cpu_time: CpuTime { in_jobs_s: in_jobs_s + self.left_out_s, unseen_s: self.unseen_s },
            notes: self.notes(),
            times: (!self.is_too_short()).then(|| Times::of_seconds(self.times)),
            sizes: SizeColumn::of_seconds(self.sizes),
            classes: Some(self.classes),
            is_recording: true,
            recorded: is_timed.then_some(Recorded { setup: self.setup, timings: self.timings }),
        }
    }
}
