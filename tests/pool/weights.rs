//! The mechanisms by which class weights hold across the cores.
//!
//! The shares that result on real threads depend on how the system schedules those threads, so
//! `cargo bench --bench pool -- weights` measures them. The simulator's tests check them exactly.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::Duration;

use futures::executor::block_on;
use futures::future::join_all;
use parking_lot::Mutex;
use quantime::policy::{self, Cause, Class, ClassId, JobState, Nanos, Policy, Turn};
use quantime::{Builder, Job, checkpoint, job_times};

use crate::kit::{Flag, cooperative_pool, in_time};

const CLASSES: [&str; 2] = ["gold", "free"];

fn under_each_weighted_policy(test: fn(&str)) {
    for policy in ["auto", "cbs", "wfq", "wrr"] {
        in_time(policy, move || test(policy));
    }
}

fn two_cores(policy: &str) -> Builder {
    cooperative_pool(policy, 2)
        .class(Class::new("gold").weight(3))
        .class(Class::new("free").weight(1))
}

/// Adds up what one core's policy is told of each class's use of the other cores.
struct Spy {
    inner: Box<dyn Policy>,
    classes: Vec<String>,
    reported: Arc<Mutex<BTreeMap<String, Duration>>>,
}

impl Policy for Spy {
    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        self.inner.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.inner.pick(now)
    }

    fn remove(&mut self, job: &JobState) {
        self.inner.remove(job);
    }

    fn wrapped(&self) -> Option<&dyn Policy> {
        Some(&*self.inner)
    }

    fn wrapped_mut(&mut self) -> Option<&mut dyn Policy> {
        Some(&mut *self.inner)
    }

    fn class_added(&mut self, class: ClassId, name: &str) {
        self.classes.push(name.to_owned());
        self.inner.class_added(class, name);
    }

    fn used_elsewhere(&mut self, class: ClassId, time: Nanos, cores: usize) {
        assert_eq!(cores, 2);
        let name = self.classes[class.index()].clone();
        *self.reported.lock().entry(name).or_default() += time.into();
        self.inner.used_elsewhere(class, time, cores);
    }

    /// Only the first core is watched.
    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        self.inner.fork()
    }
}

async fn work() {
    while job_times().unwrap().cpu < Duration::from_millis(1) {
        checkpoint().await;
    }
}

#[test]
fn a_core_tells_its_policy_what_each_class_has_used_on_the_other() {
    under_each_weighted_policy(|policy| {
        let reported = Arc::default();
        let inner = policy::parse(policy).unwrap();
        let spy = Spy { inner, classes: Vec::new(), reported: Arc::clone(&reported) };
        let executor = two_cores(policy).policy(spy).enable_metrics().build().unwrap();
        let cpu_so_far = || {
            let metrics = executor.handle().metrics().unwrap();
            CLASSES.map(|class| metrics.class(class).unwrap().cpu)
        };
        let run_on_first_core = || {
            for class in CLASSES {
                let job = async { Job::new().class(class).spawn_local(work()).await };
                executor.block_on(job).unwrap();
            }
        };

        run_on_first_core();
        let before = cpu_so_far();
        // Outside `block_on`, only the second core runs jobs. Once it has run the last of these,
        // it has charged all of the others.
        for class in ["gold", "free", "gold", "last"] {
            block_on(Job::new().class(class).spawn_on(&executor.handle(), work())).unwrap();
        }
        let after = cpu_so_far();
        // The second round shows that nothing is reported twice.
        run_on_first_core();
        run_on_first_core();

        for (index, class) in CLASSES.into_iter().enumerate() {
            assert!(after[index] > before[index], "{class}");
            assert_eq!(reported.lock()[class], after[index] - before[index], "{class}");
        }
    });
}

/// Gives each core an endless job, so that neither becomes idle and takes jobs for that reason.
fn keep_both_cores_busy() {
    let has_started = Flag::default();
    let signal = has_started.clone();
    Job::new().class("free").spawn(async move {
        signal.raise();
        Flag::default().compute().await;
    });
    // While this core is held, only the second can start the job.
    has_started.block();
    Job::new().class("free").spawn_local(Flag::default().compute());
}

#[test]
fn the_new_jobs_of_a_class_go_to_the_cores_in_turn() {
    under_each_weighted_policy(|policy| {
        let threads: Arc<Mutex<Vec<ThreadId>>> = Arc::default();
        let all_have_started = Flag::default();
        two_cores(policy).build().unwrap().block_on(async {
            keep_both_cores_busy();
            for _ in 0..6 {
                let threads = Arc::clone(&threads);
                let all_have_started = all_have_started.clone();
                // No job ends, since a core that ends one may take another core's.
                Job::new().class("gold").spawn(async move {
                    threads.lock().push(thread::current().id());
                    if threads.lock().len() == 6 {
                        all_have_started.raise();
                    }
                    Flag::default().compute().await;
                });
                // The jobs of each class take their own turns, so this one changes nothing.
                Job::new().class("free").spawn(Flag::default().compute());
            }
            all_have_started.wait().await;
        });
        let here = threads.lock().iter().filter(|&&id| id == thread::current().id()).count();
        assert_eq!(here, 3);
    });
}

/// Starts two jobs of one class on the second core while the first is busy, and says whether one
/// moves to the first before it has used `limit` of CPU time.
fn is_spread(policy: &str, limit: Duration) -> bool {
    let first_core = thread::current().id();
    let [first_core_is_busy, has_moved] = [(); 2].map(|()| Flag::default());
    two_cores(policy).build().unwrap().block_on(async {
        let jobs = [(); 2].map(|()| {
            let has_started = Flag::default();
            let [signal, go, has_moved] =
                [&has_started, &first_core_is_busy, &has_moved].map(Flag::clone);
            let job = Job::new().class("gold").spawn(async move {
                assert_ne!(thread::current().id(), first_core);
                signal.raise();
                go.wait().await;
                while !has_moved.is_raised() && job_times().unwrap().cpu < limit {
                    checkpoint().await;
                    if thread::current().id() == first_core {
                        has_moved.raise();
                    }
                }
            });
            // While this core is held, only the second can start the job.
            has_started.block();
            job
        });
        Job::new().class("free").spawn_local(Flag::default().compute());
        first_core_is_busy.raise();
        assert!(join_all(jobs).await.iter().all(Result::is_ok));
    });
    has_moved.is_raised()
}

#[test]
fn a_weighted_class_whose_jobs_all_start_on_one_core_is_spread() {
    under_each_weighted_policy(|policy| assert!(is_spread(policy, Duration::MAX)));
}

#[test]
fn a_policy_without_weights_spreads_no_class() {
    in_time("rr", || assert!(!is_spread("rr", Duration::from_millis(50))));
}
