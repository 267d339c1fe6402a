//! A latency target beside the limits that tokio services use, at twice capacity.

use std::time::Duration;

use clap::{Args, value_parser};
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use crate::client::Client;
use crate::costs::Costs;
use crate::host::{CoreTimes, Gaps};
use crate::http::{Answers, Request, Response};
use crate::open_loop::{Arrival, Outcome, drive};
use crate::server::Rig;
use crate::stats::{quantile, spread};
use crate::surge::{MIXES, ROUTES, Surge};
use crate::{Result, seconds};

/// Each is the value of `--way`, and further flags.
const CONTENDERS: &[&str] = &[
    "preemptive --latency-target 500ms",
    "spawn-blocking",
    "spawn-blocking --limit 2",
    "spawn-blocking --limit 8",
    "spawn-blocking --limit 32",
    "spawn-blocking --adaptive vegas",
    "spawn-blocking --adaptive gradient2",
    // AIMD backs off only once answers are late, so it is given a margin.
    "spawn-blocking --adaptive aimd --latency-target 100ms",
];
const TARGET: Duration = Duration::from_millis(500);
const HANG_UP_AFTER: Duration = TARGET.saturating_mul(2);
/// A 503 that takes longer counts as a request that was admitted and missed the target.
const AT_ONCE: Duration = Duration::from_millis(50);
/// No request should take longer in a calm spell.
const NORMAL: Duration = Duration::from_millis(100);
/// The seconds of work of each mix in one measure of capacity.
const PROBE: f64 = 0.1;
const POOL: usize = 256;

#[derive(Args)]
pub struct Settings {
    /// The length of the overload
    #[arg(long, default_value = "10", value_parser = seconds)]
    seconds: Duration,
    /// The length of the calm spell after it
    #[arg(long, default_value = "2.5", value_parser = seconds)]
    calm: Duration,
    /// How many seeds
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u64).range(1..=100))]
    rounds: u64,
    /// Run only this contender, as the table names it
    #[arg(long, value_name = "WAY")]
    only: Option<String>,
}

/// What became of one request.
struct Record {
    arrival: Arrival,
    took: Duration,
    end: End,
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    /// A 200, and the seconds of CPU time in its heavy call.
    Answered {
        cpu_time: f64,
    },
    Refused,
    HungUp,
}

impl Record {
    fn is_ping(&self) -> bool {
        self.arrival.request == Request::Ping
    }

    fn is_admitted(&self) -> bool {
        self.end != End::Refused || self.took > AT_ONCE
    }

    /// The CPU time of a request that was answered within the target.
    fn useful_time(&self) -> Option<f64> {
        let End::Answered { cpu_time } = self.end else { return None };
        (self.took <= TARGET).then_some(cpu_time)
    }

    fn ended_at(&self) -> Duration {
        self.arrival.at + self.took
    }
}

/// What one contender did under one seed.
struct Observed {
    records: Vec<Record>,
    /// The share of the core that the host took, in each half of the overload.
    steal: [f64; 2],
    peak_mib: f64,
    client_gaps: f64,
}

/// The figures of one run, as `print_table` explains them.
struct Run {
    goodput: [f64; 2],
    goodput_by_capacity: f64,
    on_time: f64,
    heavy_on_time: f64,
    pings_refused: f64,
    ping_p99: f64,
    recovery: f64,
    refused_after: f64,
    peak_mib: f64,
    load_factor: f64,
    steal: f64,
    client_gaps: f64,
}

pub fn run(rig: &Rig, settings: &Settings) -> Result<()> {
    let is_chosen = |way: &&str| settings.only.as_ref().is_none_or(|only| only == way);
    let contenders = Vec::from_iter(CONTENDERS.iter().copied().filter(is_chosen));
    if contenders.is_empty() {
        return Err(format!("--only must be one of {CONTENDERS:?}").into());
    }
    let surge = Surge { overload: settings.seconds, calm_after: settings.calm };
    let costs = Costs::measure(rig, &ROUTES)?;
    let mut answers = Answers::default();
    let mut runs = Vec::from_iter(contenders.iter().map(|_| Vec::new()));
    let mut before = cost_factors(rig, &costs)?;
    for seed in 0..settings.rounds {
        eprintln!("seed {} of {}", seed + 1, settings.rounds);
        let arrivals = surge.arrivals(&costs, seed);
        for turn in 0..contenders.len() {
            // The seed decides who goes first.
            let index = (3 * seed as usize + turn) % contenders.len();
            let way = contenders[index];
            let observed = observe(rig, way, surge, &arrivals, &mut answers)
                .map_err(|error| format!("{way}: {error}"))?;
            let after = cost_factors(rig, &costs)?;
            let factors = [0, 1].map(|mix| before[mix].midpoint(after[mix]));
            runs[index].push(summarise(&observed, surge, &costs, factors));
            before = after;
        }
    }
    println!("{costs} {surge} Clients hang up after {HANG_UP_AFTER:?}.");
    println!(
        "Each figure is the median of {} seeds, with the range in brackets.\n",
        settings.rounds
    );
    print_table(&contenders, &runs, surge);
    Ok(())
}

