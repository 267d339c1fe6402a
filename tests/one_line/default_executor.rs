//! The default executor, under any runtime or none.

use std::future::pending;
use std::thread;

use axum::response::IntoResponse;
use axum::{Router, body::Body, http::Request, routing::get};
use quantime::tower::JobLayer;
use quantime::{BuildError, Executor, Handle, SubmitError, spawn, spawn_sync, try_run};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tower::ServiceExt;

use crate::kit::{Flag, compute, ended, in_own_process, ms, runtime, until};

async fn use_everything() {
    let own = tokio::runtime::Handle::current().id();
    let runtime = || tokio::runtime::Handle::current().id();
    assert_eq!(spawn_sync(runtime).await.unwrap(), own);
    let job = spawn(async move {
        sleep(ms(1)).await;
        let bridged = tokio::task::block_in_place(|| {
            tokio::runtime::Handle::current()
                .block_on(async { tokio::spawn(async move { runtime() }).await })
        });
        [runtime(), spawn_sync(runtime).await.unwrap(), bridged.unwrap()]
    });
    assert_eq!(job.await.unwrap(), [own; 3]);
    let handler = get(async move || assert_eq!(runtime(), own));
    let app = Router::new().route("/", handler).layer(JobLayer::current());
    for _ in 0..100 {
        assert_eq!(app.clone().oneshot(Request::new(Body::empty())).await.unwrap().status(), 200);
    }
}

#[tokio::test]
async fn a_job_uses_its_caller_s_current_thread_runtime() {
    use_everything().await;
}

#[test]
fn several_runtimes_use_it_at_once_and_one_after_another() {
    let rounds = || (0..3).for_each(|_| runtime().block_on(use_everything()));
    [(); 3].map(|()| thread::spawn(rounds)).into_iter().for_each(|it| it.join().unwrap());
}

#[test]
fn a_plain_thread_needs_no_runtime() {
    assert!(Handle::try_current().is_none());
    assert_eq!(futures::executor::block_on(spawn_sync(|| 6 * 7)).unwrap(), 42);
    futures::executor::block_on(spawn(async { sleep(ms(1)).await })).unwrap();
}

#[test]
fn when_a_runtime_is_dropped_its_waiting_jobs_are_cancelled_and_the_others_go_on() {
    let (first, (stop, stopped), (asleep, sleeps)) = (runtime(), Flag::pair(), Flag::pair());
    let jobs = first.block_on(async {
        let waiting = spawn(async move {
            let mut timer = std::pin::pin!(sleep(ms(1_000_000)));
            assert!(futures::poll!(&mut timer).is_pending());
            quantime::spawn_child(async move { asleep.set() });
            timer.await;
        });
        let (idle, idles) = Flag::pair();
        let never_woken = spawn(async move {
            quantime::spawn_child(async move { idle.set() });
            pending().await
        });
        let computing = spawn_sync(move || stopped.spin());
        until(|| sleeps.is_set() && idles.is_set()).await;
        [waiting, never_woken, computing]
    });
    drop(first);
    stop.set();
    let [waiting, never_woken, computing] = jobs.map(futures::executor::block_on);
    assert!(waiting.unwrap_err().is_cancelled());
    assert!(never_woken.unwrap_err().is_cancelled());
    computing.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_paused_clock_waits_for_a_closure_as_for_spawn_blocking() {
    let closure = spawn_sync(|| thread::sleep(ms(50)));
    timeout(ms(10), closure).await.unwrap().unwrap();
    timeout(ms(10), spawn(async { compute(ms(20)) })).await.unwrap().unwrap();
}

#[tokio::test]
async fn a_dropped_handle_detaches_unless_it_is_to_cancel() {
    let ((ran, has_run), (ended, has_ended)) = (oneshot::channel(), oneshot::channel::<()>());
    drop(spawn_sync(|| ran.send(())));
    has_run.await.unwrap();
    let endless = spawn_sync(move || {
        let _ended = ended;
        while !quantime::task::is_cancelled() {
            compute(ms(1));
        }
    });
    drop(endless.cancel_on_drop());
    has_ended.await.unwrap_err();
}

#[test]
fn the_exit_waits_for_no_job_and_loses_no_line_of_the_recording() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("jobs.jsonl");
    let test = || {
        let recorder = quantime::Recorder::create(std::env::var("RECORDING").unwrap()).unwrap();
        let executor = Executor::builder().recorder(recorder).build_global().unwrap();
        runtime().block_on(async {
            spawn_sync(|| Flag::default().spin());
            spawn(pending::<()>());
            for _ in 0..2 {
                quantime::Job::new().class("last").spawn(async {});
            }
            ended(&executor, "last", 2).await;
        });
    };
    if in_own_process(&[("RECORDING", path.to_str().unwrap())], test).is_some() {
        assert!(std::fs::read_to_string(path).unwrap().contains("\"last\""));
    }
}

