//! What only `auto` does.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quantime::policy::{Class, Explanation};
use quantime::time::sleep;
use quantime::{Executor, Handle, Job, spawn};

use crate::rig::{Rig, STEP, join_all, ms, us};

fn explain(rig: &Rig) -> Explanation {
    rig.block_on(rig.executor.handle().explain()).unwrap()
}

/// Runs each job alone, many times over.
fn teach(rig: &Rig, jobs: &[(Job, Duration)]) {
    rig.block_on(async {
        for (job, size) in jobs.iter().cycle().take(100 * jobs.len()) {
            job.clone().spawn(rig.cpu.work('.', *size)).await.unwrap();
        }
    });
}

/// The order of jobs that arrive together.
fn order(rig: &Rig, jobs: &[(Job, Duration)]) -> String {
    let before = rig.cpu.runs().len();
    let start = |((job, size), name): (&(Job, Duration), char)| {
        job.clone().spawn(rig.cpu.work(name, *size))
    };
    rig.block_on(async { join_all(jobs.iter().zip('a'..).map(start)).await });
    rig.cpu.runs()[before..].iter().map(|run| run.0).collect()
}

fn classes() -> [(Job, Duration); 3] {
    [("long", ms(2)), ("long", ms(2)), ("short", us(200))]
        .map(|(name, size)| (Job::new().class(name), size))
}

#[test]
fn it_is_the_default_and_no_other_policy_explains() {
    let executor = Executor::builder().build().unwrap();
    assert!(executor.block_on(executor.handle().explain()).is_some());
    let rig = Rig::new("las");
    assert!(rig.block_on(rig.executor.handle().explain()).is_none());
}

#[test]
fn it_starts_as_las_and_then_orders_by_class() {
    let rig = Rig::new("auto");
    let unknown = [(Job::new(), ms(2)), (Job::new(), us(50))];
    assert!(order(&rig, &unknown).ends_with("ba"));
    teach(&rig, &classes());
    assert_eq!(order(&rig, &classes()), "cab");
    let long = explain(&rig).kinds.into_iter().find(|kind| kind.name == "long").unwrap();
    assert!(
        long.jobs == 202 && long.median.abs_diff(ms(2)) < us(200) && long.gives_way_from.is_none()
    );
    assert!(explain(&rig).to_string().contains("\"short\": 101 jobs, median 213.0µs"));
}

#[test]
fn it_explains_a_few_long_jobs_by_their_real_sizes() {
    let rig = Rig::new("auto");
    let jobs = [ms(60), ms(30)].map(|size| (Job::new().class("export"), size));
    order(&rig, &jobs);
    let explanation = explain(&rig);
    let [kind] = &explanation.kinds[..] else { panic!("{explanation}") };
    assert_eq!(kind.finished, 2);
    assert!(kind.median.abs_diff(ms(30)) < ms(3) && kind.p99.abs_diff(ms(60)) < ms(6), "{kind:?}");
}

#[test]
fn a_spawn_location_stands_in_for_a_class() {
    let rig = Rig::new("auto");
    let round = |names: [char; 2]| {
        rig.block_on(async {
            let long = spawn(rig.cpu.work(names[0], ms(1)));
            let short = spawn(rig.cpu.work(names[1], us(300)));
            join_all([long, short]).await
        })
    };
    (0..100).for_each(|_| drop(round(['.', '.'])));
    round(['a', 'b']);
    assert!(rig.cpu.order().ends_with("130000 b300 a1000"));
    assert!(explain(&rig).kinds.iter().all(|kind| kind.name.starts_with(file!())));
}

#[test]
fn hints_count_for_what_they_have_told_in_any_unit() {
    let backwards =
        |hint: fn(u64) -> Job| [(hint(10), ms(2)), (hint(1_000), ms(1)), (hint(u64::MAX), us(100))];
    for jobs in [
        backwards(|units| Job::new().class("a").units(units)),
        backwards(|micros| Job::new().class("a").size(us(micros))),
    ] {
        let rig = Rig::new("auto");
        teach(&rig, &jobs);
        assert_eq!(order(&rig, &jobs), "cba");
    }
}

#[test]
fn cancelled_jobs_do_not_make_a_class_look_short() {
    let rig = Rig::new("auto");
    teach(&rig, &classes());
    rig.block_on(async {
        for _ in 0..1_000 {
            let _cut_off =
                Job::new().class("long").spawn(rig.cpu.work('.', ms(2))).cancel_on_drop();
            sleep(us(30)).await;
        }
    });
    assert_eq!(order(&rig, &classes()), "cab");
}

