//! What is easy to get wrong when the executor shares its thread with tokio.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use quantime::policy::{Cause, JobState, Nanos, Policy, Turn};
use quantime::time::{sleep, timeout};
use quantime::{Executor, JoinHandle, job_times, spawn, spawn_blocking, spawn_child};
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tokio::task::coop::consume_budget;

use crate::rig::{Cpu, Rig, STEP, join_all, ms, panic_message, us};

for_each_policy!(
    sockets_are_served_while_a_job_computes,
    tokios_timers_and_tasks_run_while_a_job_computes,
    tokios_yield_is_a_checkpoint,
    a_spent_budget_is_a_checkpoint,
    one_job_cannot_spend_the_budget_of_the_rest,
    spinning_on_tokios_yields_never_hangs,
    a_job_that_yielded_to_tokio_can_be_aborted,
    a_yield_is_not_lost_between_two_block_ons,
    a_yield_is_not_lost_when_block_on_panics,
    a_flood_of_tokio_tasks_does_not_shut_jobs_out,
    tokio_tasks_are_not_part_of_the_job_that_they_interrupt,
    a_tokio_task_that_gives_way_lets_jobs_and_sockets_through,
    a_checkpoint_in_a_nested_block_on_of_a_tokio_task_returns,
);

#[test]
fn an_answer_does_not_wait_for_the_next_long_poll() {
    let rig = Rig::new("fcfs");
    rig.block_on(async {
        let job = |span: Duration| {
            let cpu = rig.cpu.clone();
            spawn(async move { cpu.burn('j', span) })
        };
        let (_first, cheap, last) = (job(ms(5)), job(us(2)), job(ms(50)));
        let cpu = rig.cpu.clone();
        let connection = tokio::spawn(async move { cheap.await.map(|()| cpu.now()) });
        last.await.unwrap();
        assert_eq!(connection.await.unwrap().unwrap(), ms(5) + us(2));
    });
}

fn sockets_are_served_while_a_job_computes(rig: &Rig) {
    rig.block_on(async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (mut server, _) = listener.accept().await.unwrap();
        let _heavy = rig.cpu.spawn_endless("heavy");
        let cpu = rig.cpu.clone();
        let reader = tokio::spawn(async move { (server.read_u8().await.unwrap(), cpu.now()) });
        sleep(ms(1)).await;
        client.write_all(&[7]).unwrap();
        // Loopback delivers at once as a rule. This covers the exceptions, on no clock of ours.
        std::thread::sleep(ms(20));
        let sent = rig.cpu.now();
        let (byte, read) = reader.await.unwrap();
        assert!(byte == 7 && read - sent <= us(50), "{:?}", read - sent);
    });
}

fn tokios_timers_and_tasks_run_while_a_job_computes(rig: &Rig) {
    rig.block_on(async {
        let heavy = rig.cpu.spawn_endless("heavy");
        tokio::spawn(tokio::time::sleep(ms(2))).await.unwrap();
        assert!(!heavy.is_finished() && rig.cpu.used_by('h') > ms(0));
    });
}

/// Three jobs must run in the same order whichever way they `pause` between steps.
fn assert_acts_as_a_checkpoint<F>(rig: &Rig, pause: fn() -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let jobs = [('a', us(450)), ('b', us(150)), ('c', us(300))];
    let twin = rig.fresh();
    twin.block_on(async { join_all(jobs.map(|(name, span)| twin.cpu.spawn(name, span))).await });
    let start = |(name, span): (char, Duration)| {
        let cpu = rig.cpu.clone();
        spawn(async move {
            cpu.burn(name, STEP);
            for _ in 1..span.as_micros() / STEP.as_micros() {
                pause().await;
                cpu.burn(name, STEP);
            }
            job_times().unwrap().cpu
        })
    };
    assert_eq!(rig.block_on(async { join_all(jobs.map(start)).await }), jobs.map(|job| job.1));
    assert_eq!(rig.cpu.order(), twin.cpu.order());
}

