//! Response times of quantime and of the ways in which services move CPU work off tokio.

use crate::Result;
use crate::contender::{Measures, Run, Settings, name};
use crate::latency::take_turns;
use crate::mix::Mix;
use crate::server::Rig;
use crate::stats::{median, spread};

pub fn run(rig: &Rig, settings: &Settings) -> Result<()> {
    println!(
        "Medians of {} seeds of {:?}, with the range in brackets. Times are in ms.\n\
         A ratio divides two of the medians above it.\n",
        settings.seeds, settings.seconds
    );
    println!(
        "| workload | contender | cheap p99 | heavy p99 | p99 slowdown | mean | real load | steal, % |"
    );
    println!("|---|---|{}", "--:|".repeat(6));
    for workload in settings.workloads() {
        let round = |seed: u64| {
            // A shared host changes speed, which would shift the load of the later seeds.
            let mix = Mix::new(rig, workload)?;
            take_turns(&settings.contenders(), seed, |&contender| {
                contender.run(rig, settings, &mix, workload.load(), seed).map_err(|error| {
                    format!("{} on {}: {error}", name(contender), name(workload)).into()
                })
            })
        };
        let rounds: Vec<Vec<Run>> = (0..settings.seeds).map(round).collect::<Result<_>>()?;
        print_rows(&name(workload), &rounds);
    }
    Ok(())
}

/// Each round has the same contenders in the same order.
fn print_rows(workload: &str, rounds: &[Vec<Run>]) {
    let (mut ours, mut peers) = (Vec::new(), Vec::<Measures>::new());
    for (index, &Run { contender, .. }) in rounds[0].iter().enumerate() {
        let runs = || rounds.iter().map(|round| &round[index]);
        // A seed of `rare` may have no heavy request.
        let column = |at: usize| runs().map(move |run| run.measures[at]).filter(|it| !it.is_nan());
        println!(
            "| {workload} | `{}` | {} | {} | {} |",
            name(contender),
            [0, 1, 2, 3].map(|at| spread(column(at), 0.0, 2)).join(" | "),
            spread(runs().map(|run| run.load), 0.0, 2),
            spread(runs().map(|run| 100.0 * run.steal), 0.0, 1),
        );
        let medians = [0, 1, 2, 3].map(|at| median(column(at)));
        if contender.is_peer() { peers.push(medians) } else { ours.push((contender, medians)) }
    }
    let best_mean = peers.iter().copied().min_by(|[.., one], [.., other]| one.total_cmp(other));
    let best =
        peers.into_iter().reduce(|best, next| std::array::from_fn(|at| best[at].min(next[at])));
    for (contender, medians) in ours {
        for (label, peer) in [("the peer with the best mean", best_mean), ("the best peer", best)] {
            let Some(peer) = peer else { continue };
            let ratios = [0, 1, 2, 3].map(|at| format!("{:.2}", medians[at] / peer[at]));
            println!(
                "| {workload} | `{}` / {label} | {} | | |",
                name(contender),
                ratios.join(" | ")
            );
        }
    }
}
