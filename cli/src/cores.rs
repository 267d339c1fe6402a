//! The flag `--cores`, which means the same in every command.

use clap::Args;
use quantime_model::Workload;

#[derive(Args, Clone, Copy)]
pub struct CoresOption {
    /// The cores of the pool, from 1 to 1024; --load is the load of each [default: 1]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = parse_cores)]
    cores: Option<usize>,
}

impl CoresOption {
    pub fn count(self) -> usize {
        self.cores.unwrap_or(1)
    }

    pub fn given(self) -> Option<usize> {
        self.cores
    }

    /// With `count` cores, such as those of a recording.
    pub fn of(count: usize) -> Self {
        Self { cores: Some(count) }
    }

    pub fn is_given(self) -> bool {
        self.cores.is_some()
    }

    /// For the end of a title. It is empty for one core.
    pub fn as_simulated(self) -> String {
        match self.count() {
            1 => String::new(),
            count => format!(", {count} simulated cores"),
        }
    }
}

fn parse_cores(text: &str) -> Result<usize, String> {
    let cores = text.parse().ok().filter(|cores| (1..=Workload::MOST_CORES).contains(cores));
    cores.ok_or_else(|| format!("expected a whole number from 1 to {}", Workload::MOST_CORES))
}