fn tokios_yield_is_a_checkpoint(rig: &Rig) {
    assert_acts_as_a_checkpoint(rig, tokio::task::yield_now);
}

fn a_spent_budget_is_a_checkpoint(rig: &Rig) {
    assert_acts_as_a_checkpoint(rig, || async {
        while tokio::task::coop::has_budget_remaining() {
            consume_budget().await;
        }
        consume_budget().await;
    });
}

fn one_job_cannot_spend_the_budget_of_the_rest(rig: &Rig) {
    let (sender, mut receiver) = mpsc::channel(4);
    let received = rig.block_on(async {
        for _ in 0..10 {
            let sender = sender.clone();
            spawn(async move {
                for number in 0..200 {
                    sender.send(number).await.unwrap();
                }
            });
        }
        drop(sender);
        let mut sum = 0;
        while let Some(number) = receiver.recv().await {
            sum += number;
        }
        sum
    });
    assert_eq!(received, 199_000);
}

fn spinning_on_tokios_yields_never_hangs(rig: &Rig) {
    let flag = Arc::new(AtomicBool::new(false));
    let spinner = |by_budget: bool| {
        let flag = flag.clone();
        spawn(async move {
            while !flag.load(Relaxed) {
                if by_budget { consume_budget().await } else { tokio::task::yield_now().await }
            }
        })
    };
    rig.block_on(async {
        let spinners = [spinner(false), spinner(true), spinner(false)];
        let flag = flag.clone();
        spawn(async move { flag.store(true, Relaxed) });
        assert_eq!(join_all(spinners).await.len(), 3);
    });
}

fn yielder(cpu: &Cpu) -> JoinHandle<()> {
    let cpu = cpu.clone();
    spawn(async move {
        loop {
            cpu.burn('y', STEP);
            tokio::task::yield_now().await;
        }
    })
}

fn a_job_that_yielded_to_tokio_can_be_aborted(rig: &Rig) {
    rig.block_on(async {
        let jobs = [(); 3].map(|()| yielder(&rig.cpu));
        sleep(us(100)).await;
        // A task of tokio's runs during a yield to the driver, while a job's turn is held open.
        let abort_all = tokio::spawn(async move {
            jobs.iter().for_each(JoinHandle::abort);
            jobs
        });
        for job in abort_all.await.unwrap() {
            assert!(job.await.unwrap_err().is_cancelled());
        }
    });
}

fn a_yield_is_not_lost_between_two_block_ons(rig: &Rig) {
    let (started, start) = futures::channel::oneshot::channel();
    let job = rig.executor.handle().spawn(async {
        started.send(()).unwrap();
        tokio::task::yield_now().await;
        7
    });
    rig.block_on(start).unwrap();
    assert_eq!(rig.block_on(job).unwrap(), 7);
}

fn a_yield_is_not_lost_when_block_on_panics(rig: &Rig) {
    let (started, start) = futures::channel::oneshot::channel();
    let job = rig.executor.handle().spawn(async {
        started.send(()).unwrap();
        tokio::task::yield_now().await;
        7
    });
    let boom = async {
        start.await.unwrap();
        panic!("boom")
    };
    assert_eq!(panic_message(|| rig.block_on(boom)), "boom");
    assert_eq!(rig.block_on(async { timeout(ms(1), job).await }).unwrap().unwrap(), 7);
}

fn a_flood_of_tokio_tasks_does_not_shut_jobs_out(rig: &Rig) {
    rig.block_on(async {
        for _ in 0..50 {
            let cpu = rig.cpu.clone();
            tokio::spawn(async move {
                loop {
                    cpu.burn('t', STEP);
                    tokio::task::yield_now().await;
                }
            });
        }
        let finished = rig.cpu.spawn('a', ms(10)).await.unwrap();
        assert!(finished < ms(22), "{finished:?}");
    });
}

