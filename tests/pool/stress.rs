//! Seeded mixes of spawns, parallel jobs, remote wakes, aborts, panics, timers, changes of N and shutdowns.
//!
//! A seed fixes the program, and the system picks the interleaving. Each seed runs under every
//! policy. `QUANTIME_SEEDS` says how many to run.

use std::hint::black_box;
use std::panic::resume_unwind;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use futures::channel::oneshot;
use futures::executor::block_on;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use quantime::policy::Class;
use quantime::time::{sleep, timeout};
use quantime::{
    Handle, Job, JobHandle, JoinHandle, checkpoint, spawn_child, spawn_local, spawn_sync, yield_now,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::kit::{in_time, policies, pool};

const QUICK_SEEDS: u64 = 12;

#[derive(Default)]
struct World {
    /// How often each future has been dropped.
    drops: Mutex<Vec<Arc<AtomicU32>>>,
    handles: Mutex<Vec<JoinHandle<()>>>,
    parallel_jobs: Mutex<Vec<JobHandle>>,
    /// Of tasks that wait for any thread to wake them.
    sleepers: Mutex<Vec<oneshot::Sender<()>>>,
}

/// The payload of a panic that is meant. `resume_unwind` prints nothing.
struct Planned;

struct Token {
    drops: Arc<AtomicU32>,
    panics: bool,
}

impl Drop for Token {
    fn drop(&mut self) {
        self.drops.fetch_add(1, SeqCst);
        if self.panics && !thread::panicking() {
            resume_unwind(Box::new(Planned));
        }
    }
}

struct Actor {
    world: Arc<World>,
    handle: Handle,
    random: Pcg64Mcg,
    depth: u32,
}

impl Actor {
    fn micros(&mut self, most: u64) -> Duration {
        Duration::from_micros(self.random.random_range(0..=most))
    }

    fn token(&mut self, may_panic_on_drop: bool) -> Token {
        let panics = may_panic_on_drop && self.random.random_bool(0.05);
        let token = Token { drops: Arc::default(), panics };
        self.world.drops.lock().push(Arc::clone(&token.drops));
        token
    }

    fn task(&mut self, may_panic_on_drop: bool) -> BoxFuture<'static, ()> {
        let token = self.token(may_panic_on_drop);
        let mut actor = Self {
            world: Arc::clone(&self.world),
            handle: self.handle.clone(),
            random: Pcg64Mcg::from_rng(&mut self.random),
            depth: self.depth + 1,
        };
        Box::pin(async move {
            let _token = token;
            for _ in 0..actor.random.random_range(0..6) {
                actor.step().await;
            }
        })
    }

    fn job(&mut self) -> Job {
        let job = Job::new().class(["a", "b", "c"][self.random.random_range(0..3)]);
        match self.random.random_range(0..8) {
            0 | 1 => job.size(self.micros(500)),
            2 | 3 => job.size(self.micros(500)).deadline(self.micros(1_000)),
            4 => job.service(),
            _ => job,
        }
    }

    fn keep(&self, handle: JoinHandle<()>) {
        self.world.handles.lock().push(handle);
    }

    fn add_task(&mut self, job: &JobHandle) {
        let handle = if self.random.random_bool(0.1) {
            let (token, rounds) = (self.token(false), self.random.random_range(0..20_000));
            job.spawn_sync(move || drop((token, black_box((0..rounds).map(black_box).max()))))
        } else {
            job.spawn(self.task(true))
        };
        self.keep(handle);
    }

    /// What any thread can do.
    fn meddle(&mut self) {
        let (pick, may_spawn) = (self.random.random::<u32>() as usize, self.depth < 3);
        match self.random.random_range(0..11) {
            0..=2 if may_spawn => {
                let handle = self.job().spawn_on(&self.handle.clone(), self.task(true));
                self.keep(handle);
            }
            3 if may_spawn => {
                // A refused future is dropped by the caller.
                let submitted = self.job().try_submit_on(&self.handle.clone(), self.task(false));
                submitted.into_iter().for_each(|handle| self.keep(handle));
            }
            4 => {
                let handles = self.world.handles.lock();
                handles.iter().rev().nth(pick % 8).map(JoinHandle::abort);
            }
            5 => drop(self.handle.set_cap(1 + pick % 4)),
            6..=8 => {
                let job = self.world.parallel_jobs.lock().iter().rev().nth(pick % 4).cloned();
                match job {
                    Some(job) if pick % 5 == 0 => job.abort(),
                    Some(job) if may_spawn => self.add_task(&job),
                    _ => {}
                }
            }
            _ => {
                let sleeper = self.world.sleepers.lock().pop();
                sleeper.map(|sleeper| sleeper.send(()));
            }
        }
    }

    async fn step(&mut self) {
        let rounds = self.random.random_range(1..200);
        match self.random.random_range(0..19) {
            0..=3 => {
                for _ in 0..rounds {
                    black_box((0..20).map(black_box).sum::<u32>());
                    checkpoint().await;
                }
            }
            4 => yield_now().await,
            5 => sleep(self.micros(300)).await,
            6 | 7 => {
                let (sender, woken) = oneshot::channel();
                self.world.sleepers.lock().push(sender);
                let wait = if rounds % 2 == 0 { Duration::MAX } else { self.micros(300) };
                let _ = timeout(wait, woken).await;
            }
            8 if rounds < 60 => resume_unwind(Box::new(Planned)),
            9 if self.depth < 3 => {
                let child = spawn_child(self.task(true));
                self.keep(child);
            }
            10 if self.depth < 3 && !crate::mode::is_preemptive() => {
                let (task, home) = (self.task(true), Rc::new(Home(thread::current().id())));
                self.keep(spawn_local(task.map(move |()| drop(home))));
            }
            11 => {
                _ = spawn_sync(move || (0..rounds * 50).map(std::hint::black_box).sum::<u32>())
                    .await
            }
            12..=14 if self.depth < 3 => {
                if let Some(job) = JobHandle::current() {
                    (0..rounds % 4).for_each(|_| self.add_task(&job));
                    self.world.parallel_jobs.lock().push(job);
                }
            }
            _ => self.meddle(),
        }
    }
}

