//! Look-ups among large queries, which arrive on time whatever became of those before them.

use std::thread;
use std::time::{Duration, Instant};

use crate::Result;
use crate::contender::{Contender, Engine};
use crate::options::Options;
use crate::stats::{millis, quantile, spread};
use crate::tpch::Tables;
use crate::workload::{Arrival, Kind, LOAD, Workload, process_cpu_time};

const MEASURES: [&str; 5] =
    ["p99 of look-ups, ms", "mean of all, ms", "p99 of all, ms", "p99 slowdown", "CPU time, s"];

/// The figures of one run, in the order of [`MEASURES`].
type Score = [f64; MEASURES.len()];

pub fn run(tables: &Tables, cores: usize, options: &Options) -> Result<()> {
    let workload = Workload::calibrate(tables, cores)?;
    let sizes = workload.sizes.iter().map(|(kind, size)| format!("{kind} {:.1}", millis(*size)));
    println!("\n## Load {LOAD} on {cores} core{}\n", if cores == 1 { "" } else { "s" });
    println!("CPU time alone on tokio, ms: {}.", Vec::from_iter(sizes).join(", "));
    println!("{:.0} queries a second, for {:?} in each run.", workload.rate, options.length);

    let mut contenders = vec![Contender::Tokio, Contender::TokioYielding, Contender::Quantime];
    contenders.extend(&options.more_contenders);
    let mut scores = vec![Vec::new(); contenders.len()];
    let warm_up = options.length / 5;
    for seed in 1..=options.seeds {
        let arrivals = workload.arrivals(seed, warm_up + options.length);
        // A different contender goes first each time.
        for index in (0..contenders.len()).map(|turn| (turn + seed as usize) % contenders.len()) {
            let score = drive(&contenders[index].start(tables, cores)?, &arrivals, warm_up)?;
            eprintln!("seed {seed}, {}: {score:.1?}", contenders[index].name());
            scores[index].push(score);
        }
    }
    report(&contenders, &scores);
    Ok(())
}

/// Sends each query at its time, and scores those that arrive after the warm-up.
fn drive(engine: &Engine, arrivals: &[Arrival], warm_up: Duration) -> Result<Score> {
    let cpu_before = process_cpu_time()?;
    let start = Instant::now();
    let replies = Vec::from_iter(arrivals.iter().map(|arrival| {
        let due = start + arrival.at;
        thread::sleep(due.saturating_duration_since(Instant::now()));
        engine.send(&arrival.kind.to_string(), arrival.sql.clone(), due)
    }));
    let mut responses = Vec::new();
    for (arrival, reply) in arrivals.iter().zip(replies) {
        let response = millis(reply.wait()?);
        if arrival.at >= warm_up {
            responses.push((arrival, response));
        }
    }
    let all = || responses.iter().map(|(_, response)| *response);
    let look_ups = responses.iter().filter(|(arrival, _)| arrival.kind == Kind::LookUp);
    let slowdowns = responses.iter().map(|(arrival, response)| response / millis(arrival.size));
    Ok([
        quantile(look_ups.map(|(_, response)| *response), 0.99),
        all().sum::<f64>() / responses.len() as f64,
        quantile(all(), 0.99),
        quantile(slowdowns, 0.99),
        (process_cpu_time()? - cpu_before).as_secs_f64(),
    ])
}

/// `scores` has a row for each contender and a column for each seed. The two peers come first.
fn report(contenders: &[Contender], scores: &[Vec<Score>]) {
    println!("Each cell is the median over the seeds ({}), and their range.", scores[0].len());
    println!(
        "A ratio is taken within a seed. The better peer has the lower median in that column."
    );
    println!("\n| | {} |\n|---|{}", MEASURES.join(" | "), "---|".repeat(MEASURES.len()));
    let column = |row: usize, measure: usize| scores[row].iter().map(move |score| score[measure]);
    for (row, contender) in contenders.iter().enumerate() {
        print_row(contender.name(), |measure| spread(column(row, measure), 1));
    }
    let ratios = |row, peer, measure| {
        spread(column(row, measure).zip(column(peer, measure)).map(|(ours, peer)| ours / peer), 3)
    };
    let better_peer = |measure| {
        usize::from(quantile(column(1, measure), 0.5) < quantile(column(0, measure), 0.5))
    };
    for (row, contender) in contenders.iter().enumerate().skip(2) {
        for (peer, other) in contenders[..2].iter().enumerate() {
            let label = format!("{} / {}", contender.name(), other.name());
            print_row(&label, |measure| ratios(row, peer, measure));
        }
        let label = format!("{} / the better peer", contender.name());
        print_row(&label, |measure| ratios(row, better_peer(measure), measure));
    }
}

fn print_row(label: &str, cell: impl Fn(usize) -> String) {
    println!("| {label} | {} |", Vec::from_iter((0..MEASURES.len()).map(cell)).join(" | "));
}
