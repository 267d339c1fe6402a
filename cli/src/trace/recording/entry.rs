//! What one line of a recording says.

use quantime_model::{Wait, Workload};
use serde_json::Value;

use super::recorded::{Setup, Timing, total};
use crate::trace::TraceError;
use crate::trace::classes::MOST_NAME_BYTES;
use crate::trace::error::BadRow;
use crate::trace::printable::{excerpt, printable};
use crate::trace::row::Row;

const VERSION: u32 = 1;
pub const HEADER_START: &str = r#"{"format":"quantime-recording""#;
/// A tool that rewrites JSON may move it from the start.
pub const FORMAT_KEY: &str = HEADER_START.split_at(1).1;
/// Thirty years. Sums of such times stay finite.
const MOST_SECONDS: f64 = 1e9;
const SECONDS: &str = "a number of seconds from 0 to 1e9";

pub enum Entry {
    Header(Setup),
    /// It has no timing if the line lacks the longest poll or the response time.
    Job {
        arrival_s: f64,
        size_s: f64,
        class: String,
        is_cancelled: bool,
        timing: Option<Timing>,
    },
    /// The size of a job that `--where` does not keep.
    LeftOut(f64),
    Dropped(u64),
    /// Seconds of CPU time outside jobs.
    Unseen(f64),
    Full,
    /// It has no key that this release knows.
    Unknown,
}

/// Whether `text` is the start of a JSON value, and no more.
pub fn is_cut(text: &str) -> bool {
    serde_json::from_str::<Value>(text).is_err_and(|error| error.is_eof())
}

fn show(text: &str) -> String {
    printable(&excerpt(text)).into_owned()
}

fn as_seconds(value: &Value) -> Option<f64> {
    // Minus zero would sort before zero.
    value.as_f64().filter(|seconds| (0.0..=MOST_SECONDS).contains(seconds)).map(f64::abs)
}

fn as_waits(value: &Value) -> Option<Vec<Wait>> {
    let wait = |pair: &Value| match &pair.as_array()?[..] {
        [stretch, length] => Some(Wait::new(as_seconds(stretch)?, as_seconds(length)?)),
        _ => None,
    };
    value.as_array()?.iter().map(wait).collect()
}

/// A tool that rewrites JSON may turn 12 into 12.0.
fn as_count(value: &Value) -> Option<u64> {
    value.as_f64().filter(|&count| count >= 0.0 && count.fract() == 0.0).map(|count| count as u64)
}

/// The values of one line. Each is checked as it is taken, so that a refusal can name its key.
struct Keys<'a>(&'a Row<'a>, usize);

impl Keys<'_> {
    fn get<T>(
        &self,
        key: &'static str,
        expected: &'static str,
        read: impl Fn(&Value) -> Option<T>,
    ) -> Result<Option<T>, BadRow> {
        let Self(row, line) = *self;
        let cells = || row.0.iter().filter(|cell| cell.key.as_deref() == Some(key));
        let Some(cell) = cells().find(|cell| cell.text != "null") else { return Ok(None) };
        if let found @ 2.. = cells().count() {
            return Err(BadRow::Key { line, key: key.to_owned(), found });
        }
        let value = serde_json::from_str(cell.text).ok().as_ref().and_then(read);
        value.map(Some).ok_or_else(|| BadRow::Value { line, key, found: show(cell.text), expected })
    }

    fn seconds(&self, key: &'static str) -> Result<Option<f64>, BadRow> {
        self.get(key, SECONDS, as_seconds)
    }

    /// A setting that makes no sense counts as absent, since a header that was skipped would join two recordings.
    fn setting(&self, key: &'static str) -> Value {
        self.get(key, "", |value| Some(value.clone())).ok().flatten().unwrap_or_default()
    }

    fn setup(&self) -> Setup {
        let time = |key| as_seconds(&self.setting(key)).filter(|&seconds| seconds >= 1e-9);
        let flag = |key, usual| self.setting(key).as_bool().unwrap_or(usual);
        let is_policy =
            |name: &&str| printable(name) == *name && quantime_policies::parse(name).is_ok();
        let cores = as_count(&self.setting("cores")).and_then(|cores| cores.try_into().ok());
        let usual = Setup::default();
        let is_observed = flag("observed", usual.is_observed);
        Setup {
            policy: self.setting("policy").as_str().filter(is_policy).map(str::to_owned),
            quantum_s: time("quantum_s"),
            cores: cores
                .filter(|cores| (1..=Workload::MOST_CORES).contains(cores))
                .unwrap_or(usual.cores),
            is_preemptive: flag("preemptive", usual.is_preemptive),
            serves_io: !is_observed && flag("serves_io", usual.serves_io),
            latency_target_s: time("latency_target_s"),
            is_observed,
        }
    }

    fn job(&self) -> Result<Entry, BadRow> {
        let missing = |key, expected| BadRow::NoValue { line: self.1, key, expected };
        let needed = |key| self.seconds(key)?.ok_or_else(|| missing(key, SECONDS));
        let (arrival_s, size_s) = (needed("arrival_s")?, needed("size_s")?);
        let name = |value: &Value| {
            value.as_str().filter(|name| name.len() <= MOST_NAME_BYTES).map(str::to_owned)
        };
        let string = "a string of up to 1000 bytes";
        let class = self.get("class", string, name)?.ok_or_else(|| missing("class", string))?;
        let is_cancelled = self.get("cancelled", "true or false", Value::as_bool)? == Some(true);
        let pairs = "a list of [stretch, wait] pairs, in seconds from 0 to 1e9";
        let waits = self.get("waits_s", pairs, as_waits)?.unwrap_or_default();
        let io_s = self.seconds("io_s")?.unwrap_or(0.0);
        let offloaded_s = self.seconds("offloaded_s")?.unwrap_or(0.0);
        let times = self.seconds("longest_poll_s")?.zip(self.seconds("response_s")?);
        let timing = times.map(|(longest_poll_s, response_s)| Timing {
            longest_poll_s,
            response_s,
            io_s,
            unplaced_s: (response_s - size_s - total(&waits)).max(0.0),
            waits,
            offloaded: if offloaded_s > 0.0 { (offloaded_s / size_s).min(1.0) } else { 0.0 },
            is_cancelled,
        });
        Ok(Entry::Job { arrival_s, size_s, class, is_cancelled, timing })
    }
}

impl Entry {
    /// `is_kept` is asked only of a job.
    pub fn parse(
        row: &Row,
        line: usize,
        is_kept: impl FnOnce() -> bool,
    ) -> Result<Self, TraceError> {
        let keys = Keys(row, line);
        Ok(if keys.setting("format") == "quantime-recording" {
            let version = keys.setting("version");
            if version.as_f64() != Some(VERSION.into()) {
                let version = show(&version.to_string());
                return Err(TraceError::RecordingVersion { line, version, known: VERSION });
            }
            Self::Header(keys.setup())
        } else if row.keys().any(|key| key == "arrival_s" || key == "size_s") {
            let left_out = || Self::LeftOut(as_seconds(&keys.setting("size_s")).unwrap_or(0.0));
            if is_kept() { keys.job()? } else { left_out() }
        } else if let Some(count) = keys.get("dropped", "a count", as_count)? {
            Self::Dropped(count)
        } else if let Some(seconds) = keys.seconds("unseen_s")? {
            Self::Unseen(seconds)
        } else if keys.setting("full") == true {
            Self::Full
        } else {
            Self::Unknown
        })
    }
}
