//! The snapshot of metrics.

use std::future::pending;
use std::time::Duration;

use quantime::time::sleep;
use quantime::{Builder, Job};

use crate::rig::{Rig, join_all, ms, us};

for_each_policy!(every_job_and_all_cpu_time_is_counted);

fn every_job_and_all_cpu_time_is_counted(rig: &Rig) {
    let rig = Rig::with(rig.policy, |builder| builder.enable_metrics().max_per_class(1));
    let handle = rig.executor.handle();
    rig.block_on(async {
        join_all((1..=4).map(|size| Job::new().class("work").spawn(rig.cpu.work('w', ms(size)))))
            .await;
        let stuck = || Job::new().class("stuck").try_submit_on(&handle, pending::<()>());
        let (aborted, _refused) = (stuck().unwrap(), stuck().unwrap_err());
        aborted.abort();
        aborted.await.unwrap_err();
        stuck().unwrap();
        sleep(ms(10)).await;
    });
    let metrics = handle.metrics().unwrap();
    let (work, stuck) = (metrics.class("work").unwrap(), metrics.class("stuck").unwrap());
    assert_eq!((work.finished, work.queue_length, work.cpu), (4, 0, ms(10)));
    assert_eq!(work.size.mean(), Some(us(2_500)));
    assert_eq!(work.response.sum(), work.waiting.sum() + work.size.sum());
    assert_eq!((stuck.finished, stuck.cancelled, stuck.rejected, stuck.queue_length), (0, 1, 1, 1));
    assert_eq!((metrics.uptime, metrics.utilisation()), (ms(20), 0.5));
    drop(rig);
    assert_eq!(handle.metrics().unwrap().class("stuck").unwrap().cancelled, 2);
}

#[test]
fn switches_waiting_and_quantiles_are_exact_in_round_robin() {
    let rig = Rig::with("rr", Builder::enable_metrics);
    rig.block_on(async { join_all(['a', 'b'].map(|name| rig.cpu.spawn(name, us(300)))).await });
    assert_eq!(rig.cpu.order(), "a100 b100 a100 b100 a100 b100");
    let class = &rig.executor.handle().metrics().unwrap().classes[0];
    assert_eq!((class.name.as_str(), class.switches, class.waiting.sum()), ("default", 4, us(500)));
    for (share, time) in [(0.0, us(500)), (0.5, us(500)), (0.51, us(600)), (1.0, us(600))] {
        assert!(class.response.quantile(share).unwrap().abs_diff(time) <= time / 32);
    }
}

#[test]
fn time_at_the_gate_is_waiting_and_time_asleep_is_not() {
    let rig = Rig::with("las", |builder| builder.enable_metrics().max_started(1));
    let handle = rig.executor.handle();
    let sleeper = || handle.try_submit(async { sleep(ms(3)).await }).unwrap();
    rig.block_on(async { join_all([sleeper(), sleeper()]).await });
    let class = &handle.metrics().unwrap().classes[0];
    assert_eq!((class.waiting.sum(), class.response.sum()), (ms(3), ms(9)));
}

#[test]
fn overruns_are_counted_by_class() {
    let rig = Rig::with("las", |builder| builder.enable_metrics().on_overrun(ms(1), |_| ()));
    for job in [Job::new().class("hog"), Job::new().service()] {
        let cpu = rig.cpu.clone();
        rig.block_on(job.spawn_on(&rig.executor.handle(), async move { cpu.burn('h', ms(2)) }))
            .unwrap();
    }
    let metrics = rig.executor.handle().metrics().unwrap();
    assert_eq!((metrics.class("hog").unwrap().overruns, metrics.service_overruns), (1, 1));
}

#[test]
fn classes_and_their_names_are_bounded() {
    let rig = Rig::with("las", Builder::enable_metrics);
    let job =
        |number: u32| Job::new().class(format!("{number}{}", "é".repeat(500))).spawn(async {});
    rig.block_on(async { join_all((0..1_000).map(job)).await });
    let metrics = rig.executor.handle().metrics().unwrap();
    assert_eq!((metrics.classes.len(), metrics.class("overflow").unwrap().finished), (257, 744));
    assert!(metrics.classes.iter().all(|class| class.name.len() <= 200));
}

#[test]
fn an_empty_histogram_has_no_figures_and_metrics_are_off_by_default() {
    let empty = quantime::Histogram::default();
    assert_eq!((empty.mean(), empty.quantile(0.5), empty.sum()), (None, None, Duration::ZERO));
    assert!(Rig::new("las").executor.handle().metrics().is_none());
}
