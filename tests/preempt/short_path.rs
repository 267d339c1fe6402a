//! A handler cannot tell whether one of tokio's threads polls it, or a helper.

use std::convert::Infallible;
use std::thread;

use axum::body::Body;
use axum::http::{Request, Response};
use quantime::ShortPath::{Always, Never};
use quantime::tower::JobLayer;
use quantime::{Builder, Executor, JobHandle};
use tokio::task::JoinHandle;
use tower::{Layer, ServiceExt, service_fn};

use crate::kit::{Flag, ms, preemptive, run};

tokio::task_local!(static OF_CONNECTION: ());

/// Sends a request as a connection would. Gives whether its handler began on a thread of tokio's.
fn request(
    layer: &JobLayer,
    handler: impl Future<Output = ()> + Send + 'static,
) -> JoinHandle<bool> {
    let mut handler = Some(async {
        let mut response = Response::new(Body::empty());
        response.extensions_mut().insert(thread::current().name() != Some("quantime-helper"));
        handler.await;
        Ok::<_, Infallible>(response)
    });
    let service = layer.layer(service_fn(move |_: Request<()>| handler.take().unwrap()));
    let response = OF_CONNECTION.scope((), service.oneshot(Request::new(())));
    tokio::spawn(async { *response.await.unwrap().extensions().get().expect("no panic") })
}

fn on_each_path<F: Future<Output = ()> + 'static>(test: fn(JobLayer, bool) -> F) {
    for (path, cores) in [(Always, 1), (Always, 2), (Never, 1), (Never, 2)] {
        let is_short = path == Always && cfg!(all(target_os = "linux", not(quantime_portable)));
        run(
            move || Executor::builder().preemptive().cores(cores).short_path(path),
            move || async move { test(JobLayer::current(), is_short).await },
        );
    }
}

#[test]
fn task_locals_children_timers_and_the_jobs_handle_are_the_same() {
    on_each_path(|layer, is_short| async move {
        let handler = async || {
            assert!(OF_CONNECTION.try_with(|()| ()).is_err());
            assert_eq!(quantime::spawn_child(async { 1 }).await.unwrap(), 1);
            assert_eq!(JobHandle::current().unwrap().spawn(async { 2 }).await.unwrap(), 2);
            quantime::checkpoint().await;
            quantime::time::sleep(ms(1)).await;
        };
        // A request takes the short path only if it finds the core free.
        while request(&layer, handler()).await.unwrap() != is_short {}
    });
}

#[test]
fn a_request_that_turns_out_long_holds_up_neither_tokio_nor_the_core() {
    on_each_path(|layer, is_short| async move {
        loop {
            let ((started, start), (stop, stopped)) = (Flag::pair(), Flag::pair());
            let long = request(&layer, async move {
                started.set();
                stopped.spin();
            });
            start.wait().await;
            tokio::time::sleep(ms(1)).await;
            request(&layer, async move { stop.set() }).await.unwrap();
            if long.await.unwrap() == is_short {
                break;
            }
        }
    });
}

#[test]
fn tokios_bridge_from_synchronous_code_works_after_many_cache_hits() {
    on_each_path(|layer, is_short| async move {
        let miss = async || {
            let fetch = tokio::spawn(tokio::time::sleep(ms(5)));
            let bridge = || tokio::runtime::Handle::current().block_on(fetch);
            tokio::task::block_in_place(bridge).unwrap();
        };
        for _ in 0..100 {
            request(&layer, async {}).await.unwrap();
        }
        while request(&layer, miss()).await.unwrap() != is_short {}
    });
}

#[test]
fn a_policy_or_a_pin_that_the_user_chose_keeps_requests_off_tokios_threads() {
    let builders: [fn() -> Builder; 2] =
        [|| preemptive("fcfs"), || Executor::builder().preemptive().pinned()];
    for builder in builders {
        run(builder, async || {
            for _ in 0..500 {
                assert!(!request(&JobLayer::current(), async {}).await.unwrap());
            }
        });
    }
}
