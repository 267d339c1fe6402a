//! Random mixes of work, waits, children and aborts: no job is lost, repeated or left waiting.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use quantime::time::sleep;
use quantime::{Job, JoinHandle, spawn_child, yield_now};

use crate::probe::Probe;
use crate::rig::{Cpu, Rig, us};

for_each_policy!(every_task_ends_once_and_the_core_never_idles);

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

#[derive(Clone, Debug)]
enum Step {
    Work(u64),
    Yield(u8),
    Sleep(u64),
    Abort(usize),
    SetCap(usize),
    Child(Vec<Step>),
    Job { class: u8, size: Option<u64>, steps: Vec<Step> },
    Service(Vec<Step>),
}

fn programs() -> impl Strategy<Value = Vec<Step>> {
    let leaf = prop_oneof![
        4 => (1..400u64).prop_map(Step::Work),
        2 => (1..100u8).prop_map(Step::Yield),
        2 => (0..300u64).prop_map(Step::Sleep),
        3 => any::<usize>().prop_map(Step::Abort),
        1 => (1..5usize).prop_map(Step::SetCap),
    ];
    let step = leaf.prop_recursive(3, 60, 6, |step| {
        let steps = prop::collection::vec(step, 0..6);
        let job = (0..3u8, prop::option::of(0..500u64), steps.clone());
        prop_oneof![
            3 => steps.clone().prop_map(Step::Child),
            3 => job.prop_map(|(class, size, steps)| Step::Job { class, size, steps }),
            1 => steps.prop_map(Step::Service),
        ]
    });
    prop::collection::vec(step, 0..12)
}

#[derive(Clone, Default)]
struct World {
    cpu: Cpu,
    probe: Probe,
    tasks: Arc<Mutex<Vec<Task>>>,
}

struct Task {
    handle: JoinHandle<()>,
    was_aborted: bool,
}

impl World {
    fn task(&self, steps: Vec<Step>) -> BoxFuture<'static, ()> {
        let (world, token) = (self.clone(), self.probe.token());
        async move {
            let _token = token;
            for step in steps {
                world.take(step).await;
            }
        }
        .boxed()
    }

    async fn take(&self, step: Step) {
        let handle = match step {
            Step::Work(micros) => {
                let (start, used) = (self.cpu.now(), self.cpu.used_by('w'));
                let end = self.cpu.work('w', us(micros)).await;
                return assert_eq!(
                    end - start,
                    self.cpu.used_by('w') - used,
                    "idled while runnable"
                );
            }
            Step::Yield(times) => {
                for _ in 0..times {
                    self.cpu.burn('w', us(1));
                    yield_now().await;
                }
                return;
            }
            Step::Sleep(micros) => return sleep(us(micros)).await,
            Step::SetCap(cap) => {
                return drop(quantime::Handle::try_current().unwrap().set_cap(cap));
            }
            Step::Abort(choice) => {
                let mut tasks = self.tasks.lock();
                if let Some(index) = choice.checked_rem(tasks.len()) {
                    tasks[index].handle.abort();
                    tasks[index].was_aborted = true;
                }
                return;
            }
            Step::Child(steps) => spawn_child(self.task(steps)),
            Step::Service(steps) => Job::new().service().spawn(self.task(steps)),
            Step::Job { class, size, steps } => {
                let job = size.map_or(Job::new(), |size| Job::new().size(us(size)));
                job.class(class.to_string()).spawn(self.task(steps))
            }
        };
        self.tasks.lock().push(Task { handle, was_aborted: false });
    }
}

fn every_task_ends_once_and_the_core_never_idles(rig: &Rig) {
    let outcome = TestRunner::new(seeded(150)).run(&programs(), |steps| {
        let rig = rig.fresh();
        let world = World { cpu: rig.cpu.clone(), ..World::default() };
        rig.block_on(async {
            world.task(steps).await;
            // The clock gets this far only once nothing else can run.
            sleep(Duration::from_secs(3600)).await;
        });
        let tasks = std::mem::take(&mut *world.tasks.lock());
        prop_assert_eq!(world.probe.polls_and_drops().1, tasks.len() + 1);
        for Task { handle, was_aborted } in tasks {
            let result = handle.now_or_never().expect("every task has ended");
            prop_assert!(
                result.map_or_else(|error| error.is_cancelled() && was_aborted, |()| true)
            );
        }
        Ok(())
    });
    outcome.unwrap();
}
