//! What `tune` found, in the words and tables that the terminal and the report share.

use quantime_model::{Advice, Candidate, Contest, Observed, Workload, rounded};

use super::basis::Measured;
use super::plan::Plan;
use super::routes;
use super::verify::Verified;
use crate::switcher::Switcher;
use crate::table::{self, Column, figure, section, text};
use crate::units::{blank_or, show_bytes, show_number, show_percent, show_seconds, time_unit};

/// A fit whose distribution function is off by more than this says little about the real sizes.
const POOR_FIT: f64 = 0.25;

pub struct Findings {
    pub title: String,
    /// It is set for a recording that has polls and response times.
    pub plan: Option<Plan>,
    /// Whether flags have changed the load or the sizes of a trace.
    pub is_scaled: bool,
    pub workload: Workload,
    pub advice: Advice,
    pub measured: Option<Measured>,
    pub working_set: Option<usize>,
    pub within_percent: f64,
    pub is_for_p99: bool,
    /// `None` if jobs have checkpoints.
    pub switcher: Option<Switcher>,
    pub warning: Option<String>,
    /// The warning that much of a recording's CPU time was outside jobs.
    pub unseen: Option<String>,
    pub verified: Vec<Verified>,
}

impl Findings {
    /// How many sizes were read, if they are from a trace.
    pub fn job_count(&self) -> Option<usize> {
        self.workload.classes().iter().map(|class| class.sizes.sample_count()).sum()
    }

    pub fn about_sizes(&self) -> Vec<String> {
        let (workload, fit) = (&self.workload, &self.advice.fit);
        let (unit, scale) = time_unit(workload.mean_size());
        let count = self.job_count().map(|count| format!("{count} jobs, ")).unwrap_or_default();
        let [p50, p99, p999] =
            [0.5, 0.01, 0.001].map(|share| show_seconds(workload.size_exceeded_by(share)));
        let matched = match fit.moments {
            None if workload.cores() > 1 => "The sizes are Coxian.".to_owned(),
            None => "The sizes are Coxian, so the formulas are exact.".to_owned(),
            Some(moments) => format!(
                "Fit on {}: {}. Its distribution function is off by at most {:.3}.",
                ["the mean", "two moments", "three moments"][usize::from(moments.clamp(1, 3)) - 1],
                if fit.text.len() < 60 { &fit.text } else { "a mix of two Erlang distributions" },
                fit.largest_gap
            ),
        };
        vec![
            format!(
                "{count}mean {} {unit}, C² {}.",
                rounded(workload.mean_size() * scale, 6),
                rounded(workload.scv(), 6)
            ),
            format!(
                "p50 {p50}, p99 {p99}, p99.9 {p999}. The largest 1% of the jobs do {} of the work.",
                show_percent(workload.work_in_largest(0.01))
            ),
            matched,
        ]
    }

    pub fn about_speed(&self) -> Vec<String> {
        let speeds = [2, 4, 8, 32]
            .map(|jobs| format!("s({jobs}) = {:.3}", self.advice.speed.at(jobs)))
            .join(", ");
        let turn = match self.switcher {
            Some(switcher) => format!("{}, with a time slice", switcher.setting()),
            None => "at a quantum".to_owned(),
        };
        let quantum = self
            .advice
            .quantum
            .map(|quantum| format!(" {turn} of {}", show_seconds(quantum.as_secs_f64())));
        let memory = self
            .working_set
            .filter(|_| self.measured.is_some())
            .map(|bytes| format!(", with a working set of {}", show_bytes(bytes)));
        let fits = self.measured.iter().flat_map(|curve| &curve.fits).filter(|fit| fit.is_chosen);
        let fits = fits.map(|fit| {
            format!(
                "The measured points are taken as {}, which is off by at most {:.3}.",
                fit.form, fit.error
            )
        });
        [format!("{speeds}{}{}.", quantum.unwrap_or_default(), memory.unwrap_or_default())]
            .into_iter()
            .chain(fits)
            .collect()
    }

