//! Calibrating a job of one's own, on a clock whose cache is made up.

use std::cell::RefCell;
use std::time::Duration;

use quantime::calibrate::Calibration;
use quantime::time::ManualClock;

use crate::rig::{ms, us};

/// The cache holds three jobs, and loading another takes 50 µs.
fn calibration(clock: &ManualClock) -> (Calibration, impl AsyncFn(usize) + use<>) {
    let (time, cached) = (clock.clone(), RefCell::new(Vec::new()));
    let job = async move |slot: usize| {
        let mut cached = cached.borrow_mut();
        let was_cached = cached.contains(&slot);
        cached.retain(|&other| other != slot);
        cached.insert(0, slot);
        cached.truncate(3);
        time.advance(if was_cached { us(10) } else { us(60) });
    };
    (Calibration::new().clock(clock.clone()).time_per_quantum(ms(1)), job)
}

#[test]
fn the_speed_of_a_job_is_found_for_each_count_and_quantum() {
    let (calibration, job) = calibration(&ManualClock::new());
    let profile = calibration.counts([8, 3, 4]).quanta([us(100), us(500)]).run(job).unwrap();
    for (curve, thrashing) in profile.curves.iter().zip([0.5, 0.9]) {
        assert!(curve.rounds == 5 && !curve.is_noisy());
        for (point, expected) in
            curve.speed.iter().zip([(1, 1.0), (3, 1.0), (4, thrashing), (8, thrashing)])
        {
            assert!(point.n == expected.0 && (point.s - expected.1).abs() < 0.02, "{point:?}");
        }
    }
}

#[test]
fn bad_settings_and_a_job_with_no_work_are_refused() {
    let clock = ManualClock::new();
    let refusal = |change: fn(Calibration) -> Calibration| {
        let (calibration, job) = calibration(&clock);
        change(calibration).run(job).unwrap_err().to_string()
    };
    assert!(refusal(|calibration| calibration.counts([0, 2])).contains("from 1 to 1024"));
    assert!(refusal(|calibration| calibration.counts([1])).contains("not only 1"));
    assert!(refusal(|calibration| calibration.quanta([ms(1), ms(1)])).contains("distinct"));
    assert!(refusal(|calibration| calibration.quanta([Duration::ZERO])).contains("above zero"));
    assert!(
        calibration(&clock).0.run(async |_| ()).unwrap_err().to_string().contains("does some work")
    );
}

#[test]
fn what_an_absence_costs_is_found() {
    // This cache forgets a job that has been away for 5 ms.
    let clock = ManualClock::new();
    let (time, last_ran) = (clock.clone(), RefCell::new([Duration::ZERO; 2]));
    let job = async move |slot: usize| {
        let is_stale = time.elapsed() - last_ran.borrow()[slot] > ms(5);
        time.advance(if is_stale { us(310) } else { us(10) });
        last_ran.borrow_mut()[slot] = time.elapsed();
    };
    let profile = calibration(&clock).0.counts([2]).quanta([us(100)]).run(job).unwrap();
    let lost = profile.curves[0].absences.iter().map(|absence| (absence.lost_s * 1e6).round());
    assert_eq!(Vec::from_iter(lost), [0.0, 0.0, 300.0, 300.0]);
}

#[test]
fn the_speed_of_a_closure_on_threads_is_found() {
    // Copy k costs k + 1 times as much, so n copies average (n + 1)/2 times one alone.
    let clock = ManualClock::new();
    let job = |slot: usize| clock.advance(us(100) * (slot as u32 + 1));
    let profile = calibration(&clock).0.counts([7, 3]).run_on_threads(job).unwrap();
    let [curve] = &profile.os_threads[..] else { panic!("{profile:?}") };
    let points = Vec::from_iter(curve.speed.iter().map(|point| (point.n, (point.s * 1e6).round())));
    assert_eq!(points, [(1, 1e6), (3, 5e5), (7, 2.5e5)]);
    assert!(curve.rounds == 5 && profile.curves.is_empty());
}

