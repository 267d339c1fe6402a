//! What docs/production.md and its own comments promise of the configuration.

use std::cell::Cell;

use futures::future::join_all;
use futures::{SinkExt, StreamExt};
use reqwest::StatusCode;
use reqwest::header::RETRY_AFTER;
use tokio::time::timeout;
use tokio_tungstenite::connect_async;
use tokio_tungstenite::tungstenite::Message;

use crate::instance::Instance;
use crate::process::{PATIENCE, client, until};
use crate::proxy::{Proxy, Tries};

fn tried(tries: &[(&Instance, u16)]) -> Tries {
    tries.iter().map(|(instance, status)| (instance.address.clone(), *status)).collect()
}

fn count(log: &[Tries], tries: &[(&Instance, u16)]) -> usize {
    log.iter().filter(|found| **found == tried(tries)).count()
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn requests_go_to_the_instance_with_fewer_in_progress() {
    const REQUESTS: usize = 100;
    let (stuck, free) = (Instance::start(&[]), Instance::start(&[]));
    let proxy = Proxy::start([&stuck, &free]).await;
    stuck.process.signal("STOP");

    // One of two clients gets stuck. Round robin would then send the other after it.
    let (sent, answered) = (Cell::new(0), Cell::new(0));
    let send = async || {
        let client = client();
        while sent.get() < REQUESTS {
            sent.update(|sent| sent + 1);
            let response = client.get(proxy.url("/ping")).send().await.unwrap();
            assert_eq!(response.text().await.unwrap(), "pong\n");
            answered.update(|answered| answered + 1);
        }
    };
    tokio::join!(send(), send(), async {
        until("all but one are answered", async || answered.get() >= REQUESTS - 1).await;
        stuck.process.signal("CONT");
    });

    let log = proxy.finish().await;
    assert_eq!(count(&log, &[(&stuck, 200)]), 1, "{log:?}");
    assert_eq!(count(&log, &[(&free, 200)]), REQUESTS - 1, "{log:?}");
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_503_is_passed_to_the_next_instance() {
    let (full, free) = (Instance::start(&["--max-per-class", "1"]), Instance::start(&[]));
    let (proxy, client) = (Proxy::start([&full, &free]).await, client());
    let _job = full.hold_a_job().await;

    for _ in 0..20 {
        let response = client.put(proxy.url("/echo")).body("again").send().await.unwrap();
        assert_eq!(response.text().await.unwrap(), "again");
    }

    let log = proxy.finish().await;
    let passed = count(&log, &[(&full, 503), (&free, 200)]);
    // More than one, so a 503 did not take the instance out of use.
    assert!(passed > 1, "{log:?}");
    assert_eq!(passed + count(&log, &[(&free, 200)]), 20, "{log:?}");
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn when_both_are_full_the_client_gets_the_503_and_a_post_is_tried_once() {
    let [first, second] = [(); 2].map(|()| Instance::start(&["--max-per-class", "1"]));
    let (proxy, client) = (Proxy::start([&first, &second]).await, client());
    let _jobs = (first.hold_a_job().await, second.hold_a_job().await);

    for request in [client.get(proxy.url("/echo")), client.post(proxy.url("/echo"))] {
        let response = request.send().await.unwrap();
        assert_eq!(response.status(), StatusCode::SERVICE_UNAVAILABLE);
        assert!(["1", "2"].contains(&response.headers()[RETRY_AFTER].to_str().unwrap()));
    }
    let ping = client.get(proxy.url("/ping")).send().await.unwrap();
    assert_eq!(ping.status(), StatusCode::OK, "other routes are still served");

    let log = proxy.finish().await;
    assert_eq!(Vec::from_iter(log.iter().map(Vec::len)), [2, 1, 1], "{log:?}");
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_drain_under_traffic_loses_no_request() {
    const CLIENTS: usize = 8;
    const MOST_EACH: usize = 5_000;
    const BEFORE_AND_AFTER: usize = 100;
    let (mut leaving, staying) = (Instance::start(&[]), Instance::start(&[]));
    let proxy = Proxy::start([&leaving, &staying]).await;
    let url = proxy.url("/compress?kib=16");
    let expected = client().get(&url).send().await.unwrap().text().await.unwrap();
    assert!(expected.contains("crc32"), "{expected}");

    let (answered, is_over) = (Cell::new(1), Cell::new(false));
    let send = async |_| {
        let client = client();
        for _ in (0..MOST_EACH).take_while(|_| !is_over.get()) {
            let response = client.get(&url).send().await.unwrap();
            assert_eq!(response.status(), StatusCode::OK);
            assert_eq!(response.text().await.unwrap(), expected);
            answered.update(|answered| answered + 1);
        }
    };
    let more_answers = async || {
        let enough = answered.get() + BEFORE_AND_AFTER;
        until("more are answered", async || answered.get() >= enough).await;
    };
    tokio::join!(join_all((0..CLIENTS).map(send)), async {
        more_answers().await;
        leaving.process.signal("TERM");
        let report = leaving.last_words().await;
        assert!(report.contains("every job finished"), "{report}");
        more_answers().await;
        is_over.set(true);
    });

    let log = proxy.finish().await;
    assert_eq!(log.len(), answered.get());
    assert!(count(&log, &[(&leaving, 200)]) > 0, "it served before the signal");
    assert!(count(&log, &[(&leaving, 502), (&staying, 200)]) > 0, "it was passed over after it");
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn events_are_not_held_back_and_leaving_cancels_their_job() {
    for way in ["layer", "beside"] {
        let instance = Instance::start(&["--way", way]);
        let proxy = Proxy::start([&instance, &instance]).await;
        let mut response = client().get(proxy.url("/events")).send().await.unwrap();
        // The stream never ends, and would take minutes to fill a buffer.
        let mut text = Vec::new();
        while !text.starts_with(b"data: 0\n\ndata: 1\n\n") {
            text.extend(response.chunk().await.unwrap().unwrap());
        }
        drop(response);
        instance.until_metric(r#"quantime_jobs_cancelled_total{class="/events"} 1"#).await;
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_websocket_is_passed_through() {
    for way in ["layer", "beside"] {
        let instance = Instance::start(&["--way", way]);
        let proxy = Proxy::start([&instance, &instance]).await;
        let conversation = async {
            let url = proxy.url("/socket").replacen("http", "ws", 1);
            let (mut socket, _) = connect_async(url).await.unwrap();
            for message in [Message::text("hello"), Message::binary(vec![7; 100_000])] {
                socket.send(message.clone()).await.unwrap();
                assert_eq!(socket.next().await.unwrap().unwrap(), message);
            }
            instance.until_metric(r#"quantime_jobs_finished_total{class="/socket"} 1"#).await;
            socket.close(None).await.unwrap();
            assert_eq!(socket.next().await.unwrap().unwrap(), Message::Close(None));
        };
        timeout(PATIENCE, conversation).await.unwrap();
        assert_eq!(proxy.finish().await, [tried(&[(&instance, 101)])]);
    }
}