/// Checks that a local task ends where it began.
struct Home(thread::ThreadId);

impl Drop for Home {
    fn drop(&mut self) {
        assert_eq!(thread::current().id(), self.0);
    }
}

/// Gives the number of futures.
fn run(policy: &str, seed: u64) -> usize {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut builder = pool(policy, 1 + seed as usize % 4).enable_metrics().max_waiting(8);
    if random.random_bool(0.25) {
        builder = builder.latency_target(Duration::from_millis(5));
    }
    if random.random() {
        builder = builder.max_started(3).class(Class::new("a").weight(2));
    }
    let background =
        if random.random() { builder.without_tokio() } else { builder }.start().unwrap();
    let (world, handle) = (Arc::new(World::default()), background.handle());
    let mut actor = || {
        let random = Pcg64Mcg::from_rng(&mut random);
        Actor { world: Arc::clone(&world), handle: handle.clone(), random, depth: 0 }
    };
    let meddle = |mut actor: Actor| {
        for _ in 0..60 {
            actor.meddle();
            if actor.random.random_bool(0.1) {
                thread::sleep(actor.micros(200));
            }
        }
    };
    let (early, late, mut ending) = (actor(), actor(), actor());
    meddle(early);
    let late = thread::spawn(move || meddle(late));
    thread::sleep(ending.micros(1_000));
    let has_ended = if ending.random.random() {
        background.shutdown(ending.micros(2_000)).running.is_empty()
    } else {
        drop(background);
        true
    };
    late.join().unwrap();

    // A poll that still runs may add handles.
    for handle in std::iter::from_fn(|| world.handles.lock().pop()) {
        if let Err(Ok(payload)) = block_on(handle).map_err(|error| error.try_into_panic()) {
            assert!(payload.is::<Planned>(), "a task panicked by itself");
        }
    }
    // A shutdown that leaves a poll running does not wait for the executor's end.
    while handle.metrics().unwrap().classes.iter().any(|class| class.queue_length > 0) {
        assert!(!has_ended, "a job is left in the metrics");
        thread::sleep(Duration::from_millis(1));
    }
    let drops = world.drops.lock();
    assert!(drops.iter().all(|drops| drops.load(SeqCst) == 1));
    drops.len()
}

#[test]
fn each_future_is_dropped_once_and_each_handle_resolves() {
    let seeds = std::env::var("QUANTIME_SEEDS").map_or(QUICK_SEEDS, |seeds| seeds.parse().unwrap());
    let futures = Arc::new(Mutex::new(0));
    for seed in 0..seeds {
        for policy in policies() {
            let futures = Arc::clone(&futures);
            in_time(&format!("{policy}, seed {seed}"), move || {
                *futures.lock() += run(&policy, seed)
            });
        }
    }
    println!("{seeds} seeds, {} policies, {} futures", policies().len(), futures.lock());
}
