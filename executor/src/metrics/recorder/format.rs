//! Version 1 of a recording: one JSON object a line. `docs/cli.md` describes it.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use quantime_policies::{Goal, Nanos, Policy};

use crate::account::Wait;
use crate::metrics::json::Quoted;

#[derive(Default)]
pub(crate) struct Entry {
    pub(crate) arrival: Nanos,
    pub(crate) size: Nanos,
    /// The part of the size that ran on tokio's blocking threads, in a run that is only observed.
    pub(crate) offloaded: Nanos,
    pub(crate) longest_poll: Nanos,
    pub(crate) response: Nanos,
    /// The time for which the job was ready, but did not have the core.
    pub(crate) waiting: Nanos,
    pub(crate) waits: Vec<Wait>,
    pub(crate) class: Arc<str>,
    pub(crate) is_cancelled: bool,
}

/// The settings of an executor that a simulation of it needs.
pub(crate) struct Setup<'a> {
    /// It is `None` if tokio schedules the jobs.
    pub(crate) policy: Option<&'a dyn Policy>,
    pub(crate) quantum: Option<Duration>,
    pub(crate) cores: usize,
    pub(crate) is_preemptive: bool,
    pub(crate) latency_target: Option<Duration>,
}

/// It is written at once, so that an output that cannot be written is found before the service starts.
pub(super) fn header_start() -> String {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
    format!("{{\"format\":\"quantime-recording\",\"version\":1,\"started_unix_s\":{now:.3}")
}

pub(super) fn header_end(setup: Option<&Setup<'_>>) -> String {
    let mut text = String::new();
    if let Some(&Setup { policy, quantum, cores, is_preemptive, latency_target }) = setup {
        match policy.map(policy_name) {
            Some(Some(name)) => _ = write!(text, ",\"policy\":\"{name}\""),
            Some(None) => {}
            None => text.push_str(",\"observed\":true"),
        }
        let _ =
            write!(text, ",\"cores\":{cores},\"preemptive\":{is_preemptive},\"serves_io\":false");
        for (key, time) in
            [(",\"quantum_s\":", quantum), (",\"latency_target_s\":", latency_target)]
        {
            if let Some(time) = time {
                seconds(&mut text, key, time.into());
            }
        }
    }
    text + "}\n"
}

/// Policies have no names, but only `auto` explains itself, and only `ps-fcfs` has a cap.
fn policy_name(policy: &dyn Policy) -> Option<String> {
    if let Some(explanation) = policy.explain() {
        return Some(
            if explanation.goal == Goal::P99 { "auto:goal=p99" } else { "auto" }.to_owned(),
        );
    }
    policy.cap().map(|cap| format!("ps-fcfs:{cap}"))
}

// Writing to a `String` cannot fail.
fn seconds(text: &mut String, key: &str, time: Nanos) {
    let _ = write!(text, "{key}{}.{:09}", time.get() / 1_000_000_000, time.get() % 1_000_000_000);
}

pub(super) fn job(text: &mut String, entry: &Entry) {
    seconds(text, "{\"arrival_s\":", entry.arrival);
    seconds(text, ",\"size_s\":", entry.size);
    seconds(text, ",\"longest_poll_s\":", entry.longest_poll);
    seconds(text, ",\"response_s\":", entry.response);
    let io = entry.response - entry.size - entry.waiting;
    if io > Nanos::ZERO && !entry.is_cancelled {
        seconds(text, ",\"io_s\":", io);
    }
    let (mut key, mut cpu) = (",\"waits_s\":[[", Nanos::ZERO);
    for wait in &entry.waits {
        seconds(text, std::mem::replace(&mut key, "],["), wait.cpu - cpu);
        seconds(text, ",", wait.length);
        cpu = cpu.max(wait.cpu);
    }
    text.push_str(if entry.waits.is_empty() { "" } else { "]]" });
    if entry.offloaded > Nanos::ZERO {
        seconds(text, ",\"offloaded_s\":", entry.offloaded);
    }
    let _ = write!(text, ",\"class\":{}", Quoted(&entry.class));
    text.push_str(if entry.is_cancelled { ",\"cancelled\":true}\n" } else { "}\n" });
}

pub(super) fn dropped(text: &mut String, count: u64) {
    if count > 0 {
        let _ = writeln!(text, "{{\"dropped\":{count}}}");
    }
}

pub(super) fn unseen(text: &mut String, cpu: Nanos) {
    if cpu > Nanos::ZERO {
        seconds(text, "{\"unseen_s\":", cpu);
        text.push_str("}\n");
    }
}

pub(super) const FULL: &str = "{\"full\":true}\n";
