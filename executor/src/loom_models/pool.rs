//! loom models of the queues: stealing, parking and shutdown.
//!
//! They use the real `StealQueues`, `Inbox` and `TaskState`, in the order in which the run loop
//! does. A job that is stranded while a core sleeps shows as a deadlock.

use std::sync::atomic::Ordering::Relaxed;

use loom::sync::Arc;
use loom::sync::atomic::AtomicUsize;

use super::rig::{bounded, new_inbox, on_thread};
use crate::pool::{Lane, StealQueues};
use crate::raw_task::{Position, TaskKey, TaskState};
use crate::sync::{Inbox, Nudges};

struct Pool {
    queues: StealQueues<u8>,
    inboxes: Vec<Inbox<()>>,
}

impl Pool {
    fn new(cores: usize) -> Arc<Self> {
        Arc::new(Self {
            queues: StealQueues::new(cores),
            inboxes: (0..cores).map(|_| new_inbox()).collect(),
        })
    }

    fn spawn(&self, core: usize, job: u8) -> Result<(), u8> {
        let (_key, helper) = self.queues.push(core, job, Lane::Jobs, |_, _| ())?;
        helper.into_iter().chain([core]).for_each(|core| self.inboxes[core].nudge(Nudges::NONE));
        Ok(())
    }

    /// Sleeps until the core has a job, and then does what it does before a poll.
    fn next_job(&self, core: usize) -> u8 {
        let mut was_claimed = false;
        loop {
            let taken = self.queues.begin_idle(core);
            if taken.is_none() {
                self.inboxes[core].park(None);
            }
            was_claimed |= self.queues.end_idle(core);
            if let Some((_from, job)) = taken {
                self.before_poll(core, was_claimed);
                return job;
            }
            self.inboxes[core].receive(drop);
        }
    }

    fn before_poll(&self, core: usize, was_claimed: bool) {
        if let Some(other) = self.queues.core_to_notify(core, was_claimed) {
            self.inboxes[other].nudge(Nudges::NONE);
        }
    }
}

#[test]
fn job_for_a_stuck_core_against_park() {
    loom::model(|| {
        let pool = Pool::new(2);
        on_thread(&pool, |pool| pool.spawn(0, 7));
        assert_eq!(pool.next_job(1), 7);
    });
}

#[test]
fn two_jobs_for_a_stuck_core_against_two_parks() {
    bounded(2, || {
        let pool = Pool::new(3);
        let cores = [1, 2].map(|core| on_thread(&pool, move |pool| pool.next_job(core)));
        (1..=2).for_each(|job| pool.spawn(0, job).unwrap());
        assert_eq!(cores.map(|core| core.join().unwrap()).iter().sum::<u8>(), 3);
    });
}

/// The job goes to core 0, or to core 2, which is stuck, while core 0 may be claimed for it.
#[test]
fn job_against_an_idle_core_that_wakes_for_a_timer_and_sticks() {
    for target in [0, 2] {
        bounded(3, move || {
            let pool = Pool::new(3);
            assert!(pool.queues.begin_idle(0).is_none());
            on_thread(&pool, |pool| pool.before_poll(0, pool.queues.end_idle(0)));
            on_thread(&pool, move |pool| pool.spawn(target, 7));
            assert_eq!(pool.next_job(1), 7);
        });
    }
}

#[test]
fn owner_against_thief() {
    loom::model(|| {
        let pool = Pool::new(2);
        let (key, _helper) = pool.queues.push(0, 7, Lane::Jobs, |_, _| ()).unwrap();
        let thief = on_thread(&pool, |pool| pool.queues.begin_idle(1).map(|(_, job)| job));
        let own = pool.queues.of(0).take_if(key, |&job| job == 7);
        assert_eq!(own.xor(thief.join().unwrap()), Some(7));
    });
}

#[test]
fn spawn_and_theft_against_shutdown() {
    bounded(3, || {
        let pool = Pool::new(2);
        let spawner = on_thread(&pool, |pool| pool.spawn(0, 7).err());
        let thief = on_thread(&pool, |pool| pool.queues.begin_idle(1).map(|(_, job)| job));
        let mut fates = pool.queues.of(0).close();
        fates.extend(spawner.join().unwrap().into_iter().chain(thief.join().unwrap()));
        assert_eq!(fates, [7]);
    });
}

#[test]
fn abort_against_a_move_to_another_core() {
    loom::model(|| {
        let task = Arc::new((TaskState::new(), AtomicUsize::new(0)));
        let (state, home) = &*task;
        state.set_key(TaskKey::new(5));
        let aborter = on_thread(&task, |(state, home)| (state.abort(), home.load(Relaxed)));
        state.clear();
        home.store(1, Relaxed);
        let is_seen_on_arrival = state.set_key(TaskKey::new(9));
        let told = aborter.join().unwrap();
        assert!(is_seen_on_arrival || told == (Some(Position::Table(TaskKey::new(9))), 1));
    });
}
