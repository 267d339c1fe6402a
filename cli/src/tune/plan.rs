//! The settings to advise for a recorded service, and what each route can expect of them.

use quantime_model::{ModelError, Workload};

use super::replay::{Figures, Replay, View};
use crate::trace::Setup;
use crate::workload::Recording;

/// Above this load on each core, more cores are advised.
const HIGH_LOAD: f64 = 0.8;
/// They are enough to bring the load down to this.
const EASY_LOAD: f64 = 0.7;
/// Preemption is advised if it lowers the goal's figure to this share, or less.
const WORTH_PREEMPTING: f64 = 0.9;
/// A latency target suits the traffic if it refuses no more than this share of it.
pub const MOST_REFUSED: f64 = 0.001;
/// How many ever longer latency targets are tried.
const TARGETS: usize = 4;

pub struct Route {
    pub name: String,
    /// How many of its jobs finished in the recording.
    pub jobs: usize,
    /// These two are in the executor's view, at the recorded load. The rest are in the client's.
    pub measured: Option<Figures>,
    pub present: Option<Figures>,
    pub present_for_clients: Option<Figures>,
    /// With the present settings, but preemption turned on if it was off, or off if it was on.
    pub other_preemption: Option<Figures>,
    pub advised: Option<Figures>,
}

pub struct Plan {
    pub present: Setup,
    pub advised: Setup,
    pub routes: Vec<Route>,
    /// The load of all the cores together.
    pub load: f64,
    pub longest_poll_s: f64,
    /// The core's time that each request now takes outside its job, if the core serves the sockets.
    pub overhead_s: Option<f64>,
    /// The share of a core that jobs get.
    pub speed: f64,
    /// The goal's figure for clients, over all routes, with the advice and as a share of the present one.
    pub gain: f64,
    /// The share of the jobs that the advised latency target refuses.
    pub refused: f64,
}

/// The cores that `workload` should have.
pub fn cores_for(workload: &Workload) -> usize {
    if workload.load() <= HIGH_LOAD {
        return workload.cores();
    }
    let cores = (workload.load() * workload.cores() as f64 / EASY_LOAD).ceil();
    (cores as usize).min(Workload::MOST_CORES)
}

/// 1, 2 and 5 times the powers of ten, from `least` seconds up, but none under 10 ms.
fn round_times(least: f64) -> impl Iterator<Item = f64> {
    let millis = (1..12).flat_map(|power| [1, 2, 5].map(|step| step * 10_u64.pow(power)));
    millis.map(|millis| millis as f64 / 1e3).skip_while(move |&time| time < least)
}

impl Plan {
    /// `traffic` is the replay that clients make. The advice has this `policy` and these `cores`.
    pub fn new(
        recording: Recording,
        traffic: &Workload,
        policy: &str,
        cores: usize,
        is_for_p99: bool,
    ) -> Result<Self, ModelError> {
        let Recording { setup: present, overhead, unscaled, responses, .. } = recording;
        let for_clients = |setup: &Setup| Replay::run(traffic, setup, overhead, View::Client);
        let goal = |replay: &Replay| {
            let figure =
                |all: Figures| if is_for_p99 { all.p99_response_s } else { all.mean_response_s };
            replay.overall.map_or(f64::INFINITY, figure)
        };

        let policy = Some(policy.to_owned());
        let mut advised = Setup { policy, cores, latency_target_s: None, ..present.clone() };
        let mut best = for_clients(&advised)?;
        if !advised.is_preemptive {
            let preempted = for_clients(&Setup { is_preemptive: true, ..advised.clone() })?;
            if goal(&preempted) <= WORTH_PREEMPTING * goal(&best) {
                advised.is_preemptive = true;
                best = preempted;
            }
        }
        // A target that the service has is a promise to its clients, so it stays.
        let targets = match present.latency_target_s {
            Some(target) => vec![target],
            None => round_times(best.longest_s).take(TARGETS).collect(),
        };
        for target in targets {
            let setup = Setup { latency_target_s: Some(target), ..advised.clone() };
            let replay = for_clients(&setup)?;
            if replay.refused <= MOST_REFUSED || present.latency_target_s.is_some() {
                advised = setup;
                best = replay;
                break;
            }
        }

        let in_executor = Replay::run(&unscaled, &present, overhead, View::Executor)?;
        let now = for_clients(&present)?;
        let other =
            for_clients(&Setup { is_preemptive: !present.is_preemptive, ..present.clone() })?;
        let route = |(index, responses): (usize, Vec<f64>)| Route {
            name: traffic.classes()[index].name.clone(),
            jobs: responses.len(),
            measured: Figures::of(responses),
            present: in_executor.routes[index],
            present_for_clients: now.routes[index],
            other_preemption: other.routes[index],
            advised: best.routes[index],
        };
        Ok(Self {
            routes: responses.into_iter().enumerate().map(route).collect(),
            load: traffic.load() * traffic.cores() as f64,
            longest_poll_s: traffic.arrivals(0).map(|job| job.longest_poll).fold(0.0, f64::max),
            overhead_s: present.serves_io.then(|| overhead.seconds(&present)),
            speed: overhead.speed,
            gain: goal(&best) / goal(&now),
            refused: best.refused,
            present,
            advised,
        })
    }
}
