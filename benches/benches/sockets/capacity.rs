//! The highest load that each contender holds within a bound on the p99 slowdown.

use crate::Result;
use crate::contender::{Contender, Settings, name};
use crate::mix::Mix;
use crate::server::Rig;

const MOST_SLOWDOWN: f64 = 10.0;
/// The loads that are tried are its multiples below 1.
const STEP: f64 = 1.0 / 16.0;

/// A bisection among the multiples of `STEP`.
struct Search {
    contender: Contender,
    holds: u32,
    fails: u32,
}

pub fn run(rig: &Rig, settings: &Settings) -> Result<()> {
    println!(
        "The highest load, in steps of {STEP}, at which most of {} seeds of {:?} have a p99 slowdown of at most \
         {MOST_SLOWDOWN}.\n",
        settings.seeds, settings.seconds
    );
    let contenders = settings.contenders();
    let names = String::from_iter(contenders.iter().map(|&it| format!(" `{}` |", name(it))));
    println!("| workload |{names}\n|---|{}", "--:|".repeat(contenders.len()));
    for workload in settings.workloads() {
        let new =
            |&contender: &Contender| Search { contender, holds: 0, fails: (1.0 / STEP) as u32 };
        let mut searches = Vec::from_iter(contenders.iter().map(new));
        // The contenders take each step in turn, so that a slow spell of the host is shared.
        while searches.iter().any(|search| search.fails > search.holds + 1) {
            let mix = Mix::new(rig, workload)?;
            for search in &mut searches {
                let steps = search.holds.midpoint(search.fails);
                match holds(rig, settings, &mix, search.contender, STEP * f64::from(steps))? {
                    true => search.holds = steps,
                    false => search.fails = steps,
                }
            }
        }
        let cell = |search: &Search| format!(" {:.2} |", STEP * f64::from(search.holds));
        println!("| {} |{}", name(workload), String::from_iter(searches.iter().map(cell)));
    }
    Ok(())
}

/// It stops once the remaining seeds could not change the majority.
fn holds(
    rig: &Rig,
    settings: &Settings,
    mix: &Mix,
    contender: Contender,
    load: f64,
) -> Result<bool> {
    let (mut held, mut missed) = (0, 0);
    while 2 * held <= settings.seeds && 2 * missed < settings.seeds {
        let run = contender.run(rig, settings, mix, load, held + missed)?;
        let [_, _, slowdown, _] = run.measures;
        eprintln!(
            "{} at {load:.2}: p99 slowdown {slowdown:.1}, real load {:.2}",
            name(contender),
            run.load
        );
        if slowdown <= MOST_SLOWDOWN { held += 1 } else { missed += 1 }
    }
    Ok(held > missed)
}
