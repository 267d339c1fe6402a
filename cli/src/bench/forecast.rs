//! What theory expects of a contender, if switches were free.

use std::time::Duration;

use quantime_model::{Discipline, Speed, Workload, predict};
use quantime_policies::Settings;

use super::contender::{Contender, OpaquePeer};

/// The mean response time of the policy as it runs, or failing that of its ideal with no quantum.
pub fn mean_response(contender: &Contender, workload: &Workload) -> Option<f64> {
    let (policy, quantum) = match contender {
        _ if workload.replayed_jobs().is_some() => return None,
        Contender::Quantime { policy, quantum, .. } => (policy.as_str(), *quantum),
        Contender::Tokio { yield_every: None, .. }
        | Contender::Opaque(OpaquePeer::Inline | OpaquePeer::Rayon) => ("fcfs", None),
        Contender::Tokio { .. } | Contender::Preemptive { .. } | Contender::Opaque(_) => {
            return None;
        }
    };
    let quantum: Duration = quantum.unwrap_or_else(|| Settings::default().quantum().into());
    let ideal = policy
        .split(':')
        .filter(|option| !option.trim().starts_with("quantum"))
        .collect::<Vec<_>>()
        .join(":");
    let forms = [policy.parse::<Discipline>().ok()?.with_quantum(quantum), ideal.parse().ok()?];
    forms
        .iter()
        .find_map(|form| predict(workload, form, &Speed::default()).ok())
        .map(|found| found.overall.response)
}
