//! The hand-over of a core between a worker and a carrier. A lost wake shows as a deadlock.

use std::time::Duration;

use loom::cell::Cell;
use loom::sync::Arc;
use loom::sync::atomic::{AtomicBool, Ordering::SeqCst};
use loom::thread;
use quantime_policies::Nanos;

use crate::preempt::{Baton, Status};

/// loom's waits never time out, and its models take no time.
const LONG: Duration = Duration::from_secs(3_600);

fn begin() -> Arc<Baton> {
    let baton = Arc::new(Baton::default());
    baton.begin(Nanos::from(LONG));
    baton
}

#[test]
fn the_two_take_turns() {
    loom::model(|| {
        let (baton, core) = (begin(), Arc::new(loom::sync::Mutex::new(Cell::new(0))));
        let (own, shared) = (Arc::clone(&baton), Arc::clone(&core));
        let step = |core: &loom::sync::Mutex<Cell<u32>>| {
            let core = core.try_lock().expect("only the holder of the baton runs");
            core.replace(core.get() + 1)
        };
        let carrier = thread::spawn(move || {
            assert_eq!(step(&shared), 0);
            own.park(LONG, || false);
            assert_eq!(step(&shared), 2);
            assert!(own.finish());
        });
        assert_eq!((baton.wait(), step(&core)), (Status::Parked, 1));
        baton.resume(Nanos::from(LONG));
        assert_eq!((baton.wait(), step(&core)), (Status::Done, 3));
        carrier.join().unwrap();
    });
}

#[test]
fn the_end_of_a_poll_is_seen_or_notified() {
    for blocks in [false, true] {
        loom::model(move || {
            let (baton, is_notified) = (begin(), Arc::new(AtomicBool::new(false)));
            let (own, notified) = (Arc::clone(&baton), Arc::clone(&is_notified));
            let carrier = thread::spawn(move || {
                if blocks {
                    own.block();
                }
                notified.store(!own.finish(), SeqCst);
            });
            baton.give_up();
            let status = baton.wait();
            carrier.join().unwrap();
            assert!(status == Status::Done || is_notified.load(SeqCst));
        });
    }
}

#[test]
fn a_release_frees_a_carrier_that_is_about_to_park() {
    loom::model(|| {
        let baton = begin();
        let own = Arc::clone(&baton);
        let carrier = thread::spawn(move || {
            own.park(LONG, || false);
            own.finish();
        });
        baton.release();
        carrier.join().unwrap();
        assert_eq!(baton.status(), Status::Done);
    });
}
