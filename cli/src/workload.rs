//! The flags that describe a workload, which mean the same in every command.

use std::path::PathBuf;

use clap::Args;
use quantime_model::Sizes;

use crate::error::Error;
use crate::trace::{self, Column};
use crate::units::{parse_load, parse_seconds_above_zero};

#[derive(Args)]
#[command(next_help_heading = "Workload")]
pub struct WorkloadOptions {
    /// Job sizes: const:250us, exp:1ms, bimodal:SHORT,LONG,P_LONG, pareto:ALPHA,MIN,MAX,
    /// cox:MEAN1,Q1,MEAN2, discrete:2ms=0.5,14ms=0.5 or lognormal:MEAN,C2
    #[arg(long, default_value = "pareto:1.2,50us,100ms", conflicts_with_all = ["trace", "size_column", "unit"])]
    sizes: String,

    /// Draw job sizes from a column of this CSV or TSV file
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,

    /// The trace's column of sizes: its name, or its number counted from 1
    #[arg(long, value_name = "COLUMN", requires = "trace", allow_negative_numbers = true)]
    size_column: Option<Column>,

    /// What 1 means in that column, such as 1ms
    #[arg(long, value_name = "TIME", requires = "trace", allow_hyphen_values = true, value_parser = parse_seconds_above_zero)]
    unit: Option<f64>,

    /// Scale the sizes to have this mean, such as 250us
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_seconds_above_zero)]
    scale_mean: Option<f64>,

    /// The arrival rate times the mean size
    #[arg(long, default_value = "0.8", allow_hyphen_values = true, value_parser = parse_load)]
    pub load: f64,
}

impl WorkloadOptions {
    pub fn sizes(&self) -> Result<Sizes, Error> {
        let sizes = match &self.trace {
            None => self.sizes.parse()?,
            Some(path) => trace::read(path, self.size_column.as_ref())
                .and_then(|trace| trace.into_sizes(self.unit, self.scale_mean.is_some()))
                .map_err(|source| Error::Trace { path: path.clone(), source })?,
        };
        Ok(match self.scale_mean {
            Some(mean) => sizes.with_mean(mean)?,
            None => sizes,
        })
    }

    /// Where the sizes come from, as the user gave it.
    pub fn source(&self) -> String {
        self.trace.as_ref().map_or_else(|| self.sizes.clone(), |path| path.display().to_string())
    }
}
