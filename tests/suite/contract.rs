//! What the executor owes a policy. The whole suite runs under `Checked`; these are the corners.

use std::collections::VecDeque;
use std::future::pending;

use quantime::policy::{
    Cause, Checked, Class, ClassId, Fcfs, JobId, JobState, Nanos, Policy, PolicyError, Settings,
    Turn,
};
use quantime::{Job, spawn};

use crate::rig::{Rig, panic_message};

for_each_policy!(
    a_job_that_is_aborted_on_its_way_in_is_unknown_to_the_policy,
    a_job_is_removed_as_it_was_enqueued,
);

fn a_job_that_is_aborted_on_its_way_in_is_unknown_to_the_policy(rig: &Rig) {
    let job = rig.executor.handle().spawn(async {});
    job.abort();
    assert!(rig.block_on(job).unwrap_err().is_cancelled());
}

fn a_job_is_removed_as_it_was_enqueued(rig: &Rig) {
    rig.block_on(async {
        let job = Job::new().class("search").units(7).spawn(pending::<()>());
        job.abort();
        assert!(job.await.unwrap_err().is_cancelled());
    });
}

/// Serves the heaviest class first.
#[derive(Default)]
struct Heaviest {
    settings: Settings,
    weights: Vec<f64>,
    queue: Vec<JobState>,
}

impl Policy for Heaviest {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        assert!(settings.classes().map(Class::name).eq(["gold", "silver"]));
        self.settings = settings.clone();
        Ok(())
    }

    fn class_added(&mut self, _class: ClassId, name: &str) {
        self.weights.push(self.settings.class(name).and_then(Class::get_weight).unwrap_or(1.0));
    }

    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        self.queue.push(*job);
        self.queue.sort_by(|a, b| {
            self.weights[a.class.index()].total_cmp(&self.weights[b.class.index()])
        });
    }

    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        self.queue.pop().map(|job| Turn::unlimited(job.id))
    }

    fn remove(&mut self, job: &JobState) {
        self.queue.retain(|queued| queued.id != job.id);
    }
}

#[test]
fn a_policy_reads_classes_and_weights() {
    let rig = Rig::with("own", |builder| {
        let builder =
            builder.class(Class::new("silver").weight(2)).class(Class::new("gold").weight(5));
        builder.policy(Checked::new(Heaviest::default()))
    });
    let start = |class: &'static str| {
        Job::new()
            .class(class)
            .spawn(rig.cpu.work(class.chars().next().unwrap(), crate::rig::us(10)))
    };
    rig.block_on(async { crate::rig::join_all(["silver", "plain", "gold"].map(start)).await });
    assert_eq!(rig.cpu.order(), "g10 s10 p10");
}

/// A wrapper with no more than it must have.
struct Bare(Box<dyn Policy>);

impl Policy for Bare {
    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        self.0.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.0.pick(now)
    }

    fn remove(&mut self, job: &JobState) {
        self.0.remove(job);
    }

    fn wrapped(&self) -> Option<&dyn Policy> {
        Some(&self.0)
    }

    fn wrapped_mut(&mut self) -> Option<&mut dyn Policy> {
        Some(&mut self.0)
    }
}

#[test]
fn a_wrapper_loses_nothing() {
    let answers = |policy: &dyn Policy| {
        let pooling =
            (policy.weighs_classes(), policy.measured_switch_cost(), policy.declared_classes());
        let kind = (policy.explain().is_some(), policy.rank_model().is_some());
        (pooling, kind, policy.cap(), policy.heeds_size(), policy.holds_back())
    };
    let order = |rig: Rig| {
        let job = |(name, micros): (char, u64)| {
            let size = crate::rig::us(micros);
            Job::new().size(size).deadline(size * 2).spawn(rig.cpu.work(name, size))
        };
        rig.block_on(async {
            for job in [('a', 900), ('b', 250), ('c', 400)].map(job) {
                drop(job.await);
            }
        });
        rig.cpu.order()
    };
    for name in ["auto", "cbs:weight.gold=3", "ps-fcfs:2", "srpt", "las", "dlh"] {
        let policy = || quantime::policy::parse(name).unwrap();
        assert_eq!(answers(&Bare(policy())), answers(&policy()), "{name}");
        let wrapped = Rig::with(name, |builder| builder.policy(Bare(policy())));
        assert_eq!(order(wrapped), order(Rig::unchecked(name)), "{name}");
    }
}

#[test]
fn checked_catches_a_policy_that_picks_a_job_twice() {
    #[derive(Default)]
    struct Forgetful(VecDeque<JobId>);

    impl Policy for Forgetful {
        fn enqueue(&mut self, job: &JobState, _cause: Cause) {
            self.0.push_back(job.id);
        }

        fn pick(&mut self, _now: Nanos) -> Option<Turn> {
            self.0.front().map(|&job| Turn::unlimited(job))
        }

        fn remove(&mut self, _job: &JobState) {}
    }

    let rig = Rig::with("own", |builder| builder.policy(Checked::new(Forgetful::default())));
    let run = async { [spawn(async {}), spawn(async {})].into_iter().last().unwrap().await };
    assert!(panic_message(|| drop(rig.block_on(run))).contains("`pick` named JobId(0)"));
}

#[test]
fn checked_catches_a_driver_that_breaks_the_contract() {
    let job = JobState::new(JobId::new(0), 1);
    let queued = || {
        let mut policy = Checked::new(Fcfs::new());
        policy.class_added(ClassId::DEFAULT, "default");
        policy.enqueue(&job, Cause::Arrived);
        policy
    };
    let mut resized = job;
    resized.size = Some(Nanos::new(5));
    let stranger = JobState::new(JobId::new(1), 2);
    assert!(panic_message(|| queued().remove(&resized)).contains("changed while it was queued"));
    assert!(panic_message(|| queued().left(&stranger)).contains("never enqueued"));
    assert!(panic_message(|| queued().blocked(&job)).contains("which is Queued"));
}
