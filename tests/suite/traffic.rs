//! Poisson arrivals on the injected clock, from clients that may give up.

use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quantime::task::AbortHandle;
use quantime::time::{now, sleep_until};
use quantime::{Handle, Job, checkpoint};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::rig::Rig;

/// Each is given by its mean.
#[derive(Clone, Copy, Debug)]
pub enum Sizes {
    Fixed(Duration),
    Exponential(Duration),
    /// With this squared coefficient of variation.
    Lognormal(Duration, f64),
    /// This share of the jobs is large, and the rest are a hundred times smaller.
    Bimodal(Duration, f64),
}

pub fn exponential(random: &mut Pcg64) -> f64 {
    -(1.0 - random.random::<f64>()).ln()
}

impl Sizes {
    pub fn mean(self) -> Duration {
        let (Self::Fixed(mean)
        | Self::Exponential(mean)
        | Self::Lognormal(mean, _)
        | Self::Bimodal(mean, _)) = self;
        mean
    }

    pub fn draw(self, random: &mut Pcg64) -> Duration {
        self.mean().mul_f64(match self {
            Self::Fixed(_) => 1.0,
            Self::Exponential(_) => exponential(random),
            Self::Lognormal(_, scv) => {
                let angle = random.random_range(0.0..std::f64::consts::TAU);
                let normal = (2.0 * exponential(random)).sqrt() * angle.cos();
                (normal * scv.ln_1p().sqrt() - scv.ln_1p() / 2.0).exp()
            }
            Self::Bimodal(_, share) => {
                (if random.random_bool(share) { 1.0 } else { 0.01 })
                    / (share + 0.01 * (1.0 - share))
            }
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Route {
    class: &'static str,
    sizes: Sizes,
    /// Its part of the arrivals, on any scale.
    share: f64,
}

impl Route {
    pub fn new(class: &'static str, sizes: Sizes, share: f64) -> Self {
        Self { class, sizes, share }
    }
}

/// What a client does when its patience ends.
#[derive(Clone, Copy, Debug)]
pub enum Impatience {
    None,
    Cancel,
    /// It cancels after a random multiple of the patience, between these two.
    CancelWithin(f64, f64),
    /// It gave its job a deadline, and cancels nothing.
    Deadline,
}

#[derive(Clone, Debug)]
pub struct Traffic {
    routes: Vec<Route>,
    load: f64,
    patience: Duration,
    pub impatience: Impatience,
}

/// What became of one class's requests.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub sent: usize,
    pub refused: usize,
    pub in_time: usize,
    /// The work of those that finished in time.
    pub useful: Duration,
    /// Of all that finished, in that order.
    pub responses: Vec<Duration>,
}

impl Tally {
    pub fn in_time_share(&self) -> f64 {
        self.in_time as f64 / self.sent as f64
    }

    pub fn quantile(&self, share: f64) -> Duration {
        let mut responses = self.responses.clone();
        responses.sort_unstable();
        responses[(share * (responses.len() - 1) as f64) as usize]
    }
}

pub struct Outcome {
    classes: BTreeMap<&'static str, Tally>,
    span: Duration,
    /// The most jobs that were alive at once.
    pub most_alive: usize,
}

impl Outcome {
    pub fn of(&self, class: &str) -> Option<Tally> {
        self.classes.get(class).cloned()
    }

    /// The share of the core that went to answers which came in time.
    pub fn goodput(&self) -> f64 {
        self.classes
            .values()
            .map(|class| class.useful)
            .sum::<Duration>()
            .div_duration_f64(self.span)
    }

    /// The share of the admitted jobs that finished in time.
    pub fn admitted_in_time(&self) -> f64 {
        let sum =
            |count: fn(&Tally) -> usize| self.classes.values().map(count).sum::<usize>() as f64;
        sum(|class| class.in_time) / sum(|class| class.sent - class.refused)
    }
}

/// A client that will give up. The soonest is the greatest.
struct Waiter(Instant, AbortHandle);

impl PartialEq for Waiter {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Waiter {}

impl PartialOrd for Waiter {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Waiter {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        other.0.cmp(&self.0)
    }
}

impl Traffic {
    pub fn new(routes: impl IntoIterator<Item = Route>, load: f64) -> Self {
        let routes = Vec::from_iter(routes);
        Self { routes, load, patience: Duration::from_secs(3_600), impatience: Impatience::None }
    }

    pub fn giving_up_after(self, patience: Duration) -> Self {
        Self { patience, impatience: Impatience::Cancel, ..self }
    }

    /// Answers after this time do not count as in time, but nobody tells the executor.
    pub fn judged_by(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    pub fn patience(&self) -> Duration {
        self.patience
    }

    pub fn largest_mean(&self) -> Duration {
        self.routes.iter().map(|route| route.sizes.mean()).max().unwrap_or_default()
    }

    /// Sends requests for `span`, from a cold start. Those of the last `patience` count only
    /// towards the goodput, since they may not be due yet.
    pub fn run(&self, rig: &Rig, span: Duration, seed: u64) -> Outcome {
        let mut random = Pcg64::seed_from_u64(seed);
        let shares: f64 = self.routes.iter().map(|route| route.share).sum();
        let work: f64 =
            self.routes.iter().map(|own| own.share * own.sizes.mean().as_secs_f64()).sum();
        let gap = Duration::from_secs_f64(work / shares / self.load);
        let counted_span = span.checked_sub(self.patience).unwrap_or(span);
        let classes = Arc::new(Mutex::new(BTreeMap::<_, Tally>::new()));
        let (mut waiters, mut most_alive) = (BinaryHeap::<Waiter>::new(), 0);
        rig.block_on(async {
            let (start, handle) = (now(), Handle::current());
            let mut arrival = start;
            while arrival < start + span {
                arrival += gap.mul_f64(exponential(&mut random));
                while let Some(Waiter(at, job)) = waiters.peek().filter(|first| first.0 <= arrival)
                {
                    if !job.is_finished() {
                        sleep_until(*at).await;
                        job.abort();
                    }
                    waiters.pop();
                }
                sleep_until(arrival).await;
                let mut place = random.random_range(0.0..shares);
                let is_chosen = |route: &&Route| {
                    place -= route.share;
                    place < 0.0
                };
                let Route { class, sizes, .. } = *self.routes.iter().find(is_chosen).unwrap();
                let size = sizes.draw(&mut random);
                let (mut job, mut patience) = (Job::new().class(class), self.patience);
                match self.impatience {
                    Impatience::Deadline => job = job.deadline(patience),
                    Impatience::CancelWithin(least, most) => {
                        patience = patience.mul_f64(random.random_range(least..most))
                    }
                    Impatience::None | Impatience::Cancel => {}
                }
                let is_counted = arrival < start + counted_span;
                let (clock, tallies) = (rig.cpu.clock.clone(), Arc::clone(&classes));
                let answer = async move {
                    // The steps are short beside the gaps between arrivals, and few enough to be quick.
                    let steps = size.div_duration_f64(gap.max(size / 200)).ceil().max(1.0) as u32;
                    for _ in 0..steps {
                        checkpoint().await;
                        clock.advance(size / steps);
                    }
                    let mut tallies = tallies.lock();
                    let tally = tallies.entry(class).or_default();
                    let is_in_time = now() <= arrival + patience;
                    tally.useful += size * u32::from(is_in_time);
                    if is_counted {
                        tally.responses.push(now() - arrival);
                        tally.in_time += usize::from(is_in_time);
                    }
                };
                let job = job.try_submit_on(&handle, answer);
                most_alive = most_alive.max(Arc::strong_count(&classes) - 1);
                if is_counted {
                    let mut tallies = classes.lock();
                    let tally = tallies.entry(class).or_default();
                    tally.sent += 1;
                    tally.refused += usize::from(job.is_err());
                }
                if let (Ok(job), Impatience::Cancel | Impatience::CancelWithin(..)) =
                    (job, self.impatience)
                {
                    waiters.push(Waiter(arrival + patience, job.abort_handle()));
                }
            }
        });
        Outcome { classes: classes.lock().clone(), span, most_alive }
    }
}
