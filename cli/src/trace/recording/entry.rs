//! What one line of a recording says.

use quantime_model::{Wait, Workload};
use serde::Deserialize;
use serde_json::Value;

use super::recorded::{Setup, Timing, total};
use crate::trace::classes::MOST_NAME_BYTES;
use crate::trace::error::BadRow;
use crate::trace::printable::{excerpt, printable};

pub const VERSION: u32 = 1;
pub const HEADER_START: &str = r#"{"format":"quantime-recording""#;
/// A tool that rewrites JSON may move it from the start.
pub const FORMAT_KEY: &str = HEADER_START.split_at(1).1;
/// Thirty years. Sums of such times stay finite.
const MOST_SECONDS: f64 = 1e9;

pub enum Entry {
    Header(Setup),
    /// A header with this version, which `--skip-bad-rows` must not pass over.
    OtherVersion(String),
    Job(Job),
    Dropped(u64),
    /// Seconds of CPU time outside jobs.
    Unseen(f64),
    Full,
    /// It has no key that this release knows.
    Unknown,
}

pub struct Job {
    pub arrival_s: f64,
    pub size_s: f64,
    pub class: String,
    pub is_cancelled: bool,
    /// `None` if the line lacks the longest poll or the response time.
    pub timing: Option<Timing>,
}

/// The types are checked afterwards, so that a refusal can name its key.
#[derive(Deserialize)]
struct Keys {
    format: Option<Value>,
    version: Option<Value>,
    arrival_s: Option<Value>,
    size_s: Option<Value>,
    class: Option<Value>,
    cancelled: Option<Value>,
    dropped: Option<Value>,
    unseen_s: Option<Value>,
    full: Option<Value>,
    longest_poll_s: Option<Value>,
    response_s: Option<Value>,
    io_s: Option<Value>,
    waits_s: Option<Value>,
    offloaded_s: Option<Value>,
    observed: Option<Value>,
    policy: Option<Value>,
    quantum_s: Option<Value>,
    cores: Option<Value>,
    preemptive: Option<Value>,
    serves_io: Option<Value>,
    latency_target_s: Option<Value>,
}

impl Keys {
    /// A setting that makes no sense counts as absent, since a header that was skipped would join two recordings.
    fn setup(&self) -> Setup {
        let time = |value: &Option<Value>| {
            value.as_ref()?.as_f64().filter(|seconds| (1e-9..=MOST_SECONDS).contains(seconds))
        };
        let flag = |value: &Option<Value>| value.as_ref()?.as_bool();
        let policy = self.policy.as_ref().and_then(Value::as_str);
        let cores = self.cores.as_ref().and_then(as_count).and_then(|cores| cores.try_into().ok());
        let usual = Setup::default();
        let is_observed = flag(&self.observed).unwrap_or(usual.is_observed);
        Setup {
            policy: policy
                .filter(|&name| printable(name) == name && quantime_policies::parse(name).is_ok())
                .map(str::to_owned),
            quantum_s: time(&self.quantum_s),
            cores: cores
                .filter(|cores| (1..=Workload::MOST_CORES).contains(cores))
                .unwrap_or(usual.cores),
            is_preemptive: flag(&self.preemptive).unwrap_or(usual.is_preemptive),
            serves_io: !is_observed && flag(&self.serves_io).unwrap_or(usual.serves_io),
            latency_target_s: time(&self.latency_target_s),
            is_observed,
        }
    }
}

/// A file system may fill what it had not yet written with zeros.
fn without_zeros(text: &str) -> &str {
    text.trim_end_matches('\0')
}

/// Whether `text` is the start of a JSON value, and no more.
pub fn is_cut(text: &str) -> bool {
    serde_json::from_str::<Value>(without_zeros(text)).is_err_and(|error| error.is_eof())
}

fn show(value: &Value) -> String {
    printable(&excerpt(&value.to_string())).into_owned()
}

fn value<T>(
    line: usize,
    (key, found): (&'static str, Option<Value>),
    expected: &'static str,
    read: impl Fn(&Value) -> Option<T>,
) -> Result<T, BadRow> {
    let found = found.ok_or(BadRow::NoValue { line, key, expected })?;
    read(&found).ok_or_else(|| BadRow::Value { line, key, found: show(&found), expected })
}

fn seconds(line: usize, field: (&'static str, Option<Value>)) -> Result<f64, BadRow> {
    value(line, field, "a number of seconds from 0 to 1e9", as_seconds)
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

impl Entry {
    pub fn parse(text: &str, line: usize, is_windows_1252: bool) -> Result<Self, BadRow> {
        // Serde would also take an array for the keys.
        if !text.trim_start().starts_with('{') {
            return Err(BadRow::Json { line, byte: 1 });
        }
        let keys: Keys = serde_json::from_str(without_zeros(text))
            .map_err(|error| BadRow::Json { line, byte: error.column() })?;
        if is_windows_1252 {
            return Err(BadRow::NotUtf8 { line });
        }
        if keys.format.as_ref().is_some_and(|format| format == "quantime-recording") {
            let setup = keys.setup();
            let version = keys.version.unwrap_or_default();
            let is_known = version.as_f64() == Some(VERSION.into());
            return Ok(if is_known {
                Self::Header(setup)
            } else {
                Self::OtherVersion(show(&version))
            });
        }
        if keys.arrival_s.is_none() && keys.size_s.is_none() {
            return Ok(if keys.dropped.is_some() {
                Self::Dropped(value(line, ("dropped", keys.dropped), "a count", as_count)?)
            } else if keys.unseen_s.is_some() {
                Self::Unseen(seconds(line, ("unseen_s", keys.unseen_s))?)
            } else if keys.full == Some(true.into()) {
                Self::Full
            } else {
                Self::Unknown
            });
        }
        let name = |value: &Value| {
            value.as_str().filter(|name| name.len() <= MOST_NAME_BYTES).map(str::to_owned)
        };
        let cancelled = keys.cancelled.or(Some(false.into()));
        let is_cancelled = value(line, ("cancelled", cancelled), "true or false", Value::as_bool)?;
        let optional = |key, found: Option<Value>| {
            found.map(|found| seconds(line, (key, Some(found)))).transpose()
        };
        let longest_poll_s = optional("longest_poll_s", keys.longest_poll_s)?;
        let response_s = optional("response_s", keys.response_s)?;
        let io_s = optional("io_s", keys.io_s)?.unwrap_or(0.0);
        let pairs = "a list of [stretch, wait] pairs, in seconds from 0 to 1e9";
        let waits = keys.waits_s.or(Some(Value::Array(Vec::new())));
        let waits = value(line, ("waits_s", waits), pairs, as_waits)?;
        let offloaded_s = optional("offloaded_s", keys.offloaded_s)?.unwrap_or(0.0);
        let arrival_s = seconds(line, ("arrival_s", keys.arrival_s))?;
        let size_s = seconds(line, ("size_s", keys.size_s))?;
        let timing = |(longest_poll_s, response_s): (f64, f64)| Timing {
            longest_poll_s,
            response_s,
            io_s,
            unplaced_s: (response_s - size_s - total(&waits)).max(0.0),
            waits,
            offloaded: if offloaded_s > 0.0 { (offloaded_s / size_s).min(1.0) } else { 0.0 },
            is_cancelled,
        };
        Ok(Self::Job(Job {
            arrival_s,
            size_s,
            class: value(line, ("class", keys.class), "a string of up to 1000 bytes", name)?,
            is_cancelled,
            timing: longest_poll_s.zip(response_s).map(timing),
        }))
    }
}
