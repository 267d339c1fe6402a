//! Class weights on several cores. `--nocapture` shows the shares.

use std::sync::{Arc, Mutex};

use quantime_model::{Arrival, Discipline, Simulation, Workload};
use quantime_policies::{
    Auto, Cause, Cbs, ClassId, JobState, Nanos, Policy, PolicyError, Settings, Turn, Wfq, Wrr,
};

use crate::kit::class;

/// Of the heavy and the light class. Class ids differ from core to core, so sizes tell them apart.
const SIZES: [f64; 2] = [0.05, 0.06];

/// The CPU time of each class, on all cores, until the first job ends.
#[derive(Default)]
struct Meter {
    used: [f64; 2],
    is_stopped: bool,
}

#[derive(Clone)]
struct Metered<P>(P, Arc<Mutex<Meter>>);

impl<P: Policy> Policy for Metered<P> {
    fn charge(&mut self, job: &JobState, ran: Nanos) {
        let mut meter = self.1.lock().unwrap();
        if !meter.is_stopped {
            let is_light = job.size == Some(Nanos::from_seconds(SIZES[1]));
            meter.used[usize::from(is_light)] += ran.seconds();
        }
        self.0.charge(job, ran);
    }

    fn left(&mut self, job: &JobState) {
        self.1.lock().unwrap().is_stopped |= !job.is_cancelled;
        self.0.left(job);
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(Metered(self.0.fork()?, Arc::clone(&self.1))))
    }

    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        self.0.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.0.pick(now)
    }

    fn remove(&mut self, job: &JobState) {
        self.0.remove(job);
    }

    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        self.0.configure(settings)
    }

    fn class_added(&mut self, class: ClassId, name: &str) {
        self.0.class_added(class, name);
    }

    fn weighs_classes(&self) -> bool {
        self.0.weighs_classes()
    }

    fn used_elsewhere(&mut self, class: ClassId, time: Nanos, cores: usize) {
        self.0.used_elsewhere(class, time, cores);
    }
}

/// What a class of weight 3 gets beside one of weight 1, while both have all of their `counts` of jobs.
fn heavy_share(policy: impl Policy + Clone + Sync, cores: usize, counts: [usize; 2]) -> f64 {
    let heavy = class("heavy", "const:50ms", |class| class.weight = 3.0);
    let classes = vec![heavy, class("light", "const:60ms", |_| ())];
    let jobs = [0, 1].into_iter().flat_map(|class| {
        let mut job = Arrival::new(0.0, SIZES[class]);
        job.class = class;
        std::iter::repeat_n(job, counts[class])
    });
    let workload = Workload::from_classes(classes, 0.5).unwrap().replaying(jobs.collect()).unwrap();
    let meter = Arc::default();
    let discipline = Discipline::new(Metered(policy, Arc::clone(&meter)));
    Simulation::new().cores(cores).run(&workload, &discipline).unwrap();
    let [heavy, light] = meter.lock().unwrap().used;
    heavy / (heavy + light)
}

#[test]
fn weights_hold_across_the_pool_however_many_jobs_each_class_has() {
    for (cores, counts, tolerance) in [
        (2, [8, 8], 0.01),
        (4, [40, 4], 0.01),
        (64, [64, 640], 0.01),
        // These do not divide evenly among the cores.
        (2, [3, 41], 0.03),
        (4, [6, 9], 0.03),
        (8, [20, 100], 0.03),
    ] {
        let shares = [
            heavy_share(Cbs::new(), cores, counts),
            heavy_share(Wfq::new(), cores, counts),
            heavy_share(Wrr::new(), cores, counts),
            heavy_share(Auto::new(), cores, counts),
        ];
        let found = format!("{counts:?} on {cores}: {shares:.3?}");
        println!("{found}");
        assert!(shares.iter().all(|share| (share - 0.75).abs() < tolerance), "{found}");
    }
}