fn tokio_tasks_are_not_part_of_the_job_that_they_interrupt(rig: &Rig) {
    rig.block_on(async {
        let cpu = rig.cpu.clone();
        let _rival = spawn(async { sleep(ms(50)).await });
        let job = spawn(async move {
            let foreign = tokio::spawn(async move {
                cpu.burn('t', ms(5));
                assert_eq!(job_times(), None);
                spawn_child(async { job_times().unwrap().cpu }).await.unwrap()
            });
            tokio::task::yield_now().await;
            (foreign.await.unwrap(), job_times().unwrap().cpu)
        });
        assert_eq!(job.await.unwrap(), (ms(0), ms(0)));
    });
}

#[expect(deprecated)]
fn a_tokio_task_that_gives_way_lets_jobs_and_sockets_through(rig: &Rig) {
    use futures::FutureExt;
    use futures::stream::{FuturesUnordered, StreamExt};

    let endless = |way: usize, cpu: Cpu| match way {
        0 => cpu.work('t', Duration::MAX).map(drop).boxed(),
        1 => async move {
            loop {
                cpu.burn('t', us(100));
                quantime::yield_now().await;
            }
        }
        .boxed(),
        2 => FuturesUnordered::from_iter([cpu.work('t', Duration::MAX)]).count().map(drop).boxed(),
        _ => quantime::stackful::run(move || {
            loop {
                cpu.burn('t', STEP);
                quantime::stackful::checkpoint();
            }
        })
        .boxed(),
    };
    for way in 0..4 {
        let rig = rig.fresh();
        rig.block_on(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let mut client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            let (mut server, _) = listener.accept().await.unwrap();
            tokio::spawn(endless(way, rig.cpu.clone()));
            let finished = rig.cpu.spawn('a', ms(10)).await.unwrap();
            assert!((ms(15)..ms(25)).contains(&finished), "way {way}: {finished:?}");

            let cpu = rig.cpu.clone();
            let reader = tokio::spawn(async move { server.read_u8().await.map(|_| cpu.now()) });
            sleep(ms(1)).await;
            client.write_all(&[7]).unwrap();
            std::thread::sleep(ms(20));
            let sent = rig.cpu.now();
            let delay = reader.await.unwrap().unwrap() - sent;
            assert!(delay <= us(250), "way {way}: {delay:?}");
        });
    }
}

fn a_checkpoint_in_a_nested_block_on_of_a_tokio_task_returns(rig: &Rig) {
    let work = rig.cpu.work('t', ms(1));
    let task = async { futures::executor::block_on(work) };
    assert_eq!(rig.block_on(async { tokio::spawn(task).await.unwrap() }), ms(1));
}

quantime::task_local! {
    static USER: u32;
}

#[test]
fn the_layer_polls_no_other_job_inside_the_callers_task_locals() {
    use axum::body::Body;
    use axum::http::{Request, Response};
    use tower::{Layer, Service};

    let rig = Rig::new("fcfs");
    let empty = async |_: Request<Body>| Ok::<_, ()>(Response::new(Body::empty()));
    let layer = quantime::tower::JobLayer::new(rig.executor.handle());
    let mut service = layer.layer(tower::service_fn(empty));
    let connection = async move {
        let response = service.call(Request::new(Body::empty()));
        tokio::time::sleep(ms(2)).await;
        let stranger = spawn(async { USER.try_with(|user| *user).ok() });
        USER.scope(7, response).await.unwrap();
        stranger.await.unwrap()
    };
    assert_eq!(rig.block_on(async { tokio::spawn(connection).await.unwrap() }), None);
}

#[test]
fn a_lone_request_is_done_in_its_inline_poll_despite_checkpoints() {
    use axum::body::Body;
    use axum::http::{Request, Response};
    use futures::FutureExt;
    use tower::{Layer, Service};

    let rig = Rig::new("fcfs");
    let cpu = rig.cpu.clone();
    let handler = move |_: Request<Body>| {
        cpu.work('a', us(50)).map(|_| Ok::<_, ()>(Response::new(Body::empty())))
    };
    let layer = quantime::tower::JobLayer::new(rig.executor.handle());
    let mut service = layer.layer(tower::service_fn(handler));
    let clock = rig.cpu.clock.clone();
    let connection = async move {
        // The run loop goes idle meanwhile.
        tokio::time::sleep(ms(2)).await;
        clock.stall(ms(2));
        service.call(Request::new(Body::empty())).now_or_never().is_some()
    };
    assert!(rig.block_on(async { tokio::spawn(connection).await.unwrap() }));
}

