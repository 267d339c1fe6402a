//! A latency target covers a job's waits, and the spread of its class's sizes. `--nocapture` shows the figures.

use crate::real_traffic::Service;
use crate::rig::Rig;

#[test]
fn it_holds_on_random_workloads() {
    let figures = |seed: u64| {
        let service = Service::random(seed);
        let run = |load: f64| {
            service.run(&Rig::with("auto", |it| it.latency_target(service.target)), load)
        };
        let routes = run(0.5).routes;
        let [refused, sent] = [
            routes.iter().map(|it| it.refused).sum::<usize>(),
            routes.iter().map(|it| it.sent).sum(),
        ];
        let (refused, goodput) = (refused as f64 / sent as f64, run(2.0).goodput);
        println!("{seed}: refused at load 0.5 {refused:.4}, goodput at load 2 {goodput:.3}");
        (refused, goodput)
    };
    let all = Vec::from_iter((0..30).map(figures));
    assert!(all.iter().all(|&(refused, goodput)| refused < 0.005 && goodput >= 0.85), "{all:.3?}");
}
