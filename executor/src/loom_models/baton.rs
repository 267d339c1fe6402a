//! The hand-over of a core between a worker and a carrier. A lost wake shows as a deadlock.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use loom::sync::Arc;
use loom::sync::atomic::{AtomicBool, Ordering::SeqCst};
use loom::thread;
use quantime_policies::Nanos;

use crate::preempt::{Baton, Poller, Slice, Status};

/// loom's waits never time out, and its models take no time.
const LONG: Duration = Duration::from_secs(3_600);
const SLICE: Slice =
    Slice { length: Nanos::from_micros(3_600_000_000), tick: Nanos::ZERO, is_revocable: true };

/// A baton that the carrier has, and its worker's poller.
fn begin() -> (Arc<Baton>, std::sync::Arc<Poller>) {
    let poller = std::sync::Arc::new(Poller::new(None));
    let baton = Baton::new([OnceLock::from(std::sync::Arc::clone(&poller))].into(), Instant::now());
    baton.prepare(0, SLICE);
    baton.begin();
    (Arc::new(baton), poller)
}

/// Lends the core again and again, as a worker does, until the poll is done.
fn run_to_end(baton: &Baton, poller: &Poller) {
    while baton.wait(poller, SLICE, || false) != Status::Done {
        poller.reset();
        baton.resume();
    }
}

/// For the models with several slices, which have too many interleavings to try all.
fn model_with_four_preemptions(model: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(4);
    builder.check(model);
}

#[test]
fn the_worker_goes_on_only_once_the_carrier_has_parked() {
    model_with_four_preemptions(|| {
        let ((baton, poller), has_gone_on) = (begin(), Arc::new(AtomicBool::new(false)));
        let (own, gone_on) = (Arc::clone(&baton), Arc::clone(&has_gone_on));
        let carrier = thread::spawn(move || {
            own.park(|| Some(LONG));
            assert!(gone_on.load(SeqCst));
            own.finish();
        });
        assert_eq!(baton.wait(&poller, SLICE, || false), Status::Parked);
        has_gone_on.store(true, SeqCst);
        poller.reset();
        assert!(baton.resume());
        run_to_end(&baton, &poller);
        carrier.join().unwrap();
    });
}

#[test]
fn a_revoked_carrier_is_resumed_whether_or_not_it_has_parked() {
    model_with_four_preemptions(|| {
        let (baton, poller) = begin();
        let own = Arc::clone(&baton);
        poller.notify();
        let carrier = thread::spawn(move || {
            own.park(|| Some(LONG));
            own.finish();
        });
        run_to_end(&baton, &poller);
        carrier.join().unwrap();
    });
}

#[test]
fn the_end_of_a_poll_is_seen_or_notified() {
    for (blocks, is_revoked) in [(false, false), (true, false), (false, true)] {
        loom::model(move || {
            let ((baton, poller), is_notified) = (begin(), Arc::new(AtomicBool::new(false)));
            let (own, notified) = (Arc::clone(&baton), Arc::clone(&is_notified));
            let carrier = thread::spawn(move || {
                if blocks {
                    own.block();
                }
                notified.store(!own.finish(), SeqCst);
            });
            if is_revoked {
                poller.notify();
            } else {
                baton.give_up();
            }
            let status = baton.wait(&poller, SLICE, || false);
            carrier.join().unwrap();
            assert!(status == Status::Done || is_notified.load(SeqCst));
        });
    }
}

#[test]
fn a_release_frees_a_carrier_that_is_about_to_park() {
    loom::model(|| {
        let (baton, _poller) = begin();
        let own = Arc::clone(&baton);
        let carrier = thread::spawn(move || {
            own.park(|| Some(LONG));
            own.finish();
        });
        baton.release();
        carrier.join().unwrap();
        assert_eq!(baton.status(), Status::Done);
    });
}