#[test]
fn it_is_configured_once_and_names_each_call_site() {
    in_own_process(&[], || {
        let executor = Executor::builder().cores(3).enable_metrics().build_global().unwrap();
        assert_eq!(Handle::current().cores(), 3);
        assert_eq!(Executor::builder().build_global().unwrap_err(), BuildError::GlobalExists);
        runtime().block_on(async {
            let sites = [(spawn_sync(|| ()), line!()), (spawn_sync(|| ()), line!())];
            let classes = || executor.metrics().unwrap().classes;
            until(|| classes().iter().map(|class| class.finished).sum::<u64>() == 2).await;
            let place = format!("{}:{}:", file!(), sites[0].1);
            assert_eq!(classes().iter().filter(|class| class.name.starts_with(&place)).count(), 2);
        });
    });
}

#[test]
fn try_run_refuses_what_would_miss_the_target() {
    in_own_process(&[], || {
        let executor = Executor::builder().cores(1).latency_target(ms(100)).build_global().unwrap();
        let request = || try_run(async { spawn_sync(|| compute(ms(20))).await.unwrap() });
        runtime().block_on(async {
            for _ in 0..5 {
                request().await.ok();
            }
            let answers =
                futures::future::join_all(Vec::from_iter((0..100).map(|_| request()))).await;
            let refused = answers.iter().filter(|&&it| it == Err(SubmitError::Overloaded)).count();
            assert!((50..100).contains(&refused), "{refused}");
            let panicked = tokio::spawn(try_run(async { panic!("in the job") })).await;
            assert!(panicked.unwrap_err().is_panic());
            executor.shutdown(ms(1_000)).await;
            assert_eq!(request().await, Err(SubmitError::Closed));
            assert_eq!(request().await.into_response().status(), 503);
        });
    });
}

#[cfg(target_os = "linux")]
#[test]
fn its_threads_do_not_wake_while_it_is_idle() {
    in_own_process(&[], || {
        let wakes = || -> Vec<String> {
            let threads =
                std::fs::read_dir("/proc/self/task").unwrap().map(|it| it.unwrap().path());
            let read = |thread: &std::path::Path, file| {
                std::fs::read_to_string(thread.join(file)).unwrap()
            };
            let ours = threads.filter(|thread| read(thread, "comm").starts_with("quantime"));
            ours.map(|thread| read(&thread, "schedstat")).collect()
        };
        futures::executor::block_on(spawn_sync(|| compute(ms(20)))).unwrap();
        // It never ends if any thread wakes five times a second.
        while {
            let before = wakes();
            thread::sleep(ms(200));
            before != wakes()
        } {}
        assert!(wakes().len() >= 3);
    });
}

#[test]
fn a_recording_ends_at_its_size_limit() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let recorder = quantime::Recorder::new(file.reopen().unwrap()).unwrap().max_bytes(2_000);
    let executor = Executor::builder().recorder(recorder.clone()).build().unwrap();
    executor.block_on(async { futures::future::join_all((0..100).map(|_| spawn(async {}))).await });
    drop(executor);
    recorder.flush().unwrap();
    let text = std::fs::read_to_string(file.path()).unwrap();
    assert!(text.len() < 2_500 && text.ends_with("{\"full\":true}\n"), "{text}");
    assert_eq!(text.matches("arrival_s").count() as u64 + recorder.unrecorded(), 100);
}
