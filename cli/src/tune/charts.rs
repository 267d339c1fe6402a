//! The charts of the report.

use quantime_model::{Candidate, Chart, Workload};

use super::findings::Findings;
use crate::units::time_unit;

/// The shares of larger jobs at which the tail is drawn, down to one in 10,000.
fn tail_shares() -> impl Iterator<Item = f64> {
    [0.99, 0.95, 0.9, 0.8]
        .into_iter()
        .chain((1..=24).map(|step| 10_f64.powf(-f64::from(step) / 6.0)))
}

pub fn sizes(findings: &Findings) -> Chart {
    let (unit, scale) = time_unit(findings.workload.mean_size());
    let tail = |workload: &Workload| {
        Vec::from_iter(tail_shares().map(|share| (workload.size_exceeded_by(share) * scale, share)))
    };
    let fitted = Workload::new(findings.advice.fit.sizes.clone(), findings.workload.load());
    let chart =
        Chart::new("Sizes and their fit", format!("size, {unit}"), "share of jobs that are larger");
    chart
        .logarithmic_y()
        .logarithmic_x()
        .line("workload", tail(&findings.workload))
        .line("Coxian fit", fitted.iter().flat_map(tail))
}

pub fn speed(findings: &Findings) -> Chart {
    let points = Vec::from_iter(findings.measured.iter().flat_map(|curve| &curve.points));
    let last = points.last().map_or(32, |point| point.n);
    let used = (1..=last).map(|jobs| (jobs as f64, findings.advice.speed.at(jobs)));
    let chart = Chart::new("Useful speed while n jobs share the core", "n", "s(n)")
        .line(if points.is_empty() { "as given" } else { "fit" }, used);
    if points.is_empty() {
        chart
    } else {
        chart.line("measured", points.iter().map(|point| (point.n as f64, point.s)))
    }
}

pub fn caps(findings: &Findings) -> Chart {
    let (caps, (unit, scale)) = (&findings.advice.caps, time_unit(findings.workload.mean_size()));
    // Near instability the curve soars, which would flatten the part that matters.
    let shown = |means: &[(usize, f64)]| {
        Vec::from_iter(
            means
                .iter()
                .filter(|point| point.1 <= 3.0 * caps.means[0].1)
                .map(|&(cap, mean)| (cap as f64, mean * scale)),
        )
    };
    let chart = Chart::new(
        "Mean response time of ps-fcfs:N",
        "cap N",
        format!("mean response time, {unit}"),
    );
    let by_formula = &findings.advice.means_by_formula;
    let chart =
        if by_formula.is_empty() { chart } else { chart.line("by formula", shown(by_formula)) };
    if caps.means == *by_formula { chart } else { chart.line("simulated", shown(&caps.means)) }
}

/// Of each policy, the form with the lowest mean.
pub fn slowdown(findings: &Findings) -> Chart {
    let (unit, scale) = time_unit(findings.workload.mean_size());
    let mut chart =
        Chart::new("Slowdown by size", format!("mean size in each band, {unit}"), "mean slowdown")
            .logarithmic_y()
            .logarithmic_x();
    let is_same_policy =
        |a: &Candidate, b: &Candidate| a.policy.split(':').next() == b.policy.split(':').next();
    for forms in findings.advice.candidates.chunk_by(is_same_policy) {
        let runs = forms.iter().filter_map(|form| Some((&form.policy, form.run.as_ref()?)));
        if let Some((policy, run)) =
            runs.min_by(|a, b| a.1.overall.means.response.total_cmp(&b.1.overall.means.response))
        {
            let bands = run.sizes.iter().map(|band| band.means);
            chart = chart.line(
                policy,
                bands.filter_map(|means| {
                    Some(((means.response - means.waiting) * scale, means.slowdown?))
                }),
            );
        }
    }
    chart
}
