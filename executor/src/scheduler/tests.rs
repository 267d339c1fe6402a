//! The scheduler by itself. No task is ever polled: each test says how its polls end.

use std::panic::Location;
use std::sync::Arc;

use parking_lot::Mutex;
use quantime_policies::{Checked, Nanos, Policy, Settings, Variant, parse};

use super::{Cancellation, Event, Outcome, Pause, Pick, Polled, Scheduler};
use crate::clock::{Clock, ManualClock};
use crate::job_spec::JobSpec;
use crate::raw_task::{Kind, Meta, Task, TaskKey};
use crate::shared::Shared;

fn us(micros: u64) -> Nanos {
    Nanos::from_micros(micros)
}

/// Each task has an executor of its own, whose count of helpers carries the task's name.
fn task(name: char) -> Task {
    let mut shared = Shared::new(Clock::new(Some(ManualClock::new())), 1, false);
    shared.helpers = (name as usize).into();
    let builder =
        async_task::Builder::new().metadata(Meta::new(&Arc::new(shared), Kind::Cooperative));
    let (task, handle) = builder.spawn(|_| async {}, drop);
    handle.detach();
    Task::Ready(task)
}

fn name(task: &Task) -> char {
    char::from(task.metadata().shared().helpers.load(std::sync::atomic::Ordering::Relaxed) as u8)
}

fn key(task: &Task) -> TaskKey {
    task.metadata().state.key()
}

struct Rig {
    scheduler: Scheduler,
    now: Nanos,
    events: Arc<Mutex<Vec<&'static str>>>,
}

impl Rig {
    fn new(policy: &str, jobs: &str) -> Self {
        let mut policy = Checked::new(parse(policy).unwrap());
        policy.configure(&Settings::default()).unwrap();
        let events = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&events);
        let listener = Box::new(move |event: Event<'_>| {
            log.lock().push(match event {
                Event::Arrived { .. } => "arrived",
                Event::Polled { .. } => "polled",
                Event::Blocked { .. } => "blocked",
                Event::Shed { .. } => "shed",
                Event::Moved { .. } => "moved",
                Event::Ended { job, .. } if job.is_cancelled => "cancelled",
                Event::Ended { .. } => "finished",
                Event::Joined { .. } => "joined",
                Event::Traced { .. } => "traced",
            });
        });
        let scheduler =
            Scheduler::new((0, 1), Box::new(policy), Default::default(), Some(listener));
        let mut rig = Self { scheduler, now: Nanos::ZERO, events };
        jobs.chars().for_each(|name| rig.spawn(task(name), &JobSpec::default()));
        rig
    }

    fn spawn(&mut self, task: Task, job: &JobSpec) {
        self.scheduler.spawn(task, job, Location::caller(), self.now);
    }

    fn pick(&mut self) -> Task {
        let Pick::Run(task) = self.scheduler.pick(self.now) else { panic!("no task is ready") };
        task
    }

    /// Returns whether a job has ended.
    fn charge(&mut self, outcome: Outcome, micros: u64) -> bool {
        self.now += us(micros);
        let poll = Polled { time: us(micros), checkpoints: 0, ended_at: self.now };
        let mut released = super::Released::default();
        self.scheduler.charge(outcome, poll, None, &mut released);
        released.job.is_some()
    }

    /// The names of the tasks in that many polls, each of which pauses after `micros`.
    fn run(&mut self, polls: usize, why: Pause, micros: u64) -> String {
        let mut poll = |_| {
            let task = self.pick();
            let name = self::name(&task);
            self.charge(Outcome::paused(key(&task), task, why), micros);
            name
        };
        (0..polls).map(&mut poll).collect()
    }
}

#[test]
fn a_turn_spans_checkpoints_until_its_quantum_is_used() {
    assert_eq!(Rig::new("rr", "ab").run(9, Pause::Checkpoint, 40), "aaabbbaaa");
}

#[test]
fn a_yield_lets_another_job_run_even_under_fcfs() {
    assert_eq!(Rig::new("fcfs", "ab").run(4, Pause::Yield, 1), "abab");
}

#[test]
fn a_job_that_wakes_itself_is_throttled_after_64_polls() {
    assert_eq!(Rig::new("fcfs", "ab").run(65, Pause::WokeItself, 1), "a".repeat(64) + "b");
}

#[test]
fn a_service_runs_inside_a_turn_without_ending_it() {
    let mut rig = Rig::new("rr", "ab");
    assert_eq!(rig.run(1, Pause::Checkpoint, 40), "a");
    rig.spawn(task('s'), &JobSpec::service());
    let service = rig.pick();
    assert!(self::name(&service) == 's' && !rig.charge(Outcome::Finished(key(&service)), 5));
    assert_eq!(rig.run(3, Pause::Checkpoint, 40), "aab");
}

