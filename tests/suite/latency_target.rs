//! Overload with one setting. `--nocapture` shows the figures.

use std::time::Duration;

use quantime::policy::Class;
use quantime::time::sleep;
use quantime::{Executor, Handle, Job, SubmitError, spawn};

use crate::rig::{Rig, join_all, ms, us};
use crate::traffic::{Route, Sizes, Traffic};

for_each_policy!(
    at_twice_capacity_admitted_jobs_are_in_time,
    a_job_that_can_no_longer_start_in_time_is_dropped,
    a_job_that_waits_for_a_permit_is_dropped_too,
);

const TARGET: Duration = ms(200);

fn with_target(policy: &'static str, classes: impl IntoIterator<Item = Class>) -> Rig {
    Rig::with(policy, |builder| {
        classes.into_iter().fold(builder.latency_target(TARGET), |own, class| own.class(class))
    })
}

fn at_twice_capacity_admitted_jobs_are_in_time(rig: &Rig) {
    let routes = [
        Route::new("cheap", Sizes::Fixed(us(100)), 0.7),
        Route::new("dear", Sizes::Lognormal(ms(8), 1.0), 0.3),
    ];
    let outcome =
        Traffic::new(routes, 2.0).judged_by(TARGET).run(&with_target(rig.policy, []), ms(6_000), 1);
    let (goodput, in_time) = (outcome.goodput(), outcome.admitted_in_time());
    println!(
        "{}: goodput {goodput:.3}, in time {in_time:.4}, {} alive",
        rig.policy, outcome.most_alive
    );
    assert!(goodput >= 0.85 && in_time >= 0.99, "{goodput}, {in_time}");
    assert_eq!(outcome.of("cheap").unwrap().refused, 0);
    assert!(outcome.most_alive < 300);
}

fn a_job_that_can_no_longer_start_in_time_is_dropped(rig: &Rig) {
    let rig = Rig::with(rig.policy, |builder| builder.latency_target(TARGET).enable_metrics());
    rig.block_on(async {
        let (submitted, spawned) =
            (Handle::current().try_submit(async {}).unwrap(), spawn(async {}));
        rig.cpu.burn('r', TARGET + us(1));
        assert!(submitted.await.unwrap_err().is_hopeless());
        spawned.await.unwrap();
    });
    assert_eq!(rig.executor.handle().metrics().unwrap().classes[0].dropped, 1);
}

fn a_job_that_waits_for_a_permit_is_dropped_too(rig: &Rig) {
    let rig = Rig::with(rig.policy, |builder| builder.latency_target(TARGET).max_started(1));
    let handle = rig.executor.handle();
    rig.block_on(async {
        let holder = handle.try_submit(sleep(10 * TARGET)).unwrap();
        sleep(ms(1)).await;
        assert!(handle.try_submit(async {}).unwrap().await.unwrap_err().is_hopeless());
        assert!(rig.cpu.now() < TARGET + ms(5));
        sleep(8 * TARGET + TARGET / 2).await;
        handle.try_submit(async {}).unwrap().await.unwrap();
        holder.await.unwrap();
    });
}

#[test]
fn steps_of_the_clock_do_not_add_up() {
    let rig = with_target("auto", []);
    rig.block_on(async {
        for _ in 0..100 {
            sleep(ms(100)).await;
            let clock = rig.cpu.clock.clone();
            let job = Handle::current().try_submit(async move {
                clock.rewind(ms(10));
                quantime::yield_now().await;
                clock.stall(ms(10));
            });
            job.unwrap().await.unwrap();
        }
    });
}

#[test]
fn it_follows_a_class_that_becomes_ten_times_dearer() {
    for policy in ["auto", "fcfs", "rr", "las"] {
        let rig = with_target(policy, []);
        let run = |mean: Duration| {
            let routes = [Route::new("changing", Sizes::Lognormal(mean, 0.1), 1.0)];
            Traffic::new(routes, 2.0).judged_by(TARGET).run(&rig, ms(3_000), 5)
        };
        let goodputs = [us(1_200), ms(12), us(1_200)].map(|mean| run(mean).goodput());
        println!("{policy}: {goodputs:.3?}");
        assert!(goodputs.iter().all(|&goodput| goodput >= 0.85), "{policy}: {goodputs:?}");
    }
}

#[test]
fn below_capacity_nothing_is_refused() {
    let routes = [Route::new("any", Sizes::Exponential(ms(2)), 1.0)];
    let outcome =
        Traffic::new(routes, 0.7).judged_by(TARGET).run(&with_target("auto", []), ms(10_000), 2);
    assert_eq!(outcome.of("any").unwrap().refused, 0);
}

#[test]
fn weights_hold_among_tenants_that_all_flood() {
    for policy in ["auto", "wfq", "cbs"] {
        let rig = with_target(policy, [Class::new("gold").weight(3), Class::new("free").weight(1)]);
        let routes = [("gold", 1.0), ("free", 3.0)]
            .map(|(class, share)| Route::new(class, Sizes::Exponential(ms(2)), share));
        let outcome = Traffic::new(routes, 5.0).judged_by(TARGET).run(&rig, ms(5_000), 3);
        let [gold, free] = ["gold", "free"].map(|class| outcome.of(class).unwrap().useful);
        assert!((2.7..3.3).contains(&gold.div_duration_f64(free)), "{policy}: {gold:?}, {free:?}");
        assert!(outcome.admitted_in_time() > 0.97, "{policy}: {}", outcome.admitted_in_time());
    }
}