/// What each mix costs plain tokio now, as a multiple of `costs`. The host's speed drifts.
fn cost_factors(rig: &Rig, costs: &Costs) -> Result<[f64; 2]> {
    let server = rig.start("--way tokio-inline", Duration::ZERO)?;
    let mut client = Client::connect(server.address, 1)?;
    let mut factors = [0.0; 2];
    for (factor, mix) in factors.iter_mut().zip(MIXES) {
        let requests = mix.requests(costs, PROBE, &mut Pcg64Mcg::seed_from_u64(0));
        let start = server.cpu_time()?;
        requests.iter().try_for_each(|&request| client.call(request, 1))?;
        let expected: f64 = requests.iter().map(|&request| costs.of(request)).sum();
        *factor = (server.cpu_time()? - start).as_secs_f64() / expected;
    }
    Ok(factors)
}

/// The server ends with the run, whatever backlog it has left.
fn observe(
    rig: &Rig,
    way: &str,
    surge: Surge,
    arrivals: &[Arrival],
    answers: &mut Answers,
) -> Result<Observed> {
    let server = rig.start(&format!("--way {way}"), surge.length())?;
    let mut client = Client::connect(server.address, POOL)?;
    let marks = surge.marks();
    let mut times = Vec::new();
    let outcome = drive(&mut client, arrivals, Some(HANG_UP_AFTER), |now| {
        if marks.get(times.len()).is_some_and(|&mark| now >= mark) {
            times.push(CoreTimes::read(rig.server_core)?);
        }
        Ok(())
    })?;
    times.resize(marks.len(), CoreTimes::read(rig.server_core)?);
    Ok(Observed {
        records: checked_records(outcome, answers)?,
        steal: [0, 1].map(|half| times[half + 1].since(times[half]).steal),
        peak_mib: server.peak_resident_mib()?,
        client_gaps: client.gaps.share(),
    })
}

/// Fails on any reply but the right answer, or a 503 with `Retry-After`.
fn checked_records(outcome: Outcome, answers: &mut Answers) -> Result<Vec<Record>> {
    let hung_up = |arrival| Record { arrival, took: HANG_UP_AFTER, end: End::HungUp };
    let mut records = Vec::from_iter(outcome.hung_up.into_iter().map(hung_up));
    for reply in outcome.replies {
        let end = match &reply.response {
            Some(Response { status: 503, has_retry_after: true, .. }) => End::Refused,
            response => {
                answers.check(reply.request, response.as_ref())?;
                let cpu_time = match reply.request {
                    Request::Ping => Some(0.0),
                    Request::Heavy { .. } | Request::Synthetic { .. } => {
                        response.as_ref().and_then(|answer| answer.cpu_time)
                    }
                };
                End::Answered { cpu_time: cpu_time.ok_or("an answer has no Server-Timing")? }
            }
        };
        let arrival = Arrival { at: reply.due - outcome.start, request: reply.request };
        records.push(Record { arrival, took: reply.took, end });
    }
    Ok(records)
}

