//! The table by route, the advice and the doubts about both, as the terminal and the report word them.

use std::time::Duration;

use super::plan::{MOST_REFUSED, Plan, Route};
use super::replay::{DEFAULT_POLICY, Figures};
use crate::table::{Column, figure, text};
use crate::units::{blank_or, show_number, show_percent, show_seconds};

pub const HEADING: &str = "Response times by route";
/// Each stands over a mean and a p99.
const GROUPS: [&str; 4] = ["measured", "predicted", "clients now", "with advice"];
/// With fewer jobs than this, a p99 is only the slowest of them.
pub const FEW_JOBS: usize = 100;
/// A prediction misses if its mean is off by more than this share, or its p99 by more than this factor.
pub const MEAN_WITHIN: f64 = 0.25;
const P99_WITHIN: f64 = 2.0;
/// A miss of fewer seconds than this is of costs that the simulator does not try to get right.
pub const NEGLIGIBLE: f64 = 100e-6;
/// HTTP and hand-overs seldom cost a request more seconds than this.
const MOST_OVERHEAD: f64 = 150e-6;
/// A warning names no more routes than this.
const MOST_NAMED: usize = 5;

pub fn columns() -> Vec<Column<'static, Route>> {
    let views: [fn(&Route) -> Option<Figures>; 4] = [
        |route| route.measured,
        |route| route.present,
        |route| route.present_for_clients,
        |route| route.advised,
    ];
    let columns = [
        text("route", |route: &Route| route.name.clone()),
        figure("jobs", |route: &Route| route.jobs.to_string()),
    ];
    let pairs = GROUPS.into_iter().zip(views).flat_map(|(group, view)| pair(group, view));
    columns.into_iter().chain(pairs).collect()
}

/// The columns for a mean and a p99.
pub fn pair<R: 'static>(group: &str, view: fn(&R) -> Option<Figures>) -> [Column<'static, R>; 2] {
    [
        figure(&format!("{group}\nmean"), move |route| {
            blank_or(view(route).map(|figures| figures.mean_response_s), show_seconds)
        }),
        figure(&format!("{group}\np99"), move |route| {
            blank_or(view(route).map(|figures| figures.p99_response_s), show_seconds)
        }),
    ]
}

/// `is_scaled` says that flags have changed the load or the sizes.
pub fn legend(plan: &Plan, is_scaled: bool) -> Vec<String> {
    let present = &plan.present;
    let target = present.latency_target_s.map_or("no latency target".to_owned(), |target| {
        format!("a latency target of {}", show_seconds(target))
    });
    let mut lines = vec![
        format!(
            "The service ran {} on {}, {} preemption and with {target}.",
            present.policy.as_deref().unwrap_or("an unnamed policy"),
            cores(present.cores),
            if present.is_preemptive { "with" } else { "without" }
        ),
        "\"Measured\" and \"predicted\" are for those settings, from a job's spawn to its end.".to_owned(),
        "\"Clients now\" and \"with advice\" are predictions that add the waits in the socket, which a recording cannot measure.".to_owned(),
    ];
    if is_scaled {
        lines.push("Only those two follow --load and --scale-mean.".to_owned());
    }
    if plan.speed < 0.99 {
        let share = show_percent(plan.speed);
        lines.push(format!(
            "Jobs that had a core to themselves got {share} of it, so all are taken to."
        ));
    }
    lines.extend(plan.overhead_s.map(|overhead| {
        format!(
            "Each request is taken to cost the core {} outside its job.",
            show_seconds(overhead)
        )
    }));
    lines
}

pub fn cores(count: usize) -> String {
    format!("{count} core{}", if count == 1 { "" } else { "s" })
}

/// Whether the prediction for the present settings misses what was measured.
fn is_missed(route: &Route) -> bool {
    let Some(measured) = route.measured else { return false };
    let Some(predicted) = route.present else { return true };
    let misses = |figure: fn(Figures) -> f64, low: f64, high: f64| {
        let (predicted, measured) = (figure(predicted), figure(measured));
        (predicted - measured).abs() > NEGLIGIBLE && !(low..=high).contains(&(predicted / measured))
    };
    misses(|figures| figures.mean_response_s, 1.0 - MEAN_WITHIN, 1.0 + MEAN_WITHIN)
        || misses(|figures| figures.p99_response_s, 1.0 / P99_WITHIN, P99_WITHIN)
}

pub fn is_trusted(route: &Route) -> bool {
    route.jobs >= FEW_JOBS && !is_missed(route)
}

/// The routes that `are_meant`, if there are any.
fn names(plan: &Plan, are_meant: impl Fn(&Route) -> bool) -> Option<String> {
    let meant = plan.routes.iter().filter(|route| are_meant(route));
    list(meant.map(|route| route.name.as_str()).collect())
}

pub fn list(names: Vec<&str>) -> Option<String> {
    match names.len() {
        0 => None,
        1..=MOST_NAMED => Some(names.join(", ")),
        count => {
            Some(format!("{} and {} more", names[..MOST_NAMED].join(", "), count - MOST_NAMED))
        }
    }
}

