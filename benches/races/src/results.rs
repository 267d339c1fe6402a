//! What was measured, as `--save` writes it. Field names here are the JSON keys.

use std::fs;
use std::path::Path;

use quantime_cli::harness::{self, Measures};
use serde::{Deserialize, Serialize};

use crate::error::Error;

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub runs: u32,
    pub seed: u64,
    /// What was left out, and why.
    pub notes: Vec<String>,
    pub rows: Vec<Row>,
}

#[derive(Serialize, Deserialize)]
pub struct Row {
    pub workload: String,
    pub jobs: usize,
    pub wall_s: f64,
    /// The part of `wall_s` that the host took.
    pub lost_s: f64,
    pub entries: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub team: Team,
    pub setting: String,
    /// In the order of their seeds. `None` was overloaded.
    pub runs: Vec<Option<Run>>,
}

/// The contenders that share a cell, which shows the best of them.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Team {
    Auto,
    #[serde(rename = "auto:goal=p99")]
    AutoP99,
    Srpt,
    Tokio,
    Clockworker,
    Glommio,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Run {
    pub mean_response_s: f64,
    /// Older files lack it.
    pub p99_response_s: Option<f64>,
    pub p99_slowdown: f64,
}

impl Results {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let bytes = fs::read(path).map_err(|source| Error::Read { path: path.into(), source })?;
        serde_json::from_slice(&bytes).map_err(|source| Error::Parse { path: path.into(), source })
    }

    pub fn save(&self, path: &Path) -> Result<(), Error> {
        let json = serde_json::to_string_pretty(self).expect("plain data");
        Ok(harness::save(path, &(json + "\n"))?)
    }

    /// Those of the `teams` that raced.
    pub fn raced(&self, teams: &[Team]) -> Vec<Team> {
        let entries = || self.rows.iter().flat_map(|row| &row.entries);
        let raced = |&team: &Team| entries().any(|entry| entry.team == team);
        teams.iter().copied().filter(raced).collect()
    }
}

impl Entry {
    /// Only the measures that are saved mean anything.
    pub fn measures(&self) -> Vec<Measures> {
        let measures = |Run { mean_response_s, p99_response_s, p99_slowdown }| Measures {
            mean_response_s,
            p99_response_s: p99_response_s.unwrap_or(f64::NAN),
            p99_slowdown,
            ..Measures::OVERLOADED
        };
        self.runs.iter().map(|run| run.map_or(Measures::OVERLOADED, measures)).collect()
    }
}

impl Team {
    pub const OURS: [Self; 2] = [Self::Auto, Self::AutoP99];
    pub const RIVALS: [Self; 2] = [Self::Clockworker, Self::Glommio];

    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::AutoP99 => "auto:goal=p99",
            Self::Srpt => "srpt",
            Self::Tokio => "tokio",
            Self::Clockworker => "clockworker",
            Self::Glommio => "glommio",
        }
    }
}

impl Run {
    pub fn of(measures: &Measures) -> Option<Self> {
        let &Measures { mean_response_s, p99_slowdown, .. } = measures;
        let p99_response_s = Some(measures.p99_response_s);
        (!measures.is_overloaded()).then_some(Self {
            mean_response_s,
            p99_response_s,
            p99_slowdown,
        })
    }
}