fn summarise(observed: &Observed, surge: Surge, costs: &Costs, factors: [f64; 2]) -> Run {
    let Observed { records, steal, .. } = observed;
    let marks @ [start, _, end] = surge.marks();
    let goodput = |half: usize, cost: &dyn Fn(&Record) -> Option<f64>| {
        let span = marks[half]..marks[half + 1];
        let ended = records.iter().filter(|record| span.contains(&record.ended_at()));
        let useful = ended.filter_map(cost).fold(0.0, |sum, cost| sum + cost);
        useful / ((span.end - span.start).as_secs_f64() * (1.0 - steal[half]))
    };
    let expected_time =
        |record: &Record| record.useful_time().map(|_| costs.of(record.arrival.request));
    let by_capacity = [0, 1].map(|half| factors[half] * goodput(half, &expected_time));

    let during = || records.iter().filter(|record| (start..end).contains(&record.arrival.at));
    let admitted = || during().filter(|record| record.is_admitted());
    let pings = || during().filter(|record| record.is_ping());
    let heavy_after = records.iter().filter(|record| record.arrival.at >= end && !record.is_ping());
    let is_on_time = |record: &Record| record.useful_time().is_some();
    let is_refused = |record: &Record| record.end == End::Refused;
    let ping_times = pings().filter(|ping| ping.is_admitted()).map(|ping| ping.took);
    let last_slow =
        records.iter().filter(|record| record.took > NORMAL).map(Record::ended_at).max();
    Run {
        goodput: [0, 1].map(|half| goodput(half, &Record::useful_time)),
        goodput_by_capacity: by_capacity[0].midpoint(by_capacity[1]),
        on_time: percent(admitted(), is_on_time),
        heavy_on_time: percent(admitted().filter(|record| !record.is_ping()), is_on_time),
        pings_refused: percent(pings(), is_refused),
        ping_p99: quantile(ping_times.map(|time| time.as_secs_f64() * 1e3), 0.99),
        recovery: last_slow.unwrap_or_default().saturating_sub(end).as_secs_f64(),
        refused_after: percent(heavy_after, is_refused),
        peak_mib: observed.peak_mib,
        load_factor: factors[0].midpoint(factors[1]),
        steal: 100.0 * steal[0].midpoint(steal[1]),
        client_gaps: 100.0 * observed.client_gaps,
    }
}

fn percent<'a>(records: impl Iterator<Item = &'a Record>, counts: fn(&Record) -> bool) -> f64 {
    let records = Vec::from_iter(records);
    100.0 * records.iter().filter(|record| counts(record)).count() as f64 / records.len() as f64
}

fn print_table(contenders: &[&str], runs: &[Vec<Run>], surge: Surge) {
    /// A heading, the number of decimals, and the figure.
    type Column = (&'static str, usize, fn(&Run) -> f64);
    let columns: [Column; 11] = [
        ("goodput, first mix", 2, |run| run.goodput[0]),
        ("goodput, second mix", 2, |run| run.goodput[1]),
        ("goodput by capacity", 2, |run| run.goodput_by_capacity),
        ("admitted on time, %", 1, |run| run.on_time),
        ("heavy on time, %", 1, |run| run.heavy_on_time),
        ("pings refused, %", 2, |run| run.pings_refused),
        ("ping p99, ms", 1, |run| run.ping_p99),
        ("recovery, s", 2, |run| run.recovery),
        ("heavy refused after, %", 1, |run| run.refused_after),
        ("peak RSS, MiB", 0, |run| run.peak_mib),
        ("client gaps, %", 0, |run| run.client_gaps),
    ];
    println!("| way | {} |", columns.map(|(heading, ..)| heading).join(" | "));
    println!("|---|{}", "--:|".repeat(columns.len()));
    for (way, runs) in contenders.iter().zip(runs) {
        let cells =
            columns.map(|(_, decimals, figure)| spread(runs.iter().map(figure), 0.0, decimals));
        println!("| `{way}` | {} |", cells.join(" | "));
    }
    let of_all = |figure: fn(&Run) -> f64| spread(runs.iter().flatten().map(figure), 0.0, 2);
    println!(
        "
- Goodput is the CPU time of the heavy calls that got a 200 within {TARGET:?}, over the length of that \
half of the overload, less what the host took. A call counts in the half in which it is answered. The \
server times each call on its thread's CPU clock, so the host's speed cancels out. Pings and HTTP count \
for nothing, but interrupts and cache misses within a call count as its work.
- Goodput by capacity covers both halves, and counts each such request at what it cost plain tokio just \
before and after the run. It credits no overhead, but a change in the host's speed during the run moves it.
- The shares on time and the pings are of the requests that arrived during the overload. A request is \
admitted unless it got a 503 within {AT_ONCE:?}. One whose client hung up counts as {HANG_UP_AFTER:?}.
- Recovery is the time from the overload's end until the last request that took over {NORMAL:?} has \
ended. A figure of {:?} or more means that the run ended first. The next column gives the heavy \
requests of that calm spell that got a 503.
- Client gaps are the time that the spinning client lost in pauses of {:?} or more. They are not cut \
from the times, so distrust a row that has many.

Every answer was right, and each 503 had Retry-After. Next to the runs, requests cost {} times what the \
loads assume. The host took {}% of the server's core.",
        surge.calm_after,
        Gaps::LEAST,
        of_all(|run| run.load_factor),
        of_all(|run| run.steal),
    );
}
