//! From runs to ratios: the best setting of one team over the best of another.

use quantime_cli::harness::{self, Measures, Spread};

use crate::results::{Entry, Row, Team};

#[derive(Clone, Copy)]
pub enum Measure {
    Mean,
    P99Response,
    P99Slowdown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Score {
    Ratio(Spread),
    Overloaded,
    /// It kept up, and no setting of the other team did.
    Unopposed,
}

impl Measure {
    pub const ALL: [Self; 3] = [Self::Mean, Self::P99Response, Self::P99Slowdown];

    fn getter(self) -> fn(&Measures) -> f64 {
        match self {
            Self::Mean => |run| run.mean_response_s,
            Self::P99Response => |run| run.p99_response_s,
            Self::P99Slowdown => |run| run.p99_slowdown,
        }
    }
}

impl Row {
    pub fn best(&self, team: Team, measure: Measure) -> Option<&Entry> {
        let entries = Vec::from_iter(self.entries.iter().filter(|entry| entry.team == team));
        let runs = Vec::from_iter(entries.iter().map(|entry| entry.measures()));
        let runs = Vec::from_iter(runs.iter().map(Vec::as_slice));
        Some(entries[harness::best(&runs, measure.getter())?])
    }

    /// `None` unless both teams raced, and `measure` was saved.
    pub fn score(&self, team: Team, against: Team, measure: Measure) -> Option<Score> {
        let ours = self.best(team, measure)?.measures();
        let theirs = self.best(against, measure)?.measures();
        if measure.getter()(&Measures::of_runs(&ours)).is_nan() {
            return None;
        }
        Some(match harness::ratio(&ours, &[&theirs], measure.getter()) {
            Some(spread) if spread.median.is_finite() => Score::Ratio(spread),
            None if !Measures::of_runs(&ours).is_overloaded() => Score::Unopposed,
            _ => Score::Overloaded,
        })
    }
}
