//! tokio's functions, sockets and the tower layer, on a preemptive executor.

use axum::Router;
use axum::routing::get;
use quantime::spawn;
use quantime::tower::JobLayer;
use tokio::net::TcpListener;

use crate::kit::{Flag, ms, preemptive, within_time};

tokio::task_local!(static NUMBER: u32);

#[test]
fn tokios_functions_work_in_a_job_that_can_be_preempted() {
    #[quantime::main(preemptive)]
    async fn main() {
        for number in 0..100 {
            let job = spawn(NUMBER.scope(number, async {
                tokio::task::yield_now().await;
                let sum = tokio::task::block_in_place(|| 1)
                    + tokio::spawn(async { 2 }).await.unwrap()
                    + tokio::task::spawn_blocking(|| 3).await.unwrap();
                tokio::time::sleep(ms(0)).await;
                sum + NUMBER.get()
            }));
            assert_eq!(job.await.unwrap(), 6 + number);
        }
    }
    within_time(main);
}

#[test]
fn a_drop_ends_a_closure_that_waits_for_tokio() {
    crate::kit::within_time(|| {
        let executor = preemptive("auto").build().unwrap();
        executor.block_on(async {
            let (started, start) = Flag::pair();
            let (sender, receiver) = tokio::sync::oneshot::channel::<()>();
            tokio::spawn(async move {
                let _sender = sender;
                std::future::pending::<()>().await
            });
            quantime::spawn_sync(move || {
                started.set();
                receiver.blocking_recv().unwrap_err()
            });
            start.wait().await;
        });
    });
}

#[test]
fn tokios_budget_ends_a_poll_on_a_helper_and_on_the_home_thread() {
    async fn endless() {
        loop {
            tokio::task::coop::consume_budget().await;
        }
    }

    #[quantime::main(preemptive)]
    async fn main() {
        for job in [spawn(endless()), quantime::spawn_local(endless())] {
            tokio::time::sleep(ms(5)).await;
            job.abort();
            assert!(job.await.unwrap_err().is_cancelled());
        }
    }
    within_time(main);
}

/// Serves `/long`, which computes until `/stop` has been asked for.
async fn ask_for_both(layer: JobLayer) {
    let ((started, start), (stop, stopped)) = (Flag::pair(), Flag::pair());
    let long = move || async move {
        started.set();
        stopped.spin();
        "long"
    };
    let app = Router::new()
        .route("/long", get(long))
        .route("/stop", get(move || async move { stop.set() }))
        .layer(layer);
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, app).into_future());
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let long = tokio::spawn(client.get(format!("http://{address}/long")).send());
    while !start.is_set() {
        tokio::time::sleep(ms(1)).await;
    }
    assert_eq!(client.get(format!("http://{address}/stop")).send().await.unwrap().status(), 200);
    assert_eq!(long.await.unwrap().unwrap().text().await.unwrap(), "long");
}

#[test]
fn a_cheap_route_answers_during_a_handler_that_never_awaits() {
    #[quantime::main(preemptive)]
    async fn on_one_core() {
        ask_for_both(JobLayer::current()).await;
    }

    #[quantime::main(preemptive, cores = 2)]
    async fn on_two_cores() {
        ask_for_both(JobLayer::current()).await;
    }

    #[tokio::main(flavor = "current_thread")]
    async fn beside_tokio() {
        let background = preemptive("auto").start().unwrap();
        ask_for_both(JobLayer::new(background.handle())).await;
    }

    within_time(on_one_core);
    within_time(on_two_cores);
    within_time(beside_tokio);
}
