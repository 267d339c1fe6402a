//! The workloads, each in the flags that `quantime bench` takes for it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use clap::Parser;
use quantime_cli::harness::WorkloadOptions;
use quantime_model::Workload;
use walkdir::WalkDir;

use crate::error::Error;

pub struct Course {
    pub name: &'static str,
    flags: &'static str,
    /// The name of the file that its sizes are drawn from.
    pub trace: Option<&'static str>,
    pub working_set_bytes: usize,
    /// Whether `srpt` races too, with exact sizes.
    pub has_srpt: bool,
}

const AZURE: &str = "--size-column GeneratedTokens --scale-mean 250us --load 0.7";
const ROUTES: &str = "--class ping=exp:50us,share=80 --class search=lognormal:600us,0.25,share=18 \
                      --class export=lognormal:8ms,0.25,share=2 --load 0.8";

pub const COURSES: [Course; 10] = [
    Course::new("pareto", "--sizes pareto:1.2,50us,100ms --load 0.8"),
    Course::new("bimodal", "--sizes bimodal:50us,20ms,0.01 --load 0.8"),
    Course::new("cache-192k", "--sizes cox:500us,0.1,5ms --load 0.75").walking(192 << 10),
    Course::new("cache-512k", "--sizes cox:500us,0.1,5ms --load 0.7").walking(512 << 10),
    Course::new("constant", "--sizes const:250us --load 0.8"),
    Course::new("exponential", "--sizes exp:250us --load 0.8"),
    Course::new("facebook", "--size-column 4 --scale-mean 250us --load 0.7")
        .traced("FB-2010_samples_24_times_1hr_0.tsv"),
    Course::new("azure-code", AZURE).traced("AzureLLMInferenceTrace_code.csv"),
    Course::new("azure-conversation", AZURE).traced("AzureLLMInferenceTrace_conv.csv"),
    Course { has_srpt: true, ..Course::new("routes", ROUTES) },
];

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    workload: WorkloadOptions,
}

impl Course {
    const fn new(name: &'static str, flags: &'static str) -> Self {
        Self { name, flags, trace: None, working_set_bytes: 0, has_srpt: false }
    }

    const fn walking(self, working_set_bytes: usize) -> Self {
        Self { working_set_bytes, ..self }
    }

    const fn traced(self, file: &'static str) -> Self {
        Self { trace: Some(file), ..self }
    }

    /// It fails with [`Error::NoTrace`] if it needs a trace that is not under `traces`.
    pub fn workload(&self, traces: Option<&Path>) -> Result<Workload, Error> {
        let locate = |file| {
            let found = traces.map(|folder| find(folder, file)).transpose()?.flatten();
            found.ok_or(Error::NoTrace { name: self.name, file })
        };
        let path = self.trace.map(locate).transpose()?;
        let trace = path.iter().flat_map(|path| [OsStr::new("--trace"), path.as_os_str()]);
        let words = self.flags.split_whitespace().map(OsStr::new).chain(trace);
        let flags = Flags::try_parse_from(words).expect("the flags above are valid");
        Ok(flags.workload.workloads()?.remove(0))
    }
}

fn find(folder: &Path, file: &str) -> Result<Option<PathBuf>, walkdir::Error> {
    for entry in WalkDir::new(folder).follow_links(true).sort_by_file_name() {
        match entry {
            Ok(entry) if entry.file_name() == file => return Ok(Some(entry.into_path())),
            // A broken link or a closed folder further down need not hide the trace.
            Err(error) if error.depth() == 0 => return Err(error),
            _ => {}
        }
    }
    Ok(None)
}
