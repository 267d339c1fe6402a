//! The highest load that each contender holds within a bound on the p99 slowdown.

use quantime_load::{Capacity, Search, Trial};

use crate::Result;
use crate::contender::{Settings, name};
use crate::mix::Mix;
use crate::server::Rig;

const MOST_SLOWDOWN: f64 = 10.0;
/// They take three steps.
const LOADS: [f64; 7] = [0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85];

pub fn run(rig: &Rig, settings: &Settings) -> Result<()> {
    println!(
        "The highest of {LOADS:?} at which the median of {} seeds of {:?} has a p99 slowdown of at most \
         {MOST_SLOWDOWN}.\n",
        settings.seeds, settings.seconds
    );
    let contenders = settings.contenders();
    let names = String::from_iter(contenders.iter().map(|&it| format!(" `{}` |", name(it))));
    println!("| workload |{names}\n|---|{}", "--:|".repeat(contenders.len()));
    let search = Search { loads: &LOADS, objective: MOST_SLOWDOWN, seeds: settings.seeds };
    for workload in settings.workloads() {
        let mix = Mix::new(rig, workload)?;
        let found = search.run(contenders.len(), |seed, index, load| {
            let run = contenders[index].run(rig, settings, &mix, load, seed)?;
            let [_, _, p99_slowdown, _] = run.measures;
            eprintln!(
                "{} at {load}: {p99_slowdown:.1}, real load {:.2}",
                name(run.contender),
                run.load
            );
            // The client has a core of its own.
            Result::Ok(Trial { p99_slowdown, p99_send_slowdown: 0.0 })
        })?;
        let cell =
            |found: &Capacity| found.held.map_or(" none |".into(), |it| format!(" {} |", it.load));
        println!("| {} |{}", name(workload), String::from_iter(found.iter().map(cell)));
    }
    Ok(())
}
