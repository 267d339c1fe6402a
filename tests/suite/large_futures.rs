//! Every way to start a job takes a large future or closure, on a thread with the usual 2 MiB.
//!
//! A failure is a stack overflow, which ends the whole test program.

use std::hint::black_box;
use std::sync::LazyLock;
use std::thread;

use quantime::{Executor, Handle, Job, JoinSet, Threads, spawn, spawn_child, spawn_local};

const BYTES: usize = 128 << 10;

async fn future() -> usize {
    let buffer = [1_u8; BYTES];
    quantime::yield_now().await;
    black_box(&buffer).len()
}

fn closure() -> impl FnOnce() -> usize + Send {
    let buffer = [1_u8; BYTES];
    move || black_box(&buffer).len()
}

fn assert_runs(start: impl AsyncFnOnce(Handle) -> usize + Send + 'static) {
    let run = || {
        let executor = Executor::builder().unpinned().build().unwrap();
        executor.block_on(Box::pin(start(executor.handle())))
    };
    let thread = thread::Builder::new().stack_size(2 << 20).spawn(run).unwrap();
    assert_eq!(thread.join().unwrap(), BYTES);
}

async fn in_a_set<R>(add: impl FnOnce(&mut JoinSet<usize>) -> R) -> usize {
    let mut set = JoinSet::new();
    add(&mut set);
    set.join_all().await[0]
}

#[test]
fn spawned() {
    assert_runs(async |_| spawn(future()).await.unwrap());
    assert_runs(async |_| spawn_local(future()).await.unwrap());
    assert_runs(async |_| spawn_child(future()).await.unwrap());
    assert_runs(async |_| Job::new().spawn(future()).await.unwrap());
    assert_runs(async |_| Job::new().spawn_local(future()).await.unwrap());
    assert_runs(async |handle| Job::new().spawn_on(&handle, future()).await.unwrap());
    assert_runs(async |handle| handle.spawn(future()).await.unwrap());
}

#[test]
fn submitted() {
    assert_runs(async |handle| handle.try_submit(future()).unwrap().await.unwrap());
    assert_runs(async |handle| handle.submit(future()).await.unwrap().await.unwrap());
}

#[test]
fn added_to_a_set() {
    assert_runs(async |_| in_a_set(|set| set.spawn(future())).await);
    assert_runs(async |_| in_a_set(|set| set.spawn_job(Job::new(), future())).await);
    assert_runs(async |_| in_a_set(|set| set.spawn_local(future())).await);
    assert_runs(async |handle| in_a_set(|set| set.spawn_on(future(), &handle)).await);
    assert_runs(async |_| JoinSet::from_iter([future()]).join_all().await[0]);
}

#[test]
fn queued_for_threads() {
    static THREADS: LazyLock<Threads> =
        LazyLock::new(|| Threads::builder(1).unpinned().build().unwrap());
    assert_runs(async |_| THREADS.spawn(closure()).await.unwrap());
    assert_runs(async |_| THREADS.try_submit(closure()).unwrap().await.unwrap());
    assert_runs(async |_| THREADS.submit(closure()).await.unwrap().await.unwrap());
}

#[test]
fn returned() {
    assert_runs(async |_| spawn(async { [1_u8; BYTES / 2] }).await.unwrap().len() * 2);
}

#[cfg(feature = "tokio")]
#[test]
fn spawned_as_blocking() {
    assert_runs(async |_| quantime::spawn_blocking(closure()).await.unwrap());
    assert_runs(async |handle| handle.spawn_blocking(closure()).await.unwrap());
    assert_runs(async |_| in_a_set(|set| set.spawn_blocking(closure())).await);
    assert_runs(async |handle| in_a_set(|set| set.spawn_blocking_on(closure(), &handle)).await);
}

#[cfg(feature = "tokio")]
#[test]
fn behind_the_layer() {
    use axum::body::Body;
    use axum::http::{Request, Response};
    use tower::{Layer, Service, service_fn};

    assert_runs(async |handle| {
        let handler = service_fn(async |_: Request<()>| {
            let buffer = [1_u8; BYTES];
            quantime::yield_now().await;
            let large = black_box(&buffer).len();
            Response::builder().extension(large).body(Body::empty())
        });
        let mut service = quantime::tower::JobLayer::new(handle).layer(handler);
        *service.call(Request::new(())).await.unwrap().extensions().get().unwrap()
    });
}
