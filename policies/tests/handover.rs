//! `auto` counts the cost of passing the core to a job's thread, with no checkpoint to measure by.

use quantime_policies::{Auto, Cause, ClassId, JobId, JobState, Nanos, Policy, Settings};

const LONG: Nanos = Nanos::from_micros(8_000);
const SHORT: Nanos = Nanos::from_micros(1_000);

fn job(id: u32, class: u16) -> JobState {
    let mut job = JobState::new(JobId::new(id), id.into());
    job.class = ClassId::new(class);
    job
}

/// Whether a short job preempts a long one that has just begun, if each hand-over takes `cost`.
fn preempts(cost: Nanos) -> bool {
    let mut auto = Auto::new();
    auto.configure(&Settings::default()).unwrap();
    for (id, name) in (0..).zip(["default", "long", "short"]) {
        auto.class_added(ClassId::new(id), name);
    }
    let start = |auto: &mut Auto, job: &JobState| {
        auto.enqueue(job, Cause::Arrived);
        auto.pick(Nanos::ZERO).unwrap();
        auto.handed_over(cost);
    };
    for (class, size) in [(1, LONG), (2, SHORT)].repeat(200) {
        let mut job = job(0, class);
        start(&mut auto, &job);
        job.age = size;
        auto.charge(&job, size);
        auto.left(&job);
    }
    let (mut long, short) = (job(0, 1), job(1, 2));
    start(&mut auto, &long);
    auto.enqueue(&short, Cause::Arrived);
    long.age = Nanos::from_micros(600);
    auto.switch(&long, long.age, Cause::Preempted, Nanos::ZERO).unwrap().job() == short.id
}

#[test]
fn a_preemption_must_save_more_than_its_hand_overs_cost() {
    assert!(preempts(Nanos::from_micros(20)));
    assert!(!preempts(Nanos::from_micros(4_000)));
}

/// The most jobs that are started and unfinished, when a hundred of this `size` come at once.
fn most_started(size: Nanos) -> usize {
    const TICK: Nanos = Nanos::from_micros(800);
    let mut auto = Auto::new();
    auto.configure(&Settings::default()).unwrap();
    auto.class_added(ClassId::DEFAULT, "default");
    let mut jobs = Vec::from_iter((0..100).map(|id| job(id, 0)));
    jobs.iter().for_each(|job| auto.enqueue(job, Cause::Arrived));
    let (mut now, mut most) = (Nanos::ZERO, 0);
    while let Some(turn) = auto.pick(now) {
        let job = &mut jobs[turn.job().index()];
        let ran = turn.limit(job.age).max(TICK).min(size - job.age);
        (job.age, now) = (job.age + ran, now + ran);
        if job.age < size {
            auto.handed_over(Nanos::from_micros(20));
            auto.charge(job, ran);
            auto.enqueue(job, Cause::Expired);
        } else {
            auto.charge(job, ran);
            auto.left(job);
        }
        most = most.max(jobs.iter().filter(|job| job.age > Nanos::ZERO && job.age < size).count());
    }
    assert!(jobs.iter().all(|job| job.age == size));
    most
}

#[test]
fn a_burst_of_equal_jobs_starts_a_few_at_a_time() {
    for millis in [3, 20, 100] {
        let most = most_started(Nanos::from_micros(millis * 1_000));
        assert!(most <= 12, "{most} jobs of {millis} ms");
    }
}
