//! PS-FCFS on OS threads.

use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use futures::executor::block_on;
use futures::poll;
use quantime::{JoinHandle, SubmitError, Threads};

use crate::rig::ms;

/// A closure that says that it has started, and runs until its sender is dropped.
fn held(threads: &Threads, name: u32, started: &Sender<u32>) -> (Sender<()>, JoinHandle<u32>) {
    let ((hold, released), started) = (mpsc::channel(), started.clone());
    let handle = threads.spawn(move || {
        started.send(name).unwrap();
        released.recv().unwrap_err();
        name
    });
    (hold, handle)
}

fn next(started: &Receiver<u32>) -> u32 {
    started.recv_timeout(Duration::from_secs(60)).unwrap()
}

#[test]
fn the_oldest_n_run_and_the_rest_start_in_order() {
    let threads = Threads::builder(2).build().unwrap();
    let (sender, started) = mpsc::channel();
    let mut jobs = Vec::from_iter((0..6).map(|name| held(&threads, name, &sender)));
    assert_eq!(next(&started) + next(&started), 1);
    assert!(started.recv_timeout(ms(20)).is_err());
    jobs.remove(1);
    assert_eq!(next(&started), 2);
    threads.set_cap(3).unwrap();
    assert_eq!(next(&started), 3);
    threads.set_cap(1).unwrap();
    jobs.drain(..2);
    assert!(started.recv_timeout(ms(20)).is_err());
    jobs.remove(0);
    assert_eq!(next(&started), 4);
    assert_eq!(
        block_on(jobs.pop().map(|(_, last)| last).inspect(|_| jobs.clear()).unwrap()).unwrap(),
        5
    );
}

#[test]
fn a_waiting_closure_can_be_aborted_and_a_started_one_cannot() {
    let threads = Threads::builder(1).max_waiting(1).build().unwrap();
    let (sender, started) = mpsc::channel();
    let (hold, running) = held(&threads, 0, &sender);
    next(&started);
    let waiting = threads.try_submit(|| panic!("it never starts")).unwrap();
    assert_eq!(threads.try_submit(|| ()).unwrap_err(), SubmitError::Full);
    assert!(block_on(async { poll!(Box::pin(threads.submit(|| ()))) }).is_pending());
    waiting.abort();
    running.abort();
    let last = threads.try_submit(|| 7).unwrap();
    assert!(block_on(waiting).unwrap_err().is_cancelled());
    drop(hold);
    assert_eq!((block_on(running).unwrap(), block_on(last).unwrap()), (0, 7));
}

#[test]
fn a_panic_harms_no_other_closure_and_threads_stay_on_the_core() {
    let threads = Threads::builder(1).build().unwrap();
    assert!(block_on(threads.spawn(|| panic!("boom"))).unwrap_err().is_panic());
    let cores = block_on(threads.spawn(core_affinity::get_core_ids)).unwrap().unwrap();
    if let Some(core) = threads.core() {
        assert_eq!(cores, [core_affinity::CoreId { id: core }]);
    }
}

#[test]
fn dropping_the_pool_cancels_those_that_wait() {
    let threads = Threads::builder(1).build().unwrap();
    let (sender, started) = mpsc::channel();
    let (hold, running) = held(&threads, 0, &sender);
    next(&started);
    let waiting = threads.spawn(move || drop(hold));
    drop(threads);
    assert!(running.is_finished() && block_on(waiting).unwrap_err().is_cancelled());
}

#[test]
fn bad_settings_are_refused() {
    assert!(Threads::builder(0).build().unwrap_err().to_string().contains("from 1 to 1024"));
    assert!(Threads::builder(1).pin_to(100_000).build().is_err());
}

#[test]
fn aborted_closures_give_up_their_places_and_the_rest_keep_their_order() {
    let threads = Threads::builder(1).max_waiting(10).build().unwrap();
    let (sender, started) = mpsc::channel();
    let (hold, running) = held(&threads, 0, &sender);
    next(&started);
    let submit = |name: u32| {
        let sender = sender.clone();
        threads.try_submit(move || sender.send(name).unwrap())
    };
    let first = Vec::from_iter((1..=10).map(|name| submit(name).unwrap()));
    // The first of those now has the key that the running closure had.
    running.abort();
    assert_eq!(submit(99).unwrap_err(), SubmitError::Full);

    [2, 3, 4, 6, 7, 8, 10].iter().for_each(|name| first[name - 1].abort_handle().abort());
    (11..=17).for_each(|name| drop(submit(name).unwrap()));
    assert_eq!(submit(99).unwrap_err(), SubmitError::Full);
    drop(hold);
    assert_eq!([(); 10].map(|()| next(&started)), [1, 5, 9, 11, 12, 13, 14, 15, 16, 17]);
}
