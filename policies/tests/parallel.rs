//! What `auto` learns from jobs that run on two cores at once.

use std::time::Duration;

use quantime_policies::{
    Auto, Cause, Checked, ClassId, JobId, JobState, KindOfJob, Nanos, Policy, Settings,
};

const TURN: Nanos = Nanos::from_micros(100);
const SHORT_TURNS: u64 = 11;
const LONG_TURNS: u64 = 90;
const JOBS: u64 = 1_000;

type Cores = [Box<dyn Policy>; 2];

fn time_of(turns: u64) -> Nanos {
    Nanos::new(TURN.get() * turns)
}

fn two_cores() -> Cores {
    let mut first = Checked::new(Auto::new());
    first.configure(&Settings::default()).unwrap();
    let second = first.fork().unwrap();
    let mut cores: Cores = [Box::new(first), second];
    for core in &mut cores {
        core.class_added(ClassId::DEFAULT, "default");
    }
    cores
}

fn learned(core: &dyn Policy) -> KindOfJob {
    core.explain().unwrap().kinds.remove(0)
}

fn is_near(found: Duration, turns: u64) -> bool {
    (found.as_secs_f64() / time_of(turns).seconds() - 1.0).abs() < 0.125
}

/// Runs a job whose two parts take overlapping turns, and that starts on the core `home`.
fn run_parallel(cores: &mut Cores, order: u64, turns: u64, home: usize) {
    let mut parts = [0, 1].map(|core| {
        let mut part = JobState::new(JobId::new(0), order);
        part.is_parallel = true;
        part.is_moving = core != home;
        cores[core].enqueue(&part, Cause::Arrived);
        cores[core].pick(Nanos::ZERO).unwrap();
        part.is_moving = false;
        part
    });
    for turn in 1..=turns {
        let index = (home + turn as usize) % 2;
        let (core, part) = (&mut cores[index], &mut parts[index]);
        part.age = time_of(turn);
        core.charge(part, TURN);
        if turn + 2 <= turns {
            core.enqueue(part, Cause::Expired);
            core.pick(Nanos::ZERO).unwrap();
        } else {
            part.is_moving = turn < turns;
            part.is_cancelled = turn < turns;
            core.left(part);
        }
    }
}

#[test]
fn each_age_is_counted_once_so_the_sizes_are_those_of_whole_jobs() {
    // If an age counted twice, the first median would be long. If one were missed, the second would be short.
    for (short_in_20, median) in [(11, SHORT_TURNS), (9, LONG_TURNS)] {
        let mut cores = two_cores();
        for order in 0..JOBS {
            let turns = if order * 7 % 20 < short_in_20 { SHORT_TURNS } else { LONG_TURNS };
            run_parallel(&mut cores, order, turns, (order / 3 % 2) as usize);
        }
        for core in &cores {
            let kind = learned(&**core);
            assert!(is_near(kind.median, median) && is_near(kind.p99, LONG_TURNS), "{kind:?}");
            // The other core may not have reported its latest arrivals.
            assert!((JOBS - 64..=JOBS).contains(&kind.jobs), "{kind:?}");
        }
    }
}

#[test]
fn a_burst_of_long_parallel_jobs_does_not_hide_the_short_ones() {
    let [mut core, _] = two_cores();
    let job = |order: u32| {
        let mut job = JobState::new(JobId::new(order), order.into());
        job.is_parallel = true;
        job
    };
    let mut burst = Vec::from_iter((0..100).map(job));
    for cause in [Cause::Arrived, Cause::Woke] {
        burst.iter().for_each(|job| core.enqueue(job, cause));
        while let Some(turn) = core.pick(Nanos::ZERO) {
            let job = &mut burst[turn.job().index()];
            job.age += time_of(LONG_TURNS);
            core.charge(job, time_of(LONG_TURNS));
            core.blocked(job);
        }
    }
    for mut short in (100..140).map(job) {
        core.enqueue(&short, Cause::Arrived);
        core.pick(Nanos::ZERO).unwrap();
        short.age = time_of(SHORT_TURNS);
        core.charge(&short, short.age);
        core.left(&short);
    }
    let kind = learned(&*core);
    assert!(is_near(kind.median, SHORT_TURNS), "{kind:?}");
}
