//! Jobs, their children, and services.

use std::rc::Rc;
use std::sync::mpsc;
use std::time::Duration;

use quantime::time::{sleep, timeout};
use quantime::{Job, job_times, spawn, spawn_child, spawn_local};

use crate::rig::{Cpu, Rig, STEP, join_all, ms, us};

for_each_policy!(
    every_kind_of_spawn_gives_its_output,
    a_thousand_children_buy_no_extra_cpu,
    a_last_small_step_does_not_queue_as_a_newcomer,
    children_share_the_age_of_their_job_and_outlive_its_lead,
    a_computing_child_does_not_hide_its_parents_timeout,
    a_child_of_a_service_is_a_job,
    services_are_prompt_however_much_they_have_run,
    busy_services_leave_jobs_half_of_the_core,
    an_overrun_is_reported_with_its_class_and_location,
    a_job_that_outlives_its_hint_loses_any_favour,
    classes_beyond_the_limit_still_run,
);

fn every_kind_of_spawn_gives_its_output(rig: &Rig) {
    let early = rig.executor.handle().spawn(async { 1 });
    let outputs = rig.block_on(async {
        let shared = Rc::new(3);
        join_all([
            early,
            spawn(async { 2 }),
            spawn_local(async move { *shared }),
            spawn(async { spawn_child(async { 4 }).await.unwrap() }),
            Job::new().class(String::from("search")).size(ms(3)).spawn(async { 5 }),
            Job::new().service().spawn(async { 6 }),
            quantime::Handle::try_current().unwrap().spawn(async { 7 }),
        ])
        .await
    });
    assert_eq!(outputs, [1, 2, 3, 4, 5, 6, 7]);
}

/// The run order when `first` competes with two plain jobs.
fn order_beside_rivals<F>(rig: &Rig, first: impl FnOnce(Cpu) -> F) -> String
where
    F: Future<Output = ()> + Send + 'static,
{
    let rig = rig.fresh();
    rig.block_on(async {
        let first = spawn(first(rig.cpu.clone()));
        join_all([rig.cpu.spawn('b', ms(5)), rig.cpu.spawn('c', ms(5))]).await;
        first.await.unwrap();
    });
    rig.cpu.order()
}

fn a_thousand_children_buy_no_extra_cpu(rig: &Rig) {
    let alone = order_beside_rivals(rig, |cpu| async move { _ = cpu.work('a', STEP * 1000).await });
    let with_children = order_beside_rivals(rig, |cpu| async move {
        join_all((0..1000).map(|_| spawn_child(cpu.work('a', STEP)))).await;
    });
    assert_eq!(with_children, alone);
}

fn a_last_small_step_does_not_queue_as_a_newcomer(rig: &Rig) {
    let alone = order_beside_rivals(rig, |cpu| async move { _ = cpu.work('a', us(1_060)).await });
    let with_child = order_beside_rivals(rig, |cpu| async move {
        cpu.work('a', us(1_050)).await;
        spawn_child(cpu.work('a', us(10))).await.unwrap();
    });
    assert_eq!(with_child, alone);
}

fn children_share_the_age_of_their_job_and_outlive_its_lead(rig: &Rig) {
    let cpu = rig.cpu.clone();
    let lead = async move {
        cpu.work('a', us(700)).await;
        [spawn_child(async move {
            sleep(ms(1)).await;
            spawn_child(cpu.work('a', us(50))).await.unwrap();
            job_times().unwrap().cpu
        })]
    };
    assert_eq!(rig.block_on(async { join_all(spawn(lead).await.unwrap()).await }), [us(750)]);
}

fn a_computing_child_does_not_hide_its_parents_timeout(rig: &Rig) {
    let endless = rig.cpu.work('a', Duration::MAX);
    let parent = async { timeout(ms(5), spawn_child(endless)).await.is_err() };
    assert!(rig.block_on(async { spawn(parent).await.unwrap() }));
    assert!(rig.cpu.now() <= ms(7));
}

