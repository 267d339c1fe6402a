//! loom models of the races between the executor and other threads.
//!
//! They use the real `Inbox` and `TaskState`. A lost wake shows as a deadlock.
//! Plain data is a relaxed atomic, so that only the code under test orders it.

use std::sync::atomic::Ordering::Relaxed;

use loom::sync::Arc;
use loom::sync::atomic::AtomicBool;
use loom::thread;

use super::rig::{bounded, new_inbox, on_thread};
use crate::raw_task::{Position, TaskKey, TaskState};
use crate::sync::{Inbox, Nudges};

/// Waits as the run loop does, until `count` messages have come.
fn wait_for<T>(inbox: &Inbox<T>, count: usize) -> Vec<T> {
    let mut received = Vec::new();
    while received.len() < count {
        inbox.park(None);
        if inbox.is_pending() {
            inbox.receive(|message| received.push(message));
        }
    }
    received
}

#[test]
fn wake_against_park() {
    loom::model(|| {
        let inbox = Arc::new(new_inbox());
        on_thread(&inbox, |inbox| (1..=2).for_each(|message| inbox.send(message)));
        assert_eq!(wait_for(&inbox, 2), [1, 2]);
    });
}

#[test]
fn two_wakes_against_park() {
    bounded(3, || {
        let inbox = Arc::new(new_inbox());
        on_thread(&inbox, |inbox| inbox.send(1));
        on_thread(&inbox, |inbox| inbox.send(2));
        assert_eq!(wait_for(&inbox, 2).iter().sum::<u8>(), 3);
    });
}

#[test]
fn root_wake_against_park() {
    loom::model(|| {
        let shared = Arc::new((new_inbox::<()>(), AtomicBool::new(false)));
        on_thread(&shared, |(inbox, result)| {
            result.store(true, Relaxed);
            inbox.nudge(Nudges::ROOT);
        });
        let (inbox, result) = &*shared;
        while !inbox.receive(drop).contains(Nudges::ROOT) {
            inbox.park(None);
        }
        assert!(result.load(Relaxed));
    });
}

#[test]
fn spawn_against_shutdown() {
    loom::model(|| {
        let inbox = Arc::new(new_inbox());
        let spawner = on_thread(&inbox, |inbox| inbox.try_send(()).is_err());
        let mut cancelled_here = 0;
        inbox.close(|()| cancelled_here += 1);
        let cancelled_there = usize::from(spawner.join().unwrap());
        assert_eq!(cancelled_here + cancelled_there, 1);
    });
}

#[test]
fn wake_against_shutdown() {
    loom::model(|| {
        let inbox = Arc::new(new_inbox());
        on_thread(&inbox, |inbox| inbox.send(7));
        let mut tasks = Vec::new();
        inbox.close(|task| tasks.push(task));
        tasks.extend(wait_for(&inbox, 1 - tasks.len()));
        assert_eq!(tasks, [7]);
    });
}

const KEY: TaskKey = TaskKey::new(5);

struct Task {
    state: TaskState,
    inbox: Inbox<TaskKey>,
    /// Written before the abort, and read by the future's destructor.
    reason: AtomicBool,
}

impl Task {
    /// A task that another thread aborts, as `JoinHandle::abort` does.
    fn being_aborted() -> (Arc<Self>, thread::JoinHandle<()>) {
        let task = Arc::new(Self {
            state: TaskState::new(),
            inbox: new_inbox(),
            reason: AtomicBool::new(false),
        });
        let aborter = on_thread(&task, |task| {
            task.reason.store(true, Relaxed);
            for _twice in 0..2 {
                if let Some(Position::Table(key)) = task.state.abort() {
                    task.inbox.try_send(key).unwrap();
                }
            }
        });
        (task, aborter)
    }

    fn cancel(&self) {
        assert!(self.reason.load(Relaxed));
    }
}

#[test]
fn abort_against_admission_of_a_task_that_then_blocks() {
    loom::model(|| {
        let (task, _aborter) = Task::being_aborted();
        if !task.state.set_key(KEY) {
            assert_eq!(wait_for(&task.inbox, 1), [KEY]);
            assert!(task.state.is_aborted());
        }
        task.cancel();
    });
}

#[test]
fn abort_against_completion() {
    loom::model(|| {
        let (task, aborter) = Task::being_aborted();
        let aborted_on_arrival = task.state.set_key(KEY);
        if aborted_on_arrival || task.state.is_aborted() {
            task.cancel();
        }
        // Otherwise it completes. Either way a late abort is reported at most once.
        aborter.join().unwrap();

        let mut late_aborts = Vec::new();
        task.inbox.receive(|key| late_aborts.push(key));
        assert_eq!(late_aborts, if aborted_on_arrival { vec![] } else { vec![KEY] });
    });
}