#[test]
fn a_job_ends_with_its_last_task() {
    let mut rig = Rig::new("fcfs", "a");
    let lead = rig.pick();
    assert!(rig.scheduler.spawn_child(task('c'), Location::caller()).is_ok());
    assert!(!rig.charge(Outcome::Finished(key(&lead)), 1));
    let child = rig.pick();
    assert!(rig.charge(Outcome::Finished(key(&child)), 1));
    assert!(matches!(rig.scheduler.pick(rig.now), Pick::Idle));
    assert_eq!(*rig.events.lock(), ["arrived", "finished"]);
}

#[test]
fn an_aborted_job_does_not_wait_for_its_turn() {
    let mut rig = Rig::new("fcfs", "ab");
    let second = TaskKey::new(1);
    rig.scheduler.table.ready_task(second).unwrap().metadata().state.abort();
    rig.scheduler.abort(second);
    let Some(Cancellation::Drop { task, is_hopeless: false }) = rig.scheduler.next_cancellation()
    else {
        panic!("the task is not dropped");
    };
    assert_eq!(self::name(&task), 'b');
    assert!(rig.scheduler.cancelled(second, rig.now).job.is_some());
    assert_eq!((rig.scheduler.runnable(), rig.events.lock()[2]), (1, "cancelled"));
}

#[test]
fn a_job_past_its_deadline_is_shed() {
    let mut rig = Rig::new("dih", "");
    rig.spawn(task('a'), &JobSpec { deadline: Some(us(5)), ..JobSpec::default() });
    assert!(matches!(rig.scheduler.pick(us(9)), Pick::Shed));
    let step = rig.scheduler.next_cancellation();
    assert!(matches!(step, Some(Cancellation::Drop { is_hopeless: true, .. })));
}

#[test]
fn a_placeholder_is_filled_or_withdrawn_when_it_is_picked() {
    let mut rig = Rig::new("fcfs", "");
    let [stolen, kept] = [(); 2].map(|()| {
        let job = rig.scheduler.insert_placeholder(
            &JobSpec::default(),
            Location::caller(),
            rig.now,
            false,
        );
        rig.scheduler.announce_placeholder(job, Location::caller(), rig.now);
        job
    });
    assert!(matches!(rig.scheduler.pick(rig.now), Pick::Placeholder(job) if job == stolen));
    let _ = rig.scheduler.withdraw_placeholder(stolen);
    assert!(matches!(rig.scheduler.pick(rig.now), Pick::Placeholder(job) if job == kept));
    rig.scheduler.fill_placeholder(kept, task('k'), Location::caller());
    assert_eq!(rig.run(1, Pause::Yield, 30), "k");
    assert_eq!(*rig.events.lock(), ["arrived", "arrived", "moved"]);
}

#[test]
fn a_job_keeps_its_age_and_variant_when_it_migrates() {
    let (mut from, mut to) = (Rig::new("rr", ""), Rig::new("rr", ""));
    let site = Location::caller();
    let post = JobSpec { variant: Variant::Post, ..JobSpec::default() };
    let job = from.scheduler.insert_placeholder(&post, site, from.now, false);
    from.scheduler.announce_placeholder(job, site, from.now);
    from.scheduler.fill_placeholder(job, task('m'), site);
    from.spawn(task('l'), &JobSpec::default());
    assert_eq!(from.run(2, Pause::Yield, 30), "ml");
    assert_eq!(from.scheduler.find_movable(None), Some(job.as_job()));
    to.scheduler.migrate_in(from.scheduler.migrate_out(job.as_job()));
    assert_eq!(self::name(&to.pick()), 'm');
    assert_eq!(to.scheduler.polled_job_times(to.now).unwrap().0, us(30));
    assert_eq!(from.scheduler.find_movable(None), None);
    let (id, account) = to.scheduler.open_account(site).unwrap();
    assert_eq!([to.scheduler.table.job(id).variant(), account.job.variant], [Variant::Post; 2]);
}

#[test]
fn a_yield_still_counts_when_the_last_job_with_a_deadline_is_shed() {
    let mut rig = Rig::new("dih", "ab");
    let yielder = rig.pick();
    rig.spawn(task('d'), &JobSpec { deadline: Some(us(5)), ..JobSpec::default() });
    let name = self::name(&yielder);
    rig.charge(Outcome::paused(key(&yielder), yielder, Pause::Yield), 10);
    assert!(matches!(rig.scheduler.pick(rig.now), Pick::Shed));
    let Some(Cancellation::Drop { task, .. }) = rig.scheduler.next_cancellation() else {
        panic!("the task is not dropped");
    };
    assert!(rig.scheduler.cancelled(key(&task), rig.now).job.is_some());
    assert_eq!((name, self::name(&rig.pick())), ('a', 'b'));
}