#[test]
fn a_frozen_policy_keeps_its_ranks_and_learns_nothing() {
    let rig = Rig::new("auto");
    teach(&rig, &classes());
    let frozen = Rig::with("auto", |builder| builder.policy(explain(&rig).freeze()));
    assert_eq!(order(&frozen, &classes()), "cab");
    teach(&frozen, &[(Job::new().class("long"), STEP), (Job::new().class("short"), ms(5))]);
    assert_eq!(order(&frozen, &classes()), "cab");
}

#[test]
fn weights_and_priorities_come_before_ranks() {
    let rig =
        Rig::with_classes("auto", [Class::new("gold").weight(3), Class::new("free").weight(1)]);
    rig.block_on(async {
        let _jobs =
            ["gold", "free", "free", "free", "plain"].map(|class| rig.cpu.spawn_endless(class));
        sleep(ms(100)).await;
    });
    for (name, share) in [('g', ms(60)), ('f', ms(20)), ('p', ms(20))] {
        assert!(rig.cpu.used_by(name).abs_diff(share) <= us(300), "{name}");
    }

    let rig = Rig::with_classes(
        "auto",
        [Class::new("long").priority(1), Class::new("urgent").priority(0)],
    );
    teach(&rig, &classes());
    assert_eq!(order(&rig, &classes()), "abc");
    rig.block_on(async {
        let _jobs = ["long", "urgent"].map(|class| rig.cpu.spawn_endless(class));
        sleep(ms(49)).await;
        assert_eq!(rig.cpu.used_by('l'), ms(0));
        sleep(ms(101)).await;
    });
    assert!(rig.cpu.used_by('l').abs_diff(ms(10)) < ms(1), "the guard gives a tenth");
}

#[test]
fn memory_is_bounded_under_ten_thousand_classes_wrong_hints_and_overload() {
    let rig = Rig::new("auto");
    let flood = || {
        let job = |number: u64| {
            let job = Job::new().class((number % 10_000).to_string());
            let (clock, hint) = (
                rig.cpu.clock.clone(),
                number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (number % 64),
            );
            job.units(hint).spawn(async move { clock.advance(STEP * (1 + number as u32 % 7)) })
        };
        assert_eq!(rig.block_on(async { join_all((0..30_000).map(job)).await }).len(), 30_000);
    };
    (0..2).for_each(|_| flood());
    assert!(allocation_counter::measure(flood).bytes_current < 100_000);
    assert_eq!(explain(&rig).kinds.len(), 512);
}

/// What a step takes.
#[derive(Default)]
struct Core {
    last_job: u64,
    /// More, for each step.
    lag: Duration,
    /// More, for the first step after a preemption.
    refill: Duration,
}

/// Starts the jobs with those `ids`, at a load of about 0.7, and gives the highest cost that `auto` believed.
fn highest_cost(rig: &Rig, core: &Arc<Mutex<Core>>, ids: Range<u64>) -> Duration {
    let job = |id: u64, size: Duration| {
        let (clock, core) = (rig.cpu.clock.clone(), core.clone());
        spawn(async move {
            for step in 0..size.as_micros() / STEP.as_micros() {
                {
                    let mut core = core.lock();
                    let resumes = std::mem::replace(&mut core.last_job, id) != id && step > 0;
                    clock.advance(STEP + core.lag + core.refill * u32::from(resumes));
                }
                quantime::checkpoint().await;
            }
        })
    };
    rig.block_on(async {
        let mut highest = Duration::ZERO;
        for id in ids {
            job(id, if id % 10 == 0 { ms(6) } else { us(100) });
            sleep(us(700 + id * 37 % 600)).await;
            if id % 20 == 0 {
                highest = highest.max(Handle::current().explain().await.unwrap().switch_cost);
            }
        }
        highest
    })
}

#[test]
fn a_dear_switch_is_measured_and_stops_small_preemptions() {
    // From the start, and within about a second of CPU time after switches that were free.
    for free_until in [1, 2_000] {
        let (rig, core) = (Rig::new("auto"), Arc::default());
        highest_cost(&rig, &core, 1..free_until);
        core.lock().refill = us(400);
        highest_cost(&rig, &core, free_until..3_500);
        let Explanation { switch_cost, preempts_to_save, .. } = explain(&rig);
        assert!(
            (us(200)..us(450)).contains(&switch_cost) && preempts_to_save > ms(2),
            "{}",
            explain(&rig)
        );
    }
}

#[test]
fn a_slow_spell_of_the_core_is_not_taken_for_dear_switches() {
    for lag in [STEP / 3, STEP, STEP * 2] {
        let (rig, core) = (Rig::new("auto"), Arc::default());
        highest_cost(&rig, &core, 1..2_000);
        core.lock().lag = lag;
        let during = highest_cost(&rig, &core, 2_000..2_250);
        core.lock().lag = Duration::ZERO;
        let after = highest_cost(&rig, &core, 2_250..3_000);
        assert!(during.max(after) < us(1), "{during:?}, then {after:?}, with a lag of {lag:?}");
    }
}
