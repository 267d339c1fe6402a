//! loom models of the pool: hand-over, parking and shutdown.
//!
//! They use the real `Pool`, `Shelf`, `Inbox` and `Ticket`, in the order in which the run loop
//! does. A job that is stranded while a core sleeps shows as a deadlock.

use std::sync::atomic::Ordering::Relaxed;

use loom::sync::Arc;
use loom::sync::atomic::AtomicUsize;

use super::models::on_thread;
use super::{Inbox, Pool, Ticket, Whereabouts};
use crate::scheduler::TaskKey;

struct Team {
    pool: Pool<u8>,
    inboxes: Vec<Inbox<()>>,
}

impl Team {
    fn new(cores: usize) -> Arc<Self> {
        Arc::new(Self {
            pool: Pool::new(cores),
            inboxes: (0..cores).map(|_| Inbox::new()).collect(),
        })
    }

    fn spawn(&self, core: usize, job: u8) -> Result<(), u8> {
        let (_key, helper) = self.pool.offer(core, job, |_, _| ())?;
        helper.into_iter().chain([core]).for_each(|core| self.inboxes[core].nudge());
        Ok(())
    }

    /// Sleeps until the core has a job, and then does what it does before a poll.
    fn next_job(&self, core: usize) -> u8 {
        let mut was_claimed = false;
        loop {
            let taken = self.pool.rest(core);
            if taken.is_none() {
                self.inboxes[core].park(None);
            }
            was_claimed |= self.pool.resume(core);
            if let Some((_from, job)) = taken {
                self.before_poll(core, was_claimed);
                return job;
            }
            self.inboxes[core].receive(drop);
        }
    }

    fn before_poll(&self, core: usize, was_claimed: bool) {
        self.pool.relief(core, was_claimed).inspect(|&other| self.inboxes[other].nudge());
    }
}

fn bounded(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.check(model);
}

#[test]
fn job_for_a_stuck_core_against_park() {
    loom::model(|| {
        let team = Team::new(2);
        on_thread(&team, |team| team.spawn(0, 7));
        assert_eq!(team.next_job(1), 7);
    });
}

#[test]
fn two_jobs_for_a_stuck_core_against_two_parks() {
    bounded(2, || {
        let team = Team::new(3);
        let cores = [1, 2].map(|core| on_thread(&team, move |team| team.next_job(core)));
        (1..=2).for_each(|job| team.spawn(0, job).unwrap());
        assert_eq!(cores.map(|core| core.join().unwrap()).iter().sum::<u8>(), 3);
    });
}

/// The job goes to core 0, or to core 2, which is stuck, while core 0 may be claimed for it.
#[test]
fn job_against_an_idle_core_that_wakes_for_a_timer_and_sticks() {
    for target in [0, 2] {
        bounded(3, move || {
            let team = Team::new(3);
            assert!(team.pool.rest(0).is_none());
            on_thread(&team, |team| team.before_poll(0, team.pool.resume(0)));
            on_thread(&team, move |team| team.spawn(target, 7));
            assert_eq!(team.next_job(1), 7);
        });
    }
}

#[test]
fn owner_against_thief() {
    loom::model(|| {
        let team = Team::new(2);
        let (key, _helper) = team.pool.offer(0, 7, |_, _| ()).unwrap();
        let thief = on_thread(&team, |team| team.pool.rest(1).map(|(_, job)| job));
        let own = team.pool.shelf(0).take_if(key, |&job| job == 7);
        assert_eq!(own.xor(thief.join().unwrap()), Some(7));
    });
}

#[test]
fn spawn_and_theft_against_shutdown() {
    bounded(3, || {
        let team = Team::new(2);
        let spawner = on_thread(&team, |team| team.spawn(0, 7).err());
        let thief = on_thread(&team, |team| team.pool.rest(1).map(|(_, job)| job));
        let mut fates = team.pool.shelf(0).close();
        fates.extend(spawner.join().unwrap().into_iter().chain(thief.join().unwrap()));
        assert_eq!(fates, [7]);
    });
}

#[test]
fn abort_against_a_move_to_another_core() {
    loom::model(|| {
        let task = Arc::new((Ticket::new(), AtomicUsize::new(0)));
        let (ticket, home) = &*task;
        ticket.admit(TaskKey::new(5));
        let aborter = on_thread(&task, |(ticket, home)| (ticket.abort(), home.load(Relaxed)));
        ticket.clear();
        home.store(1, Relaxed);
        let is_seen_on_arrival = ticket.admit(TaskKey::new(9));
        let told = aborter.join().unwrap();
        assert!(is_seen_on_arrival || told == (Some(Whereabouts::Admitted(TaskKey::new(9))), 1));
    });
}
