//! Every case with its contenders interleaved, as ratios to the peer.
//!
//! criterion runs one contender after another, so a machine that changes speed
//! skews their ratio. Here each ratio is taken within a round.

use quantime_benches::Case;

/// The lower quartile, the median and the upper quartile.
fn quartiles(samples: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut samples: Vec<f64> = samples.collect();
    samples.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| samples[samples.len() * quarter / 4])
}

/// Nanoseconds per operation for each entry. The round decides who goes first.
fn run_round(case: &Case, round: usize) -> Vec<f64> {
    let mut costs = vec![0.0; case.entries.len()];
    for offset in 0..costs.len() {
        let index = (round + offset) % costs.len();
        let time = (case.entries[index].run)(case.operations);
        costs[index] = time.as_secs_f64() * 1e9 / case.operations as f64;
    }
    costs
}

fn main() {
    let filters: Vec<String> =
        std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    for case in quantime_benches::cases() {
        if !filters.is_empty() && !filters.iter().any(|filter| case.name.contains(filter)) {
            continue;
        }
        let count = if case.is_slow { 9 } else { 61 };
        let rounds: Vec<Vec<f64>> = (0..count).map(|round| run_round(&case, round)).collect();
        println!("\n{:<18}{:>12}{:>8}  quartiles", case.name, "ns", "ratio");
        for (index, entry) in case.entries.iter().enumerate() {
            let [_, cost, _] = quartiles(rounds.iter().map(|costs| costs[index]));
            let [low, ratio, high] = quartiles(rounds.iter().map(|costs| costs[index] / costs[0]));
            println!("  {:<16}{cost:>12.1}{ratio:>8.2}  {low:.2} to {high:.2}", entry.name);
        }
    }
}