pub fn too_few_jobs(names: String) -> String {
    format!(
        "There are too few jobs to trust the figures for {names}: record until each route has {FEW_JOBS}."
    )
}

pub fn doubts(plan: &Plan) -> Vec<String> {
    let doubts = [
        names(plan, is_missed).map(|names| {
            format!(
                "Do not trust the predictions for {names}: the one for the present settings misses the measured mean by \
                 over 25%, or the p99 by over a factor of 2. Other work on the core, a lock, or a limit on jobs can cause that."
            )
        }),
        names(plan, |route| route.jobs < FEW_JOBS).map(too_few_jobs),
        plan.overhead_s.filter(|&overhead| overhead > MOST_OVERHEAD).map(|_| {
            "Much of the core's time went to something other than jobs, such as another process. The \
             predictions spread that time evenly over the requests, so they may be far off."
                .to_owned()
        }),
        plan.present.policy.is_none().then(|| {
            format!("The recording does not name its policy, so {DEFAULT_POLICY} is assumed. --recorded-policy gives the right one.")
        }),
        plan.present.latency_target_s.map(|_| {
            "Requests that the latency target refused are not in the recording, so the real load may be higher.".to_owned()
        }),
        (plan.refused > MOST_REFUSED).then(|| {
            format!("With the advice, the latency target still refuses {} of the jobs, which the figures leave out.", show_percent(plan.refused))
        }),
        (plan.gain > 1.0 + MEAN_WITHIN / 2.0).then(|| {
            "On these very jobs the advice does worse than the present settings, so try it before you adopt it.".to_owned()
        }),
    ];
    doubts.into_iter().flatten().collect()
}

/// The advice on each setting. `policy` is that on the policy.
pub fn steps(plan: &Plan, policy: String) -> Vec<String> {
    let Plan { present, advised, .. } = plan;
    let longest = show_seconds(plan.longest_poll_s);
    let preemption = match (present.is_preemptive, advised.is_preemptive) {
        (true, _) => format!("Keep preemption on. The longest poll took {longest}."),
        (false, true) => {
            format!("Turn preemption on: polls of up to {longest} hold up every other request.")
        }
        (false, false) => format!(
            "Leave preemption off, since it would gain little. The longest poll took {longest}."
        ),
    };
    let load_on = |cores: usize| show_percent(plan.load / cores as f64);
    let cores = if advised.cores == present.cores {
        format!(
            "Keep {}, which jobs use {} of the time.",
            cores(present.cores),
            load_on(present.cores)
        )
    } else {
        format!(
            "Use {}: the load of each goes from {} to {}.",
            cores(advised.cores),
            load_on(present.cores),
            load_on(advised.cores)
        )
    };
    let target = advised.latency_target_s.map(|target| match present.latency_target_s {
        Some(_) => format!("Keep the latency target of {}.", show_seconds(target)),
        None => format!(
            "Set a latency target of {}. This traffic meets it, and it bounds the queue in an overload.",
            show_seconds(target)
        ),
    });
    let outcome = (plan.gain > 0.0 && plan.gain < 0.9).then(|| {
        format!(
            "Over all routes, that is predicted to be {} times as fast for clients.",
            show_number(1.0 / plan.gain)
        )
    });
    [preemption, cores, policy].into_iter().chain(target).chain(outcome).collect()
}

/// The advised settings, with a comment on each line that changes.
pub fn builder_lines(plan: &Plan) -> String {
    let Plan { present, advised, .. } = plan;
    let policy = advised.policy.as_deref().unwrap_or(DEFAULT_POLICY);
    let duration = |seconds: f64| match Duration::from_secs_f64(seconds).as_nanos() {
        nanos if nanos % 1_000_000 == 0 => {
            format!("std::time::Duration::from_millis({})", nanos / 1_000_000)
        }
        nanos => format!("std::time::Duration::from_nanos({nanos})"),
    };
    let is_new_policy = policy != present.policy.as_deref().unwrap_or(DEFAULT_POLICY);
    let lines = [
        (advised.is_preemptive.then(|| ".preemptive()".to_owned()), !present.is_preemptive),
        (
            (advised.cores > 1 || present.cores > 1).then(|| format!(".cores({})", advised.cores)),
            advised.cores != present.cores,
        ),
        (
            (policy != DEFAULT_POLICY || is_new_policy)
                .then(|| format!(".policy(quantime::policy::parse({policy:?})?)")),
            is_new_policy,
        ),
        (advised.quantum_s.map(|quantum| format!(".quantum({})", duration(quantum))), false),
        (
            advised.latency_target_s.map(|target| format!(".latency_target({})", duration(target))),
            present.latency_target_s.is_none(),
        ),
    ];
    let lines = lines.into_iter().filter_map(|(line, is_new)| {
        Some(format!("\n    {}{}", line?, if is_new { " // new" } else { "" }))
    });
    format!(
        "let executor = quantime::Executor::builder(){}\n    .build()?;",
        String::from_iter(lines)
    )
}
