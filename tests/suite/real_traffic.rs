//! Random services on the injected clock, whose requests compute, wait for an upstream and share a connection pool.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quantime::time::{ManualClock, now, sleep, sleep_until};
use quantime::{Handle, Job, checkpoint};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use tokio::sync::Semaphore;

use crate::rig::{Rig, ms, us};
use crate::traffic::{Sizes, Tally, exponential};

/// The most work between two checkpoints.
const STEP: Duration = us(250);
/// What a request computes after a query, while it still holds the connection.
const DECODE: Duration = us(20);
const CHEAP_PER_HEAVY: f64 = 4.0;
/// The heavy requests of a run. The first tenth of the run is not counted.
const HEAVY_JOBS: f64 = 1_500.0;

#[derive(Clone, Copy, Debug)]
struct Route {
    class: &'static str,
    sizes: Sizes,
    share: f64,
    /// The queries before its main work, and after it.
    queries: [u32; 2],
    /// Its waits for an upstream, likewise.
    upstream: [Duration; 2],
}

#[derive(Clone, Debug)]
pub struct Service {
    /// The first is the cheap one.
    routes: Vec<Route>,
    connections: usize,
    query: Duration,
    /// A load that the core can carry.
    pub load: f64,
    /// A latency target that leaves room for the waits, and for the largest jobs.
    pub target: Duration,
    seed: u64,
}

pub struct Outcome {
    /// By route, from the cheap one on.
    pub routes: Vec<Tally>,
    /// The share of the core that went to answers within the target.
    pub goodput: f64,
}

impl Service {
    pub fn random(seed: u64) -> Self {
        let random = &mut Pcg64::seed_from_u64(seed);
        let largest = ms(4).mul_f64(random.random_range(1.0..5.0));
        let cheap = Route {
            class: "cheap",
            sizes: Sizes::Fixed(us(random.random_range(30..200))),
            share: CHEAP_PER_HEAVY,
            queries: [1, 0],
            upstream: [Duration::ZERO; 2],
        };
        let (mut routes, count) = (vec![cheap], random.random_range(1..=3));
        for (index, class) in ["a", "b", "c"].into_iter().take(count).enumerate() {
            let mean =
                largest.div_f64(if index == 0 { 1.0 } else { random.random_range(1.0..4.0) });
            let sizes = match random.random_range(0..4) {
                0 => Sizes::Fixed(mean),
                1 => Sizes::Exponential(mean),
                2 => Sizes::Lognormal(mean, random.random_range(0.2..3.0)),
                _ => Sizes::Bimodal(mean, random.random_range(0.15..0.5)),
            };
            let queries = [random.random_range(0..=2), random.random_range(0..=3)];
            let mut upstream = [Duration::ZERO; 2];
            if random.random_bool(0.5) {
                upstream[random.random_range(0..2)] =
                    largest.mul_f64(random.random_range(2.0..30.0));
            }
            routes.push(Route { class, sizes, share: 1.0 / count as f64, queries, upstream });
        }
        let longest_wait = routes.iter().flat_map(|route| route.upstream).max().unwrap();
        Self {
            routes,
            connections: random.random_range(4..=8),
            query: largest.mul_f64(random.random_range(0.02..0.05)),
            load: random.random_range(0.5..0.85),
            target: longest_wait + largest.mul_f64(random.random_range(30.0..60.0)),
            seed,
        }
    }

    /// Every run of a service at one `load` has the same requests.
    pub fn run(&self, rig: &Rig, load: f64) -> Outcome {
        let mut random = Pcg64::seed_from_u64(!self.seed);
        let work: Duration = self.routes.iter().map(|it| it.sizes.mean().mul_f64(it.share)).sum();
        let (gap, span) = (
            work.div_f64(load * (CHEAP_PER_HEAVY + 1.0)),
            work.mul_f64(HEAVY_JOBS / load).max(self.target * 15),
        );
        let tallies = Arc::new(Mutex::new(vec![Tally::default(); self.routes.len()]));
        let pool = Arc::new(Semaphore::new(self.connections));
        rig.block_on(async {
            let (start, mut arrival, mut jobs) = (now(), now(), Vec::new());
            while arrival < start + span {
                arrival += gap.mul_f64(exponential(&mut random));
                sleep_until(arrival).await;
                let mut place = random.random_range(0.0..CHEAP_PER_HEAVY + 1.0);
                let is_chosen = |route: &Route| {
                    place -= route.share;
                    place < 0.0
                };
                let index = self.routes.iter().position(is_chosen).unwrap_or(0);
                let (route, is_counted) = (self.routes[index], arrival > start + span / 10);
                let size = route.sizes.draw(&mut random);
                let request =
                    request(route, size, self.query, Arc::clone(&pool), rig.cpu.clock.clone());
                let (shared, target) = (Arc::clone(&tallies), self.target);
                let job =
                    Job::new().class(route.class).try_submit_on(&Handle::current(), async move {
                        request.await;
                        let (tally, took) = (&mut shared.lock()[index], now() - arrival);
                        tally.responses.extend(is_counted.then_some(took));
                        let ends_in_span = (start + span / 10..start + span).contains(&now());
                        tally.useful += size * u32::from(took <= target && ends_in_span);
                    });
                tallies.lock()[index].sent += usize::from(is_counted);
                jobs.extend(job);
            }
            futures::future::join_all(jobs).await;
        });
        let mut routes = tallies.lock().clone();
        // Those that were dropped after they were admitted count too.
        routes.iter_mut().for_each(|route| route.refused = route.sent - route.responses.len());
        let useful: Duration = routes.iter().map(|route| route.useful).sum();
        Outcome { goodput: useful.div_duration_f64(span.mul_f64(0.9)), routes }
    }
}

async fn request(
    route: Route,
    size: Duration,
    query: Duration,
    pool: Arc<Semaphore>,
    clock: ManualClock,
) {
    let wait = async |side: usize| {
        if !route.upstream[side].is_zero() {
            sleep(route.upstream[side]).await;
        }
        for _ in 0..route.queries[side] {
            let _connection = pool.acquire().await.unwrap();
            sleep(query).await;
            clock.advance(DECODE);
        }
    };
    wait(0).await;
    let steps = size.div_duration_f64(STEP).ceil().max(1.0) as u32;
    for _ in 0..steps {
        checkpoint().await;
        clock.advance(size / steps);
    }
    wait(1).await;
}
