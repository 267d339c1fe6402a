//! The findings as JSON.

use quantime_model::{Candidate, Contest};
use serde_json::{Value, json};

use super::findings::Findings;
use super::plan::{Plan, Route};
use super::routes;
use super::verdict::Verdict;
use super::verify::Verified;
use crate::trace::Setup;

fn candidate(candidate: &Candidate) -> Value {
    let run = candidate.run.as_ref().map(|run| run.overall);
    json!({
        "policy": candidate.policy,
        "status": if run.is_some() { "ok" } else { "unstable" },
        "needs": candidate.needs,
        "mean_response_s": run.map(|run| run.means.response),
        "mean_response_margin_s": run.map(|run| run.response_margin),
        "p99_response_s": run.map(|run| run.p99_response),
        "p99_slowdown": run.map(|run| run.p99_slowdown),
        "predicted_response_s": candidate.predicted,
    })
}

fn contest(contest: &Contest) -> Value {
    json!({
        "policy": contest.policy,
        "seeds": contest.seeds,
        "ratio": contest.ratio,
        "ratio_margin": contest.margin,
        "unstable": contest.unstable,
        "default_unstable": contest.default_unstable,
    })
}

fn verified(row: &Verified) -> Value {
    json!({
        "policy": row.policy,
        "predicted_mean_s": row.predicted[0],
        "measured_mean_s": row.measured[0],
        "predicted_p99_s": row.predicted[1],
        "measured_p99_s": row.measured[1],
    })
}

fn setup(setup: &Setup) -> Value {
    json!({
        "policy": setup.policy,
        "cores": setup.cores,
        "preemptive": setup.is_preemptive,
        "latency_target_s": setup.latency_target_s,
    })
}

fn route(route: &Route) -> Value {
    json!({
        "name": route.name,
        "jobs": route.jobs,
        "trusted": routes::is_trusted(route),
        "measured": route.measured,
        "present": route.present,
        "present_for_clients": route.present_for_clients,
        "other_preemption": route.other_preemption,
        "advised": route.advised,
    })
}

fn recording(plan: &Plan) -> Value {
    json!({
        "routes": Value::from_iter(plan.routes.iter().map(route)),
        "present": setup(&plan.present),
        "advised": setup(&plan.advised),
        "longest_poll_s": plan.longest_poll_s,
        "speed": plan.speed,
        "overhead_s": plan.overhead_s,
        "code": routes::builder_lines(plan),
    })
}

pub fn render_verdict(verdict: &Verdict) -> String {
    let report = json!({
        "verdict": verdict.outcome(),
        "advice": verdict.summary().join(" "),
        "overall": verdict.overall,
        "routes": verdict.routes,
        "cores": verdict.cores,
        "cpu_time": verdict.cpu_time,
        "warnings": Vec::from_iter(verdict.unseen().into_iter().chain(verdict.doubts())),
    });
    format!("{report:#}")
}

pub fn render(findings: &Findings) -> String {
    let Findings { workload, advice, .. } = findings;
    let [p50, p99, p999] = [0.5, 0.01, 0.001].map(|share| workload.size_exceeded_by(share));
    let report = json!({
        "workload": {
            "jobs": findings.job_count(),
            "mean_s": workload.mean_size(),
            "scv": workload.scv(),
            "load": workload.load(),
            "p50_s": p50,
            "p99_s": p99,
            "p999_s": p999,
        },
        "cores": workload.cores(),
        "fit": { "sizes": advice.fit.text, "moments": advice.fit.moments, "largest_gap": advice.fit.largest_gap },
        "quantum_s": advice.quantum.map(|quantum| quantum.as_secs_f64()),
        "best_n": advice.caps.best,
        "near_best_n": [advice.caps.near_best.start(), advice.caps.near_best.end()],
        "first_unstable_n": advice.caps.first_unstable,
        "least_n_near_ps": advice.least_cap_near_sharing,
        "caps": Value::from_iter(advice.caps.means.iter().map(|(cap, mean)| json!({ "n": cap, "mean_response_s": mean }))),
        "best_n_by_load": Value::from_iter(advice.best_cap_by_load.iter().map(|(load, cap)| json!({ "load": load, "best_n": cap }))),
        "results": Value::from_iter(advice.candidates.iter().map(candidate)),
        "verified": Value::from_iter(findings.verified.iter().map(verified)),
        "warnings": ([findings.doubts(), findings.caveats()].concat()),
        "recording": findings.plan.as_ref().map(recording),
        "recommended": advice.recommended().policy,
        "keep_default": advice.keeps_default(),
        "advice": findings.recommendation(),
        "against_default": advice.contest.as_ref().map(contest),
    });
    format!("{report:#}")
}