#[test]
fn a_class_larger_than_its_target_is_served_when_there_is_room() {
    let rig = with_target("auto", []);
    let submit =
        || Job::new().class("export").try_submit_on(&Handle::current(), rig.cpu.work('e', ms(300)));
    rig.block_on(async {
        for round in 0..3 {
            let job = submit().unwrap();
            sleep(ms(100)).await;
            assert!(round == 0 || submit().unwrap_err() == SubmitError::Overloaded);
            job.await.unwrap();
        }
    });
}

#[test]
fn a_job_that_never_ends_does_not_close_its_class() {
    let rig = with_target("auto", []);
    let submit = |size: Duration| Handle::current().try_submit(rig.cpu.work('.', size));
    rig.block_on(async {
        join_all((0..20).map(|_| submit(ms(1)).unwrap())).await;
        submit(Duration::MAX).unwrap();
        sleep(2 * TARGET).await;
        join_all((0..20).map(|_| submit(ms(1)).unwrap())).await;
    });
}

#[test]
fn a_background_computation_and_a_long_target_elsewhere_refuse_nobody() {
    let rig = with_target("auto", [Class::new("export").latency_target(Duration::MAX)]);
    rig.block_on(async {
        rig.cpu.spawn_endless("background");
        sleep(ms(1_000)).await;
    });
    let routes = [Route::new("request", Sizes::Fixed(ms(5)), 1.0)];
    let outcome = Traffic::new(routes, 0.5).judged_by(TARGET).run(&rig, ms(3_000), 6);
    assert_eq!(outcome.of("request").unwrap().refused, 0);
}

#[test]
fn a_class_whose_first_job_was_slow_is_not_refused_for_ever() {
    let rig = with_target("auto", []);
    rig.block_on(
        Job::new().class("health").spawn_on(&rig.executor.handle(), rig.cpu.work('h', ms(400))),
    )
    .unwrap();
    let routes = [
        Route::new("health", Sizes::Fixed(us(100)), 0.1),
        Route::new("dear", Sizes::Fixed(ms(10)), 0.9),
    ];
    let traffic = Traffic::new(routes, 2.0).judged_by(TARGET);
    traffic.run(&rig, ms(3_000), 7);
    assert_eq!(traffic.run(&rig, ms(2_000), 8).of("health").unwrap().refused, 0);
}

#[test]
fn a_class_has_its_own_target_and_refusals_are_counted_by_reason() {
    let classes = [Class::new("tight").latency_target(ms(20)), Class::new("few").max_jobs(2)];
    let rig = Rig::with("fcfs", |builder| {
        classes.into_iter().fold(builder.enable_metrics(), |own, class| own.class(class))
    });
    let handle = rig.executor.handle();
    let submit = |class: &'static str| {
        Job::new().class(class).try_submit_on(&handle, rig.cpu.work('.', ms(4)))
    };
    let admitted = |class| Vec::from_iter((0..30).filter_map(|_| submit(class).ok()));
    rig.block_on(async {
        submit("tight").unwrap().await.unwrap();
        let tight = admitted("tight");
        assert_eq!((tight.len(), handle.predicted_wait("tight")), (4, Some(ms(16))));
        let metrics = handle.metrics().unwrap();
        assert_eq!(metrics.class("tight").unwrap().predicted_wait, Some(ms(16)));
        let (few, others) = (admitted("few"), admitted("other"));
        assert_eq!((few.len(), others.len()), (2, 30));
        join_all([tight, few, others].into_iter().flatten()).await;
    });
    let metrics = handle.metrics().unwrap();
    let reasons = |name| {
        metrics.class(name).map(|own| (own.rejected, own.rejected_full, own.rejected_overloaded))
    };
    assert_eq!(["tight", "few"].map(reasons), [Some((26, 0, 26)), Some((28, 28, 0))]);
    assert_eq!(handle.predicted_wait("tight"), Some(Duration::ZERO));
}

#[test]
fn jobs_that_wait_for_io_are_no_backlog_but_those_that_wait_for_a_permit_are() {
    let rig = Rig::with("las", |builder| builder.latency_target(TARGET).max_started(1_000));
    let (handle, cpu) = (rig.executor.handle(), rig.cpu.clone());
    rig.block_on(async {
        handle.try_submit(rig.cpu.work('.', ms(10))).unwrap().await.unwrap();
        for _ in 0..1_000 {
            handle.try_submit(sleep(ms(5_000))).unwrap();
            sleep(us(10)).await;
        }
        assert_eq!(handle.predicted_wait("default"), Some(Duration::ZERO));
        let mut admitted = 0;
        for _ in 0..1_000 {
            admitted += usize::from(handle.try_submit(cpu.work('.', ms(10))).is_ok());
            sleep(us(10)).await;
        }
        assert!((10..30).contains(&admitted), "{admitted}");
    });
}

#[test]
fn a_target_or_a_limit_of_zero_is_refused_by_name() {
    let refusal = |builder: quantime::Builder| builder.build().unwrap_err().to_string();
    let class = || Class::new("a");
    assert!(refusal(Executor::builder().latency_target(Duration::ZERO)).contains("latency target"));
    assert!(
        refusal(Executor::builder().class(class().latency_target(Duration::ZERO)))
            .contains("latency target")
    );
    assert!(
        refusal(Executor::builder().class(class().max_jobs(0)))
            .contains("max_jobs for class \"a\"")
    );
    assert!(
        Executor::builder()
            .latency_target(Duration::MAX)
            .build()
            .unwrap()
            .handle()
            .try_submit(async {})
            .is_ok()
    );
}
