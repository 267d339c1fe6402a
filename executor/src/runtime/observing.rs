//! The environment variable `QUANTIME`, with which an operator leaves all scheduling to tokio.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::{LazyLock, OnceLock};

use super::config::Config;
use crate::metrics::Recorder;

/// The file for the recording, if the process is to observe.
static OBSERVE: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    let value = std::env::var_os("QUANTIME").filter(|value| !value.is_empty())?;
    let path = match value.to_str().and_then(|value| value.strip_prefix("observe")) {
        Some("") => Some(format!("quantime-{}.jsonl", std::process::id()).into()),
        rest => rest.and_then(|rest| rest.strip_prefix(':')).map(PathBuf::from),
    };
    path.or_else(|| {
        say(format!("ignoring QUANTIME={value:?}: expected `observe` or `observe:FILE`"));
        None
    })
});

fn say(line: String) {
    let _ = writeln!(io::stderr(), "quantime: {line}");
}

/// Changes `config` as the variable asks. Returns whether the executor is to observe.
pub(super) fn apply(config: &mut Config) -> bool {
    static RECORDER: OnceLock<Option<Recorder>> = OnceLock::new();
    let Some(path) = OBSERVE.as_ref().filter(|_| config.clock.is_none()) else { return false };
    if !(cfg!(feature = "tokio") && config.uses_tokio) {
        say("ignoring QUANTIME=observe for an executor that has no tokio runtime".to_owned());
        return false;
    }
    let create = || {
        let recorder = Recorder::create(path);
        say(match &recorder {
            Ok(_) => format!("tokio schedules the jobs, which are recorded in {path:?}"),
            Err(error) => format!("tokio schedules the jobs, but quantime {error}"),
        });
        recorder.ok().inspect(Recorder::flush_at_exit)
    };
    config.recorder = config.recorder.take().or_else(|| RECORDER.get_or_init(create).clone());
    config.preempt.is_on = false;
    true
}
