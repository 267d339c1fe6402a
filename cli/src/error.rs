//! Why a command failed.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use crate::trace::TraceError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Policy(#[from] quantime::policy::PolicyError),
    #[error(transparent)]
    Executor(#[from] quantime::BuildError),
    #[error(transparent)]
    Model(#[from] quantime_model::ModelError),
    #[error("{}: {source}", path.display())]
    Trace { path: PathBuf, source: TraceError },
    #[error(
        "one run would last {seconds:.3e} s: expected under a day, so use fewer --jobs, \
         smaller sizes (see --scale-mean) or a higher --load"
    )]
    TooLong { seconds: f64 },
    #[error(
        "nothing to plot: expected several loads, as in --load 0.5,0.7,0.9, or caps, as in --policy ps-fcfs:1..20"
    )]
    NoSweep,
    #[error("cannot write {path:?}: {source}")]
    Save { path: PathBuf, source: io::Error },
    #[error(
        "{flag} {path:?} is the same file as {other}, which would be lost: expected another path"
    )]
    SameFile { flag: &'static str, path: PathBuf, other: String },
    #[error("{path:?}: {problem}")]
    Profile { path: PathBuf, problem: String },
    #[error("{0}")]
    Flags(String),
    #[error("cannot start tokio: {0}")]
    Tokio(io::Error),
    #[error("cannot start rayon: {0}")]
    Rayon(#[from] rayon::ThreadPoolBuildError),
    #[error("cannot write the results: {0}")]
    Output(io::Error),
}

impl Error {
    /// Bad input exits with 2, as it does when clap finds it.
    pub fn exit_code(&self) -> ExitCode {
        match self {
            Self::Tokio(_) | Self::Rayon(_) | Self::Output(_) | Self::Save { .. } => {
                ExitCode::FAILURE
            }
            _ => ExitCode::from(2),
        }
    }
}
