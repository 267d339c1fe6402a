//! The figures that a patience or a latency target adds to a report. Field names here are the JSON keys.

use serde::Serialize;

use crate::table::{Column, figure};
use crate::units::{blank_or, show_percent};

/// `goodput` is a share of the cores' time. The others are shares of the jobs that arrived.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Goodput {
    pub goodput: f64,
    pub in_time_share: f64,
    pub refused_share: f64,
    pub dropped_share: f64,
    pub given_up_share: f64,
}

impl Goodput {
    /// The columns are blank, and so left out, where `of` gives `None`.
    pub fn columns<'a, R: 'a>(of: impl Fn(&R) -> Option<Self> + Copy + 'a) -> [Column<'a, R>; 5] {
        let column = |heading: &str, value: fn(Self) -> f64| {
            figure(heading, move |row| blank_or(of(row).map(value), show_percent))
        };
        [
            column("goodput", |run| run.goodput),
            column("answered\nin time", |run| run.in_time_share),
            column("refused", |run| run.refused_share),
            column("dropped", |run| run.dropped_share),
            column("given\nup", |run| run.given_up_share),
        ]
    }
}
