//! What a large query loses when it has two cores to itself.

use std::time::Instant;

use crate::Result;
use crate::contender::{Contender, Engine};
use crate::stats::{millis, quantile, spread};
use crate::tpch::{self, Tables};

const CORES: usize = 2;
/// A scan with few groups, a join of six tables, a large grouping, and three joins with `lineitem`.
const QUERIES: [usize; 4] = [1, 9, 18, 21];
const WARM_UP_RUNS: u32 = 2;

pub fn run(tables: &Tables, repeats: u32) -> Result<()> {
    let engines =
        [Contender::Tokio.start(tables, CORES)?, Contender::Quantime.start(tables, CORES)?];
    println!("\n## A large query alone on {CORES} cores\n");
    println!("Each time is the median of {repeats} runs, and their range.\n");
    println!("| query | tokio, ms | quantime, ms | ratio of the medians |\n|---|---|---|---|");
    for number in QUERIES {
        time_in_turn(&engines, number, WARM_UP_RUNS)?;
        let [tokio, quantime] = time_in_turn(&engines, number, repeats)?;
        let ratio = quantile(quantime.clone(), 0.5) / quantile(tokio.clone(), 0.5);
        println!("| Q{number} | {} | {} | {ratio:.3} |", spread(tokio, 1), spread(quantime, 1));
    }
    Ok(())
}

/// The times of a query on each engine, in milliseconds. They take turns to go first.
fn time_in_turn(engines: &[Engine; 2], number: usize, repeats: u32) -> Result<[Vec<f64>; 2]> {
    let mut times = [Vec::new(), Vec::new()];
    for repeat in 0..repeats {
        for index in if repeat % 2 == 0 { [0, 1] } else { [1, 0] } {
            let reply = engines[index].send("large", tpch::query(number), Instant::now());
            times[index].push(millis(reply.wait()?));
        }
    }
    Ok(times)
}
