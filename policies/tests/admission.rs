//! The shared backlog, when one core steals a job from another.

use std::time::Duration;

use quantime_policies::admission::{AdmissionControl, Reservation, Verdict};
use quantime_policies::{
    Cause, Class, ClassId, Fcfs, JobId, JobState, Nanos, Policy, Settings, Variant,
};

const SIZE: Nanos = Nanos::from_micros(10_000);

/// A control that knows the size of a job, and its two cores.
fn two_cores() -> (AdmissionControl, [Box<dyn Policy>; 2]) {
    let control = AdmissionControl::new(Some(Duration::from_secs(1)), &Settings::default(), 2);
    let control = control.unwrap().unwrap();
    let mut cores = [(); 2].map(|()| control.watch(Box::new(Fcfs::new())));
    cores.iter_mut().for_each(|core| core.class_added(ClassId::DEFAULT, "default"));
    let mut job = JobState::new(JobId::new(0), 0);
    run(&mut *cores[0], &mut job, SIZE);
    cores[0].left(&job);
    (control, cores)
}

fn admit(control: &AdmissionControl) -> (JobState, Reservation) {
    let Verdict::Admitted(reservation) =
        control.admit("default", Variant::Default, None, Nanos::ZERO)
    else {
        panic!("there is room");
    };
    let mut job = JobState::new(JobId::new(0), 1);
    job.reservation = Some(reservation.id());
    (job, reservation)
}

fn run(core: &mut dyn Policy, job: &mut JobState, time: Nanos) {
    core.enqueue(job, Cause::Arrived);
    core.pick(Nanos::ZERO).unwrap();
    job.age = time;
    core.charge(job, time);
}

fn withdraw(core: &mut dyn Policy, mut job: JobState) {
    core.remove(&job);
    job.is_moving = true;
    core.left(&job);
}

#[test]
fn a_stolen_job_that_blocks_is_no_backlog() {
    let (control, [mut victim, mut thief]) = two_cores();
    let (placeholder, _reservation) = admit(&control);
    let mut job = placeholder;
    victim.enqueue(&placeholder, Cause::Arrived);
    run(&mut *thief, &mut job, Nanos::new(1));
    thief.blocked(&job);
    withdraw(&mut *victim, placeholder);
    assert_eq!(control.predicted_wait("default", Nanos::ZERO), Nanos::ZERO);
}

#[test]
fn a_core_may_hear_of_a_job_that_has_ended_elsewhere() {
    let (control, [mut victim, mut thief]) = two_cores();
    let (placeholder, reservation) = admit(&control);
    let mut job = placeholder;
    run(&mut *thief, &mut job, SIZE);
    thief.left(&job);
    drop(reservation);
    victim.enqueue(&placeholder, Cause::Arrived);
    withdraw(&mut *victim, placeholder);
    let later = [(); 2].map(|()| admit(&control).1);
    assert_ne!(later[0].id(), later[1].id());
    assert_eq!(control.predicted_wait("default", Nanos::ZERO), SIZE);
}

#[test]
fn a_parallel_job_with_no_target_uses_only_the_time_of_its_turns() {
    // Two cores each give ten turns to a class that goes first.
    let wait_after = |turn: Nanos, is_parallel: bool| {
        let web = Class::new("web").latency_target(Duration::from_secs(1));
        let settings = Settings::default().with_class(web);
        let settings = settings.with_class(Class::new("default").priority(1));
        let control = AdmissionControl::new(None, &settings, 2).unwrap().unwrap();
        let _waiting = control.admit("web", Variant::Default, None, Nanos::ZERO);
        for index in 0..2 {
            let mut core = control.watch(Box::new(Fcfs::new()));
            core.class_added(ClassId::DEFAULT, "default");
            let mut job = JobState::new(JobId::new(0), 0);
            job.is_parallel = is_parallel;
            core.enqueue(&job, Cause::Arrived);
            for round in 0..10 {
                core.pick(Nanos::ZERO).unwrap();
                let turns = if is_parallel { 2 * round + index + 1 } else { round + 1 };
                job.age = Nanos::new(turn.get() * turns);
                core.charge(&job, turn);
                core.enqueue(&job, Cause::Expired);
            }
            withdraw(&mut *core, job);
        }
        control.predicted_wait("web", Nanos::from_micros(250_000))
    };
    assert!(wait_after(SIZE, false) > wait_after(Nanos::ZERO, false));
    assert_eq!(wait_after(SIZE, true), wait_after(SIZE, false));
}

#[test]
fn the_variants_of_a_class_have_one_share_between_them() {
    let wait_behind = |jobs: &[(&str, Variant)]| {
        let settings = ["a", "b"].map(|name| Class::new(name).weight(1));
        let settings = settings.into_iter().fold(Settings::default(), Settings::with_class);
        let control = AdmissionControl::new(Some(Duration::from_secs(1)), &settings, 1);
        let control = control.unwrap().unwrap();
        let admit = |&(class, variant)| control.admit(class, variant, None, Nanos::ZERO);
        let _admitted = Vec::from_iter(jobs.iter().map(admit));
        control.predicted_wait("a", Nanos::ZERO).seconds()
    };
    let (get, post) = (Variant::Default, Variant::Post);
    let alone = wait_behind(&[("a", get)]);
    assert_eq!(wait_behind(&[("a", get), ("a", post)]), 2.0 * alone);
    assert_eq!(wait_behind(&[("a", get), ("b", post)]), 2.0 * alone);
    assert_eq!(wait_behind(&[("a", get), ("b", get), ("b", post)]), 2.0 * alone);
}