#[quantime::test(policy = "ps-fcfs:2")]
async fn task_locals_follow_their_job() {
    assert!(quantime::Handle::current().set_cap(3).is_ok());
    let job = |user: u32| {
        spawn(USER.scope(user, async {
            quantime::yield_now().await;
            USER.get()
        }))
    };
    assert_eq!(join_all([1, 2, 3].map(job)).await, [1, 2, 3]);
}

#[quantime::test(builder = Executor::builder().enable_metrics())]
async fn the_macro_takes_a_builder_and_a_result() -> Result<(), quantime::JoinError> {
    spawn(async {}).await?;
    assert_eq!(quantime::Handle::current().metrics().unwrap().classes[0].finished, 1);
    Ok(())
}

#[test]
fn blocking_threads_are_not_pinned_and_keep_tokios_meanings() {
    #[quantime::main(pinned)]
    async fn cores_of_a_blocking_thread() -> Option<Vec<core_affinity::CoreId>> {
        assert!(spawn_blocking(|| panic!("boom")).await.unwrap_err().is_panic());
        let ((started, start), (finish, finished)) = (oneshot::channel(), oneshot::channel());
        let closure = spawn_blocking(move || {
            started.send(()).unwrap();
            finished.blocking_recv().map(|()| core_affinity::get_core_ids())
        });
        start.await.unwrap();
        closure.abort();
        finish.send(()).unwrap();
        closure.await.unwrap().unwrap()
    }
    assert_eq!(cores_of_a_blocking_thread(), core_affinity::get_core_ids());
}

#[test]
fn a_panic_of_the_policy_reaches_block_on() {
    struct Broken;

    impl Policy for Broken {
        fn enqueue(&mut self, _job: &JobState, _cause: Cause) {}

        fn pick(&mut self, _now: Nanos) -> Option<Turn> {
            panic!("broken")
        }

        fn remove(&mut self, _job: &JobState) {}
    }

    let executor = Executor::builder().policy(Broken).build().unwrap();
    let from_tokio = async { tokio::spawn(async { spawn(async {}).await }).await };
    assert_eq!(panic_message(|| drop(executor.block_on(from_tokio))), "broken");
}

#[test]
fn destructors_may_use_tokio_and_the_executor_may_be_dropped_inside_it() {
    struct Spawner(Arc<AtomicBool>);

    impl Drop for Spawner {
        fn drop(&mut self) {
            tokio::spawn(async {});
            self.0.store(true, Relaxed);
        }
    }

    let executors = [(); 2].map(|()| {
        let (executor, dropped) = (Executor::builder().build().unwrap(), Arc::default());
        let spawner = Spawner(Arc::clone(&dropped));
        executor.handle().spawn(async move { drop(spawner) });
        (executor, dropped)
    });
    let [(outside, first), (inside, second)] = executors;
    drop(outside);
    tokio::runtime::Runtime::new().unwrap().block_on(async { drop(inside) });
    assert!(first.load(Relaxed) && second.load(Relaxed));
}

#[tokio::test]
async fn beside_tokio_jobs_use_its_drivers_and_its_budget_still_preempts() {
    let background =
        Executor::builder().policy(quantime::policy::RoundRobin::new()).start().unwrap();
    let handle = background.handle();
    let endless = handle.spawn(async {
        loop {
            consume_budget().await;
        }
    });
    let here = std::thread::current().id();
    let job = handle.spawn(async {
        tokio::time::sleep(ms(1)).await;
        tokio::spawn(async { std::thread::current().id() }).await.unwrap()
    });
    assert_eq!(job.await.unwrap(), here);
    endless.abort();
    assert!(endless.await.unwrap_err().is_cancelled());
}

#[quantime::test]
async fn the_macro_keeps_inner_attributes() {
    #![expect(unused_variables)]
    let unused = ();
}