fn a_child_of_a_service_is_a_job(rig: &Rig) {
    rig.block_on(async {
        assert_eq!(job_times(), None);
        assert!(spawn_child(async { job_times() }).await.unwrap().is_some());
        assert_eq!(Job::new().service().spawn(async { job_times() }).await.unwrap(), None);
    });
}

fn services_are_prompt_however_much_they_have_run(rig: &Rig) {
    let heartbeat = |cpu: Cpu| async move {
        for _ in 0..300 {
            let due = cpu.now() + us(505);
            sleep(us(505)).await;
            assert!(cpu.now() - due <= us(50), "{:?} late", cpu.now() - due);
            cpu.burn('s', us(40));
        }
    };
    rig.block_on(async {
        (0..10).for_each(|_| drop(rig.cpu.spawn_endless("job")));
        Job::new().service().spawn(heartbeat(rig.cpu.clone())).await.unwrap();
        heartbeat(rig.cpu.clone()).await;
    });
}

fn busy_services_leave_jobs_half_of_the_core(rig: &Rig) {
    rig.block_on(async {
        for _ in 0..20 {
            Job::new().service().spawn(rig.cpu.work('s', Duration::MAX));
        }
        let job = rig.cpu.spawn('a', ms(10));
        futures::future::select(job, Box::pin(rig.cpu.work('s', Duration::MAX))).await;
        assert_eq!(rig.cpu.used_by('a'), ms(10));
        let before_the_job_ended = rig.cpu.runs().into_iter().rev().skip(1).map(|run| run.1);
        assert_eq!(before_the_job_ended.sum::<Duration>(), ms(20));
    });
}

fn an_overrun_is_reported_with_its_class_and_location(rig: &Rig) {
    let (report, reports) = mpsc::channel();
    let builder = rig.builder().clock(rig.cpu.clock.clone());
    let builder =
        builder.on_overrun(ms(20), move |overrun| report.send(overrun.to_string()).unwrap());
    let [busy, stalled, blocking] = [(); 3].map(|()| rig.cpu.clock.clone());
    let line = builder.build().unwrap().block_on(async {
        rig.cpu.spawn('a', ms(100)).await.unwrap();
        spawn(async move { stalled.stall(ms(60)) }).await.unwrap();
        Job::new().class("thumbnail").spawn(async move { busy.advance(ms(30)) }).await.unwrap();
        Job::new().service().spawn(async move { blocking.stall(ms(300)) }).await.unwrap();
        line!() - 2
    });
    let [job, service] = &reports.try_iter().collect::<Vec<_>>()[..] else { panic!("two reports") };
    assert!(
        job.starts_with(&format!("a job of class \"thumbnail\" spawned at {}:{line}:", file!())),
        "{job}"
    );
    assert!(job.contains("30.0ms (30.0ms of CPU)"), "{job}");
    assert!(
        service.starts_with(&format!("a service spawned at {}:{}:", file!(), line + 1)),
        "{service}"
    );
    assert!(service.contains("300.0ms (0.0ns of CPU)"), "{service}");
}

fn a_job_that_outlives_its_hint_loses_any_favour(rig: &Rig) {
    let rival_finishes_at = |job: Job| {
        let rig = rig.fresh();
        rig.block_on(async {
            job.spawn(rig.cpu.work('a', ms(50)));
            rig.cpu.spawn('b', ms(2)).await.unwrap()
        })
    };
    let honest = rival_finishes_at(Job::new());
    for hint in [Duration::ZERO, us(1), us(100)] {
        assert!(rival_finishes_at(Job::new().size(hint)) <= honest + hint * 2 + crate::rig::STEP);
    }
}

fn classes_beyond_the_limit_still_run(rig: &Rig) {
    let spawn_in_own_class =
        |index: u32| Job::new().class(index.to_string()).spawn(async move { index });
    let outputs = rig.block_on(async { join_all((0..66_000).map(spawn_in_own_class)).await });
    assert!(outputs.into_iter().eq(0..66_000));
}
