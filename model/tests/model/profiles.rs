//! Profiles that users have saved keep opening.

use std::time::Duration;

use quantime_model::{Profile, Refill, SpeedPoint};

const VERSION_1: &str = include_str!("../fixtures/profile-v1.json");
const WITH_THREADS: &str = include_str!("../fixtures/profile-v1-threads.json");
const PREEMPTED: &str = include_str!("../fixtures/profile-v1-preempted.json");

#[test]
fn version_1_opens_whole() {
    let profile = Profile::from_json(VERSION_1).unwrap();
    assert_eq!((profile.cpu.model.as_str(), profile.cpu.caches.len()), ("Example CPU", 2));
    assert!(profile.os_threads.is_empty() && profile.preempted.is_empty());
    assert_eq!(profile.direct_switch_s, 6e-8);
    let quanta = Vec::from_iter(
        profile.curves.iter().map(|curve| (curve.working_set_bytes, curve.quantum(), curve.rounds)),
    );
    assert_eq!(
        quanta,
        [
            (Some(262_144), Duration::from_micros(100), 20),
            (Some(262_144), Duration::from_millis(1), 7)
        ]
    );
    let SpeedPoint { n, s, low, high, .. } = profile.curves[0].speed[2];
    assert_eq!((n, s, low, high), (4, 0.8, 0.79, 0.82));
    let absence = profile.curves[1].absences[1];
    assert_eq!((absence.away_s, absence.lost_s), (0.02, 9e-5));
    assert_eq!(Refill::from_curves(&profile.curves).unwrap().curves().count(), 2);
    assert_eq!(Profile::from_json(&profile.to_json()).unwrap(), profile);
}

#[test]
fn version_1_with_threads_opens_whole() {
    let mut profile = Profile::from_json(WITH_THREADS).unwrap();
    assert_eq!(profile.curves, Profile::from_json(VERSION_1).unwrap().curves);
    let [curve] = &profile.os_threads[..] else { panic!("{profile:?}") };
    assert_eq!((curve.working_set_bytes, curve.rounds), (Some(262_144), 5));
    assert_eq!((curve.direct_switch_s, curve.slice()), (1.2e-6, Some(Duration::from_millis(3))));
    assert!((curve.to_speed().unwrap().at(8) - 0.6).abs() <= 0.01);
    // A calibration of threads alone has no other curves.
    profile.curves.clear();
    assert_eq!(Profile::from_json(&profile.to_json()).unwrap(), profile);
}

#[test]
fn version_1_with_preemption_opens_whole() {
    let profile = Profile::from_json(PREEMPTED).unwrap();
    let [curve] = &profile.preempted[..] else { panic!("{profile:?}") };
    assert_eq!((curve.working_set_bytes, curve.rounds), (Some(262_144), 5));
    assert_eq!((curve.direct_switch_s, curve.slice()), (8e-6, Some(Duration::from_micros(700))));
    assert!((curve.to_speed().unwrap().at(8) - 0.55).abs() <= 0.01);
    assert_eq!(Profile::from_json(&profile.to_json()).unwrap(), profile);
}

#[test]
fn threads_need_no_slice_rounds_or_first_point() {
    let threads = r#"{"os_threads": [{"working_set_bytes": 64, "direct_switch_s": 1e-6,
        "speed": [{"n": 2, "s": 0.9, "low": 0.9, "high": 0.9}]}],"#;
    let profile = Profile::from_json(&VERSION_1.replacen('{', threads, 1)).unwrap();
    let speed = profile.os_threads[0].to_speed().unwrap();
    assert!(speed.at(1) == 1.0 && (speed.at(2) - 0.9).abs() < 1e-9);
}

#[test]
fn what_is_not_a_profile_is_refused() {
    for (text, expected) in [
        (String::new(), "the JSON that `calibrate` saves"),
        (VERSION_1[..VERSION_1.len() / 2].to_owned(), "EOF"),
        (VERSION_1.replace("\"version\": 1", "\"version\": 2"), "a later release"),
        (VERSION_1.replace("quantime-profile", "other"), "profile format"),
        (VERSION_1.replace("\"s\": 0.8,", "\"s\": -1,"), "invalid speed \"-1\""),
        (VERSION_1.replace("\"n\": 4", "\"n\": 1"), "rise from 1"),
        (VERSION_1.replace("0.0001", "0"), "invalid quanta"),
        (VERSION_1.replace("0.02,", "0.001,"), "invalid absence"),
        (PREEMPTED.replace("0.0007", "0"), "invalid time slice"),
        (PREEMPTED.replace("preempted", "other"), "number of curves"),
        (WITH_THREADS.replace("0.003", "0"), "invalid time slice"),
        (WITH_THREADS.replace("\"s\": 0.6,", "\"s\": 0,"), "invalid speed"),
    ] {
        let message = Profile::from_json(&text).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn an_interval_for_a_median_is_from_the_order_of_the_rounds() {
    // Tables of the sign test give the 6th and 15th of 20, and the 40th and 61st of 100.
    for (count, low, high) in [(5, 1.0, 5.0), (20, 6.0, 15.0), (100, 40.0, 61.0)] {
        let point = SpeedPoint::of_rounds(2, (1..=count).rev().map(f64::from).collect());
        assert_eq!((point.low, point.s, point.high), (low, f64::from(count + 1) / 2.0, high));
    }
}
