//! What switching from tokio would gain, or that a recording sees too little to say, in the words
//! that the terminal and the report share.

use quantime_model::{ModelError, Workload};
use serde::Serialize;

use super::replay::Figures;
use super::routes::{self, FEW_JOBS, MEAN_WITHIN, NEGLIGIBLE};
use super::switch::{self, Responses};
use crate::table::{self, Column, figure, section, text};
use crate::trace::CpuTime;
use crate::units::{show_number, show_percent, show_seconds};
use crate::workload::Recording;

/// A figure has changed if the lower of its two values is this share of the higher, or less.
const CHANGED: f64 = 0.9;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Gain,
    Mixed,
    NoGain,
    Loss,
    Unknown,
}

impl Outcome {
    fn of((before, after): (f64, f64)) -> Self {
        if (before - after).abs() <= NEGLIGIBLE || before.min(after) > CHANGED * before.max(after) {
            Self::NoGain
        } else if after < before {
            Self::Gain
        } else {
            Self::Loss
        }
    }
}

/// Field names here are the JSON keys.
#[derive(Serialize)]
pub struct Route {
    name: String,
    /// How many of its jobs finished.
    jobs: usize,
    measured: Option<Figures>,
    on_tokio: Option<Figures>,
    switched: Option<Figures>,
    #[serde(skip)]
    overshoot_s: f64,
}

impl Route {
    fn new(name: &str, measured: Vec<f64>, predicted: Responses) -> Self {
        Self {
            name: name.to_owned(),
            jobs: measured.len(),
            measured: Figures::of(measured),
            on_tokio: Figures::of(predicted.on_tokio),
            switched: Figures::of(predicted.switched),
            overshoot_s: predicted.overshoot_s,
        }
    }

    /// The mean and the p99, each before and after switching.
    fn changes(&self) -> Option<[(f64, f64); 2]> {
        let (before, after) = self.on_tokio.zip(self.switched)?;
        Some([
            (before.mean_response_s, after.mean_response_s),
            (before.p99_response_s, after.p99_response_s),
        ])
    }

    fn sentence(&self) -> Option<String> {
        let [mean, p99] = self.changes()?.map(|(before, after)| {
            let (from, to) = (show_seconds(before), show_seconds(after));
            match Outcome::of((before, after)) {
                Outcome::Gain => format!(
                    "falls from {from} to {to} ({} times as fast)",
                    show_number(before / after)
                ),
                Outcome::Loss => format!("rises from {from} to {to}"),
                _ => format!("stays near {from}"),
            }
        });
        Some(format!("For {}, the mean {mean}, and the p99 {p99}.", self.name))
    }

    fn is_missed(&self) -> bool {
        let allowed = |figures: Figures| NEGLIGIBLE.max(MEAN_WITHIN * figures.mean_response_s);
        self.on_tokio.is_some_and(|figures| self.overshoot_s > allowed(figures))
    }
}

pub struct Verdict {
    pub title: String,
    pub overall: Route,
    pub routes: Vec<Route>,
    pub cores: usize,
    pub cpu_time: CpuTime,
    load: f64,
    is_observed: bool,
}

impl Verdict {
    /// `traffic` has the recording's jobs, at the load and on the cores that were asked about.
    pub fn new(
        mut title: String,
        recording: Recording,
        traffic: &Workload,
    ) -> Result<Self, ModelError> {
        let predicted = if recording.cpu_time.warning().is_some() {
            // Waits for the unseen work would pass for I/O, so nothing is predicted.
            title += " in jobs alone";
            Vec::from_iter(traffic.classes().iter().map(|_| Responses::default()))
        } else {
            switch::compare(&recording, traffic)?
        };
        let all = Responses {
            on_tokio: predicted.iter().flat_map(|route| &route.on_tokio).copied().collect(),
            switched: predicted.iter().flat_map(|route| &route.switched).copied().collect(),
            overshoot_s: 0.0,
        };
        let overall = Route::new("all routes", recording.responses.concat(), all);
        let routes = traffic.classes().iter().zip(recording.responses).zip(predicted);
        Ok(Self {
            title,
            overall,
            routes: routes
                .map(|((class, measured), predicted)| Route::new(&class.name, measured, predicted))
                .collect(),
            cores: traffic.cores(),
            cpu_time: recording.cpu_time,
            load: traffic.load(),
            is_observed: recording.setup.is_observed,
        })
    }

