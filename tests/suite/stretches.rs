//! Jobs that wait, and hold things meanwhile. `--nocapture` shows the figures.

use crate::real_traffic::Service;
use crate::rig::Rig;

#[test]
fn it_holds_on_random_workloads() {
    let worst_ratios = |seed: u64| {
        let service = Service::random(seed);
        let [auto, rr, las] = ["auto", "rr", "las"].map(|policy| {
            let routes = service.run(&Rig::unchecked(policy), service.load).routes;
            Vec::from_iter(routes.iter().map(|route| route.quantile(0.99).as_secs_f64()))
        });
        let over_rr = Vec::from_iter(auto.iter().zip(&rr).map(|(auto, rr)| auto / rr));
        let cheap = auto[0] / rr[0].min(las[0]);
        println!(
            "{seed}: the cheap p99 over the best {cheap:.2}, each p99 over rr's {over_rr:.2?}"
        );
        over_rr.into_iter().fold(cheap, f64::max)
    };
    let ratios = Vec::from_iter((0..30).map(worst_ratios));
    assert!(ratios.iter().all(|&ratio| ratio <= 1.5), "{ratios:.2?}");
}