    pub fn caps_heading(&self) -> &'static str {
        match self.workload.cores() {
            1 => "The cap N of ps-fcfs",
            _ => "The cap N of ps-fcfs on each core, simulated",
        }
    }

    pub fn about_caps(&self) -> Vec<String> {
        let Advice { caps, best_cap_by_load, least_cap_near_sharing, near_sharing_is_free, .. } =
            &self.advice;
        let unstable = caps.first_unstable.map_or("Every N is stable.".to_owned(), |cap| {
            format!("The first unstable N is {cap}.")
        });
        if self.workload.scv() <= 1.0 + 1e-9 {
            return vec![format!(
                "The best N is 1: with C² ≤ 1, sharing the core does not lower the mean. {unstable}"
            )];
        }
        let mean = caps.means.iter().find(|point| point.0 == caps.best).map(|point| point.1);
        let is_open = caps.first_unstable.is_none()
            && caps.means.last().is_some_and(|last| last.0 == *caps.near_best.end());
        let end = if is_open { "up".to_owned() } else { format!("to {}", caps.near_best.end()) };
        let by_load = best_cap_by_load.iter().map(|(load, cap)| format!("{cap} at {load}"));
        let (within, free) = (
            self.within_percent,
            if *near_sharing_is_free { ", if switches were free" } else { "" },
        );
        let least = least_cap_near_sharing.map_or(
            format!("No N that was tried is within {within}% of processor sharing{free}."),
            |cap| {
                let memory = self
                    .working_set
                    .map(|bytes| format!(", or {}", show_bytes(bytes * cap)))
                    .unwrap_or_default();
                format!("The least N within {within}% of processor sharing{free} is {cap}{memory}.")
            },
        );
        vec![
            format!(
                "The best N is {}, with a mean of {}. N from {} {end} is within 5%. {unstable}",
                caps.best,
                blank_or(mean, show_seconds),
                caps.near_best.start()
            ),
            format!("The best N by load: {}.", Vec::from_iter(by_load).join(", ")),
            least,
        ]
    }

    pub fn candidate_columns(&self) -> Vec<Column<'_, Candidate>> {
        let observed =
            |heading: &str, value: fn(&Observed) -> Option<f64>, show: fn(f64) -> String| {
                figure(heading, move |candidate: &Candidate| {
                    blank_or(candidate.run.as_ref().and_then(|run| value(&run.overall)), show)
                })
            };
        vec![
            text("policy", |candidate: &Candidate| candidate.policy.clone()),
            figure("mean", |candidate: &Candidate| {
                candidate
                    .run
                    .as_ref()
                    .map_or("unstable".to_owned(), |run| show_seconds(run.overall.means.response))
            }),
            observed(
                "95%\ninterval",
                |run| run.response_margin,
                |margin| format!("± {}", show_seconds(margin)),
            ),
            figure("mean by\nformula", |candidate: &Candidate| {
                blank_or(candidate.predicted.filter(|_| self.advice.is_by_theory), show_seconds)
            }),
            observed("p99", |run| Some(run.p99_response), show_seconds),
            observed("p99\nslowdown", |run| Some(run.p99_slowdown), show_number),
            text("needs", |candidate: &Candidate| candidate.needs.unwrap_or_default().to_owned()),
        ]
    }

    pub fn verified_columns() -> Vec<Column<'static, Verified>> {
        let show = |seconds: f64| {
            if seconds.is_finite() { show_seconds(seconds) } else { "overloaded".to_owned() }
        };
        vec![
            text("policy", |row: &Verified| row.policy.clone()),
            figure("predicted\nmean", move |row: &Verified| show(row.predicted[0])),
            figure("measured\nmean", move |row: &Verified| show(row.measured[0])),
            figure("predicted\np99", move |row: &Verified| show(row.predicted[1])),
            figure("measured\np99", move |row: &Verified| show(row.measured[1])),
        ]
    }

    pub fn caveats(&self) -> Vec<String> {
        let is_short = self
            .advice
            .candidates
            .iter()
            .filter_map(|candidate| candidate.run.as_ref())
            .find_map(|run| run.jobs_needed);
        let outcome = if self.advice.is_by_theory {
            "so the formulas chose among the fixed policies"
        } else {
            "so close results may swap places"
        };
        let short = is_short.map(|needed| format!("The simulations are short of the {needed:e} --jobs that this tail and load need, {outcome}."));
        let is_ideal = self.advice.quantum.is_none() || self.advice.is_by_theory;
        let slice = self.switcher.filter(|_| is_ideal).map(|switcher| {
            let switches = match switcher {
                Switcher::Kernel => "The kernel switches threads only every few ms",
                Switcher::Preemption => "A job is preempted only about once a millisecond",
            };
            format!(
                "N is for ideal sharing. {switches}, so jobs shorter than that gain less from it."
            )
        });
        let runs = self.advice.candidates.iter().filter_map(|candidate| candidate.run.as_ref());
        let stand_in = runs.filter_map(|run| run.stand_in_quantum).next().map(|quantum| {
            let quantum = show_seconds(quantum.as_secs_f64());
            format!("On several cores, ideal sharing is simulated with a quantum of {quantum}.")
        });
        let scope = (self.switcher == Some(Switcher::Preemption)).then(|| {
            "The figures are for the policy rr, with every job under the cap. Classes whose polls \
             are all short do not wait at the cap."
                .to_owned()
        });
        let gap = self.advice.fit.largest_gap;
        let fit = (gap > POOR_FIT && self.job_count().is_some() && self.workload.scv() > 1.0).then(|| {
            format!(
                "The Coxian fit is off by {gap:.2}, which is too poor to trust the best N and the means by \
                 formula. The simulations of policies use the real sizes."
            )
        });
        let caveats = [self.warning.clone(), fit, short, slice, stand_in, scope];
        caveats.into_iter().flatten().collect()
    }

    pub fn policies_heading(&self) -> &'static str {
        match self.plan {
            Some(_) => {
                "Policies, simulated on the real sizes as if jobs never waited and could give way at any instant"
            }
            None => "Policies, simulated on the real sizes",
        }
    }

    /// The advice in words, a sentence or two for each setting.
    pub fn steps(&self) -> Vec<String> {
        match &self.plan {
            Some(plan) => routes::steps(plan, self.recommendation()),
            None => vec![self.recommendation()],
        }
    }

    /// The reasons not to trust the table by route.
    pub fn doubts(&self) -> Vec<String> {
        self.unseen.iter().cloned().chain(self.plan.iter().flat_map(routes::doubts)).collect()
    }

    fn goal(&self) -> &'static str {
        if self.is_for_p99 { "p99" } else { "mean" }
    }

    /// How the best other policy did against the default.
    pub fn about_contest(&self) -> Option<String> {
        let Contest { policy, seeds, ratio, margin, unstable, default_unstable, .. } =
            self.advice.contest.as_ref()?;
        let outcome = match ratio.zip(*margin) {
            Some((ratio, margin)) => {
                format!("its {} was {ratio:.2} ± {margin:.2} times that of auto", self.goal())
            }
            None => format!("it was unstable on {unstable}, and auto on {default_unstable}"),
        };
        Some(format!("The best other policy is {policy}. On {seeds} more seeds, {outcome}."))
    }

    pub fn recommendation(&self) -> String {
        let policy = &self.advice.recommended().policy;
        let present = self.plan.as_ref().and_then(|plan| plan.present.policy.as_ref());
        let action =
            if self.advice.keeps_default() && present.is_none_or(|present| present == policy) {
                format!("keep the default, {policy}: nothing clearly beats it")
            } else if self.switcher == Some(Switcher::Preemption) {
                format!("set max_long_polls to {}", self.advice.caps.best)
            } else {
                format!("use {policy}")
            };
        format!("For the lowest {} response time, {action}.", self.goal())
    }

    pub fn builder_lines(&self) -> String {
        if let Some(plan) = &self.plan {
            return routes::builder_lines(plan);
        }
        let (cap, policy) = (self.advice.caps.best, &self.advice.recommended().policy);
        let settings = match self.switcher {
            Some(Switcher::Kernel) => {
                return format!("let threads = quantime::Threads::builder({cap}).build()?;");
            }
            Some(Switcher::Preemption) => format!(".preemptive()\n    .max_long_polls({cap})"),
            None => format!(".policy(quantime::policy::parse({policy:?})?)"),
        };
        let cores = match self.workload.cores() {
            1 => String::new(),
            cores => format!("\n    .cores({cores})"),
        };
        format!(
            "let executor = quantime::Executor::builder(){cores}\n    {settings}\n    .build()?;"
        )
    }

    pub fn to_text(&self) -> String {
        let advice = table::paragraphs([self.steps().join("\n"), self.builder_lines()]);
        let (lead, end) = match &self.plan {
            Some(plan) => {
                let table = table::render(&plan.routes, &routes::columns());
                let legend = routes::legend(plan, self.is_scaled).join("\n");
                let by_route = section(routes::HEADING, format!("{table}\n{legend}"));
                (table::paragraphs([by_route, self.doubts().join("\n"), advice]), String::new())
            }
            None => (String::new(), advice),
        };
        table::paragraphs([
            self.title.clone(),
            lead,
            section("Sizes", self.about_sizes().join("\n")),
            section("Speed", self.about_speed().join("\n")),
            section(self.caps_heading(), self.about_caps().join("\n")),
            section(
                self.policies_heading(),
                table::render(&self.advice.candidates, &self.candidate_columns()),
            ),
            section("On the executor", table::render(&self.verified, &Self::verified_columns())),
            self.caveats().join("\n"),
            self.about_contest().unwrap_or_default(),
            end,
        ])
    }
}