    pub fn unseen(&self) -> Option<String> {
        self.cpu_time.warning()
    }

    pub fn outcome(&self) -> Outcome {
        let Some([mean, p99]) = self.overall.changes() else { return Outcome::Unknown };
        let routes = self.routes.iter().filter(|route| route.jobs >= FEW_JOBS);
        let changes = routes.filter_map(Route::changes).flatten().chain([mean, p99]);
        let outcomes = Vec::from_iter(changes.map(Outcome::of));
        match [Outcome::Gain, Outcome::Loss].map(|outcome| outcomes.contains(&outcome)) {
            [true, true] if Outcome::of(mean) != Outcome::Gain => Outcome::Mixed,
            [true, _] => Outcome::Gain,
            [false, true] => Outcome::Loss,
            [false, false] => Outcome::NoGain,
        }
    }

    /// The verdict, and then a sentence for all routes and one for each.
    pub fn summary(&self) -> Vec<String> {
        let verdict = match self.outcome() {
            Outcome::Gain => "Switching to quantime would gain. To switch, unset QUANTIME.",
            Outcome::Mixed => {
                "Switching to quantime would make some requests faster and others slower, with no gain in the mean of all."
            }
            Outcome::NoGain => "Switching to quantime would gain nothing on this traffic.",
            Outcome::Loss => {
                "Switching to quantime would gain nothing on this traffic, and would make some of it slower."
            }
            Outcome::Unknown if self.is_observed => {
                "This recording cannot say what switching to quantime would gain."
            }
            Outcome::Unknown => {
                "This recording sees too little of the work to advise on. To tune for its jobs alone, give --load."
            }
        };
        let routes = [&self.overall].into_iter().chain(&self.routes).filter_map(Route::sentence);
        [verdict.to_owned()].into_iter().chain(routes).collect()
    }

    pub fn columns() -> Vec<Column<'static, Route>> {
        let columns = [
            [
                text("route", |route: &Route| route.name.clone()),
                figure("jobs", |route: &Route| route.jobs.to_string()),
            ],
            routes::pair("measured", |route| route.measured),
            routes::pair("on tokio", |route| route.on_tokio),
            routes::pair("switched", |route| route.switched),
        ];
        columns.into_iter().flatten().collect()
    }

    pub fn legend(&self) -> Vec<String> {
        let mut lines =
            vec!["\"Measured\" is from a job's start to its end, as recorded.".to_owned()];
        if self.outcome() != Outcome::Unknown {
            lines.extend([
                format!(
                    "The rest is simulated on {}, which jobs use {} of the time. --load tries another load.",
                    routes::cores(self.cores),
                    show_percent(self.load)
                ),
                "\"On tokio\" adds the wait for a free worker, which a recording cannot measure. \"Switched\" is auto with preemption.".to_owned(),
                "Both have the same I/O, which is estimated from the recorded waits and response times.".to_owned(),
            ]);
        }
        lines
    }

    pub fn doubts(&self) -> Vec<String> {
        let names = |are_meant: fn(&Route) -> bool| {
            let meant = self.routes.iter().filter(|route| are_meant(route));
            routes::list(meant.map(|route| route.name.as_str()).collect())
        };
        let doubts = [
            names(Route::is_missed).map(|names| {
                format!(
                    "Do not trust the predictions for {names}: tokio was much faster than its simulation, so switching \
                     may do better than this. A job that runs on several threads at once can cause that."
                )
            }),
            names(|route| route.jobs < FEW_JOBS).map(routes::too_few_jobs),
            (self.load >= 1.0).then(|| {
                "The cores cannot keep up with this load, so the figures grow with the length of the recording.".to_owned()
            }),
        ];
        doubts.into_iter().flatten().collect()
    }

    pub fn to_text(&self) -> String {
        let table = table::render(&self.routes, &Self::columns());
        table::paragraphs([
            self.title.clone(),
            self.unseen().unwrap_or_default(),
            self.summary().join("\n  "),
            section(routes::HEADING, format!("{table}\n{}", self.legend().join("\n"))),
            self.doubts().join("\n"),
        ])
    }
}