#[test]
fn threads_refuse_bad_counts_and_a_closure_with_no_work() {
    let (calibration, _) = calibration(&ManualClock::new());
    let refusal =
        |calibration: Calibration| calibration.run_on_threads(drop).unwrap_err().to_string();
    assert!(refusal(calibration.clone().counts([2_000])).contains("from 1 to 1024"));
    assert!(refusal(calibration).contains("does some work"));
}

#[test]
#[should_panic = "the third copy"]
fn a_panic_on_one_thread_reaches_the_caller() {
    let clock = ManualClock::new();
    _ = calibration(&clock).0.counts([4]).run_on_threads(|slot| {
        assert!(slot != 2, "the third copy");
        clock.advance(ms(1));
    });
}

#[test]
#[cfg(all(target_os = "linux", not(quantime_portable)))]
fn real_threads_are_all_pinned_to_one_core() {
    let masks = parking_lot::Mutex::new(std::collections::HashSet::new());
    let job = |_| {
        let cores = core_affinity::get_core_ids().unwrap();
        masks.lock().insert(Vec::from_iter(cores.iter().map(|core| core.id)));
    };
    let profile = Calibration::new().counts([2]).time_per_quantum(ms(1)).run_on_threads(job);
    assert!(profile.unwrap().os_threads[0].speed[1].s > 0.0);
    assert_eq!(Vec::from_iter(masks.into_inner().iter().map(Vec::len)), [1]);
}

#[test]
fn the_speed_of_a_preempted_closure_is_found() {
    // Copy k costs 2k + 1 times as much, so n copies average n times one alone.
    let clock = ManualClock::new();
    let time = clock.clone();
    let job = move |slot: usize| time.advance(us(100) * (2 * slot as u32 + 1));
    let profile = calibration(&clock).0.counts([5, 2]).run_preempted(job).unwrap();
    let [curve] = &profile.preempted[..] else { panic!("{profile:?}") };
    let points = Vec::from_iter(curve.speed.iter().map(|point| (point.n, (point.s * 1e6).round())));
    assert_eq!(points, [(1, 1e6), (2, 5e5), (5, 2e5)]);
    assert!(curve.rounds == 5 && profile.curves.is_empty() && profile.os_threads.is_empty());
}

#[test]
fn preemption_refuses_bad_counts_and_a_closure_with_no_work() {
    let (calibration, _) = calibration(&ManualClock::new());
    let refusal =
        |calibration: Calibration| calibration.run_preempted(drop).unwrap_err().to_string();
    assert!(refusal(calibration.clone().counts([0])).contains("from 1 to 1024"));
    assert!(refusal(calibration).contains("does some work"));
}

#[test]
#[should_panic = "the second copy"]
fn a_panic_in_a_preempted_closure_reaches_the_caller() {
    let clock = ManualClock::new();
    _ = calibration(&clock).0.counts([3]).run_preempted(move |slot| {
        assert!(slot != 1, "the second copy");
        clock.advance(ms(1));
    });
}

#[test]
#[cfg(all(target_os = "linux", not(quantime_portable)))]
fn preempted_copies_share_one_core_even_past_the_default_cap() {
    use std::collections::HashSet;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    use std::sync::{Arc, OnceLock};

    const COPIES: usize = 34;
    let masks = Arc::new([const { OnceLock::new() }; COPIES]);
    let (seen, started) = (Arc::clone(&masks), AtomicUsize::new(0));
    let job = move |slot: usize| {
        if seen[slot].get().is_some() {
            return;
        }
        let cores = core_affinity::get_core_ids().unwrap();
        seen[slot].set(Vec::from_iter(cores.iter().map(|core| core.id))).unwrap();
        started.fetch_add(1, SeqCst);
        // Copy 0 runs alone at first. The others end only if all are preempted, and none is held back.
        while slot > 0 && started.load(SeqCst) < COPIES {
            std::hint::spin_loop();
        }
    };
    let profile = Calibration::new().counts([COPIES]).time_per_quantum(ms(1)).run_preempted(job);
    let curve = profile.unwrap().preempted.remove(0);
    assert!(curve.speed[1].s > 0.0 && curve.slice().is_some(), "{curve:?}");
    let masks = HashSet::<_>::from_iter(masks.iter().map(|mask| mask.get().unwrap()));
    assert_eq!(Vec::from_iter(masks.iter().map(|mask| mask.len())), [1]);
}
