//! Benchmarks of a user's own handlers. No test puts an upper bound on a time.

#![forbid(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::Duration;

use quantime::bench::{Bench, BenchBuilder, BenchError, Contender};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

fn contenders() -> [Contender; 3] {
    [Contender::tokio(), Contender::cooperative("fcfs"), Contender::preemptive("auto")]
}

/// A benchmark whose requests all arrive within a millisecond.
fn burst(requests: usize) -> BenchBuilder {
    Bench::builder().rate(1e6).warm_up(0).requests(requests).time_limit(Duration::from_secs(600))
}

/// Builds a benchmark of one route, which does nothing while it is measured alone.
fn build_with<F>(builder: BenchBuilder, handler: impl Fn() -> F + Send + Sync + 'static) -> Bench
where
    F: Future<Output = ()> + Send + 'static,
{
    let is_built = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&is_built);
    let builder = builder.route("/route", 1.0, move || {
        let call = flag.load(SeqCst).then(&handler);
        async move {
            if let Some(call) = call {
                call.await;
            }
        }
    });
    let bench = builder.build().unwrap();
    is_built.store(true, SeqCst);
    bench
}

#[test]
fn requests_arrive_while_none_has_been_answered() {
    let barrier = Arc::new(tokio::sync::Barrier::new(40));
    let bench = build_with(burst(40), move || {
        let barrier = Arc::clone(&barrier);
        async move { _ = barrier.wait().await }
    });
    for contender in contenders() {
        assert_eq!(bench.run(&contender, 0).unwrap().all.requests, 40);
    }
}

#[test]
fn the_wait_behind_a_long_poll_counts() {
    let bench = build_with(burst(10), async || thread::sleep(Duration::from_millis(5)));
    for contender in [Contender::tokio(), Contender::cooperative("auto")] {
        // The answers come after 5, 10, … 50 ms at the soonest.
        let all = bench.run(&contender, 0).unwrap().all;
        assert!(all.mean >= Duration::from_millis(27), "{contender}: {all:?}");
        assert!(all.p99 >= Duration::from_millis(49), "{contender}: {all:?}");
    }
}

#[test]
fn a_preemptive_contender_starts_a_request_during_a_long_poll() {
    static STARTED: AtomicUsize = AtomicUsize::new(0);
    let bench = build_with(burst(2), async || {
        STARTED.fetch_add(1, SeqCst);
        while STARTED.load(SeqCst) < 2 {
            std::hint::spin_loop();
        }
    });
    assert_eq!(bench.run(&Contender::preemptive("rr"), 0).unwrap().all.requests, 2);
}

#[test]
fn every_contender_gets_all_of_the_cores() {
    let cores = thread::available_parallelism().unwrap().get().min(2);
    let barrier = Arc::new(std::sync::Barrier::new(cores));
    let bench = build_with(burst(cores).cores(cores), move || {
        barrier.wait();
        async {}
    });
    for contender in contenders() {
        assert_eq!(bench.run(&contender, 0).unwrap().all.requests, cores);
    }
}

#[test]
fn the_warm_up_is_served_but_not_measured() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let bench = build_with(burst(7).warm_up(30), async || _ = CALLS.fetch_add(1, SeqCst));
    let run = bench.run(&Contender::cooperative("auto"), 0).unwrap();
    assert_eq!((CALLS.load(SeqCst), run.all.requests), (37, 7));
}

#[test]
fn contenders_get_the_same_requests_and_handlers_of_one_name_share_a_row() {
    let builder = burst(300).route("/a", 2.0, async || ()).route("/b", 1.0, async || ());
    let bench = builder.route("/a", 1.0, async || ()).build().unwrap();
    let comparison = bench.compare(&contenders(), 2).unwrap();
    let runs = Vec::from_iter(comparison.runs());
    assert_eq!(runs.len(), 6);
    for (index, run) in runs.iter().enumerate() {
        assert_eq!((&run.contender, run.seed), (&contenders()[index / 2], index as u64 % 2));
        assert_eq!(run.routes["/a"].requests + run.routes["/b"].requests, 300);
        assert_eq!(run.routes["/b"].requests, runs[index % 2].routes["/b"].requests);
    }
    assert!((50..100).contains(&runs[0].routes["/b"].requests), "a quarter of the weight");
    assert_ne!(runs[0].routes["/b"].requests, runs[1].routes["/b"].requests);
}

