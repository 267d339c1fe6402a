//! Why the command failed.

use std::io;
use std::path::PathBuf;

use quantime_cli::harness;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Harness(#[from] harness::Error),
    #[error("cannot search for traces: {0}")]
    Search(#[from] walkdir::Error),
    #[error("{name} needs its trace: expected --traces DIR, with {file} somewhere under it")]
    NoTrace { name: &'static str, file: &'static str },
    #[error("{rival} failed: {reason}")]
    Rival { rival: &'static str, reason: String },
    #[error("cannot read {path:?}: {source}")]
    Read { path: PathBuf, source: io::Error },
    #[error("{path:?}: expected a file that --save wrote: {source}")]
    Parse { path: PathBuf, source: serde_json::Error },
    #[error("cannot draw the chart: {0}")]
    Chart(String),
}
