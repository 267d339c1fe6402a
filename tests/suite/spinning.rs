//! Tasks that wait for one another by running never hang the executor.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Duration;

use futures::StreamExt;
use futures::channel::mpsc;
use quantime::time::sleep;
use quantime::{Job, JoinHandle, checkpoint, spawn, spawn_child, yield_now};

use crate::rig::{Cpu, Rig, join_all, ms, us};

for_each_policy!(
    yield_now_lets_another_job_run,
    yield_now_lets_a_woken_service_run,
    many_jobs_spin_on_yield_now,
    many_jobs_wake_themselves,
    jobs_poll_with_empty_sleeps,
    spinners_compute_between_their_yields,
    services_spin_while_the_clock_stands_still,
    a_spinner_is_not_forgotten_behind_a_job_that_waits_for_it,
    ping_pong_between_jobs_does_not_starve_a_third,
    ping_pong_within_a_job_does_not_starve_a_third,
);

#[derive(Clone, Default)]
struct Flag(Arc<AtomicBool>);

impl Flag {
    fn set(&self) {
        self.0.store(true, Relaxed);
    }

    fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }

    fn spin<F: Future>(&self, once: impl Fn() -> F) -> impl Future<Output = ()> {
        let flag = self.clone();
        async move {
            while !flag.is_set() {
                once().await;
            }
        }
    }
}

async fn wake_self() {
    let mut woken = false;
    poll_fn(|cx| {
        cx.waker().wake_by_ref();
        if std::mem::replace(&mut woken, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

/// A job that needs many turns before it sets the flag.
fn spawn_setter(cpu: &Cpu, flag: &Flag) -> JoinHandle<()> {
    let (cpu, flag) = (cpu.clone(), flag.clone());
    spawn(async move {
        for _ in 0..3 {
            cpu.work('w', us(250)).await;
            yield_now().await;
        }
        flag.set();
    })
}

/// `count` older jobs repeat `once`, which takes `cost`, until a younger one has finished.
fn spinners_finish<F>(rig: &Rig, count: usize, cost: Duration, once: fn(Cpu) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let flag = Flag::default();
    rig.block_on(async {
        let spawn_spinner = |_| {
            let (cpu, flag) = (rig.cpu.clone(), flag.clone());
            spawn(async move {
                let costed = || {
                    cpu.clock.advance(cost);
                    once(cpu.clone())
                };
                flag.spin(costed).await;
            })
        };
        let spinners: Vec<_> = (0..count).map(spawn_spinner).collect();
        spawn_setter(&rig.cpu, &flag);
        join_all(spinners).await;
    });
    assert_eq!(rig.cpu.used_by('w'), us(750));
}

fn yield_now_lets_another_job_run(rig: &Rig) {
    let cpu = rig.cpu.clone();
    let yielder = async move {
        let rival = cpu.spawn('b', ms(2));
        while !rival.is_finished() {
            // This job is the older and has run less, so most policies would pick it again.
            let before = cpu.now();
            yield_now().await;
            assert!(cpu.now() > before);
        }
    };
    rig.block_on(async { spawn(yielder).await.unwrap() });
}

fn yield_now_lets_a_woken_service_run(rig: &Rig) {
    let job = async {
        let service = Job::new().service().spawn(async {});
        yield_now().await;
        service.is_finished()
    };
    assert!(rig.block_on(async { spawn(job).await.unwrap() }));
}

fn many_jobs_spin_on_yield_now(rig: &Rig) {
    for count in (1..10).chain([300]) {
        spinners_finish(&rig.fresh(), count, us(1), |_| yield_now());
    }
}

fn many_jobs_wake_themselves(rig: &Rig) {
    for count in (1..10).chain([300]) {
        spinners_finish(&rig.fresh(), count, us(1), |_| wake_self());
    }
}

fn jobs_poll_with_empty_sleeps(rig: &Rig) {
    spinners_finish(rig, 10, us(1), |_| sleep(Duration::ZERO));
}

fn spinners_compute_between_their_yields(rig: &Rig) {
    for count in 1..7 {
        spinners_finish(&rig.fresh(), count, us(1), |cpu| async move {
            cpu.work('s', us(300)).await;
            yield_now().await;
        });
    }
}

fn services_spin_while_the_clock_stands_still(rig: &Rig) {
    let (started, finished) = (Flag::default(), Flag::default());
    let job = {
        let (started, finished) = (started.clone(), finished.clone());
        async move {
            started.set();
            finished.spin(wake_self).await;
        }
    };
    rig.block_on(async {
        let job = spawn(job);
        started.spin(yield_now).await;
        finished.set();
        job.await.unwrap();
    });
    assert_eq!(rig.cpu.now(), Duration::ZERO);
}

fn a_spinner_is_not_forgotten_behind_a_job_that_waits_for_it(rig: &Rig) {
    let (cpu, flag) = (rig.cpu.clone(), Flag::default());
    let (ticker_cpu, seen) = (cpu.clone(), flag.clone());
    let ticker = async move {
        for _ in 0..500 {
            ticker_cpu.burn('t', us(1));
            wake_self().await;
        }
        flag.set();
    };
    let waiter = async move {
        while !seen.is_set() {
            cpu.work('w', us(200)).await;
            checkpoint().await;
            yield_now().await;
        }
    };
    rig.block_on(async { join_all([spawn(ticker), spawn(waiter)]).await });
    assert_eq!(rig.cpu.used_by('t'), us(500));
}

/// Two futures that wake each other until the flag is set.
fn ping_pong(cpu: &Cpu, flag: &Flag) -> [impl Future<Output = ()> + use<>; 2] {
    let [(to_a, from_b), (to_b, from_a)] = [(); 2].map(|()| mpsc::unbounded());
    to_a.unbounded_send(()).unwrap();
    [(from_b, to_b), (from_a, to_a)].map(|(mut inbox, outbox)| {
        let (cpu, flag) = (cpu.clone(), flag.clone());
        async move {
            while inbox.next().await.is_some() && !flag.is_set() {
                cpu.burn('p', us(1));
                outbox.unbounded_send(()).unwrap();
            }
        }
    })
}

fn ping_pong_between_jobs_does_not_starve_a_third(rig: &Rig) {
    let flag = Flag::default();
    rig.block_on(async {
        let pairs: Vec<_> = (0..3).flat_map(|_| ping_pong(&rig.cpu, &flag)).map(spawn).collect();
        spawn_setter(&rig.cpu, &flag);
        join_all(pairs).await;
    });
    assert!(rig.cpu.now() < ms(20));
}

fn ping_pong_within_a_job_does_not_starve_a_third(rig: &Rig) {
    let flag = Flag::default();
    let pair = ping_pong(&rig.cpu, &flag);
    rig.block_on(async {
        let job = spawn(async { join_all(pair.map(spawn_child)).await });
        spawn_setter(&rig.cpu, &flag);
        job.await.unwrap();
    });
    assert!(rig.cpu.now() < ms(20));
}