#[test]
fn a_load_is_of_all_the_cores() {
    let cores = thread::available_parallelism().unwrap().get().min(2);
    let builder = burst(5).route("/a", 1.0, async || ()).load(0.25).cores(cores);
    let table = builder.build().unwrap().compare(&[Contender::tokio()], 1).unwrap().to_string();
    assert!(table.contains(&format!("a load of 0.25 on {cores} core")), "{table}");
}

#[tokio::test]
async fn handlers_use_timers_and_sockets_even_if_the_caller_is_in_a_runtime() {
    const PAUSE: Duration = Duration::from_millis(20);
    let echo = async || {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        tokio::time::sleep(PAUSE).await;
        client.write_u8(7).await.unwrap();
        assert_eq!(listener.accept().await.unwrap().0.read_u8().await.unwrap(), 7);
    };
    let bench = burst(5).route("/echo", 1.0, echo).build().unwrap();
    for run in bench.compare(&contenders(), 1).unwrap().runs() {
        assert!(run.all.mean >= PAUSE, "{run:?}");
        // The handler's own wait is no slowdown.
        assert!(run.all.p99_slowdown <= run.all.p99.div_duration_f64(PAUSE), "{run:?}");
    }
}

#[test]
fn a_panic_names_the_route_and_the_contender() {
    let error = burst(1).route("/bad", 1.0, async || panic!("no {}", "key".len())).build();
    let message = "the handler of /bad panicked while it was measured alone: no 3";
    assert_eq!(error.unwrap_err().to_string(), message);

    let bench = build_with(burst(3), || -> std::future::Ready<()> { panic!("no key") });
    for contender in contenders() {
        let message = format!("the handler of /route panicked under {contender}: no key");
        assert_eq!(bench.run(&contender, 0).unwrap_err().to_string(), message);
    }
}

#[test]
fn a_handler_that_never_answers_fails_the_build() {
    let builder = burst(1).route("/stuck", 1.0, std::future::pending::<()>);
    let error = builder.time_limit(Duration::from_millis(20)).build().unwrap_err();
    assert!(matches!(error, BenchError::Unanswered { route: "/stuck", .. }), "{error}");
}

#[test]
fn bad_settings_are_named() {
    let good = || burst(1).route("/a", 1.0, async || ());
    let huge = || good().route("/b", f64::MAX, async || ());
    for (builder, start) in [
        (burst(1), "invalid number of routes"),
        (good().route("/b", 0.0, async || ()), "invalid /b weight"),
        (good().route("/b", f64::NAN, async || ()), "invalid /b weight"),
        (huge().route("/c", f64::MAX, async || ()), "invalid /c weight"),
        (good().load(1.0), "invalid load"),
        (good().load(f64::NAN), "invalid load"),
        (good().rate(0.0), "invalid rate"),
        (good().rate(f64::INFINITY), "invalid rate"),
        (good().cores(0), "invalid number of cores"),
        (good().cores(usize::MAX), "invalid number of cores"),
        (good().requests(0), "invalid number of requests"),
        (good().requests(usize::MAX), "invalid number of requests"),
        (good().warm_up(usize::MAX), "invalid warm-up"),
        (good().time_limit(Duration::ZERO), "invalid time limit"),
        (good().time_limit(Duration::MAX), "invalid time limit"),
    ] {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.starts_with(start), "{message}");
    }
}

#[test]
fn a_comparison_that_cannot_work_is_refused_before_any_request() {
    let never = async || panic!("a request was sent");
    let bench = build_with(burst(1), never);
    let too_slow = build_with(burst(1).rate(1e-300), never);
    for (result, start) in [
        (bench.compare(&[], 1), "invalid number of contenders"),
        (bench.compare(&contenders(), 0), "invalid number of seeds"),
        (bench.compare(&[Contender::tokio(), Contender::preemptive("fifa")], 1), "unknown policy"),
        (too_slow.compare(&contenders(), 1), "invalid time limit"),
    ] {
        let message = result.unwrap_err().to_string();
        assert!(message.starts_with(start), "{message}");
    }
}
