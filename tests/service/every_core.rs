//! `quantime::serve`, which runs a copy of a server on each core.

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

use axum::Router;
use axum::extract::ConnectInfo;
use axum::routing::get;
use axum::serve::ListenerExt;
use quantime::tower::JobLayer;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};

use crate::kit::{builder, in_time};

const LISTENERS: usize = if cfg!(all(target_os = "linux", not(quantime_portable))) { 2 } else { 1 };

fn on_two_cores(test: impl Future<Output = ()>) {
    builder().cores(2).build().unwrap().block_on(in_time(test));
}

/// Starts a server that accepts nothing, and gives its address once every copy runs.
async fn start_idle() -> (quantime::JoinHandle<io::Result<()>>, SocketAddr, watch::Sender<()>) {
    let (bound, mut addresses) = mpsc::unbounded_channel();
    let (copies, alive) = watch::channel(());
    let server = quantime::spawn(quantime::serve("127.0.0.1:0", async move |listener| {
        bound.send(listener.local_addr()?).unwrap();
        let _held = (listener, alive);
        std::future::pending().await
    }));
    let mut all = Vec::new();
    while all.len() < LISTENERS {
        all.push(addresses.recv().await.unwrap());
    }
    assert!(all.iter().all(|&address| address == all[0]), "{all:?}");
    (server, all[0], copies)
}

#[test]
fn each_core_accepts_connections_and_all_shut_down_gracefully() {
    on_two_cores(async {
        let peer = async |ConnectInfo(peer): ConnectInfo<SocketAddr>| peer.ip().to_string();
        let app = Router::new().route("/", get(peer)).layer(JobLayer::current());
        let threads = Arc::new(Mutex::new(HashSet::new()));
        let (bound, mut addresses) = mpsc::unbounded_channel();
        let (stop, mut stopped) = watch::channel(());
        let accepted_on = Arc::clone(&threads);
        let server = tokio::spawn(quantime::serve("127.0.0.1:0", move |listener| {
            bound.send(listener.local_addr().unwrap()).unwrap();
            let note = move |_: &mut TcpStream| {
                accepted_on.lock().unwrap().insert(thread::current().id());
            };
            axum::serve(
                listener.tap_io(note),
                app.into_make_service_with_connect_info::<SocketAddr>(),
            )
            .with_graceful_shutdown(async move { _ = stopped.changed().await })
        }));
        let address = addresses.recv().await.unwrap();
        let client =
            reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0).build().unwrap();
        // All on one core would have a chance of 2^-63.
        for _ in 0..64 {
            let response = client.get(format!("http://{address}/")).send().await.unwrap();
            assert_eq!(response.text().await.unwrap(), "127.0.0.1");
        }
        assert_eq!(threads.lock().unwrap().len(), LISTENERS);
        drop(stop);
        server.await.unwrap().unwrap();
    });
}

#[test]
fn a_second_instance_cannot_share_the_port() {
    on_two_cores(async {
        let (_server, address, _copies) = start_idle().await;
        let second = quantime::serve(address, async |_| Ok(())).await;
        assert_eq!(second.unwrap_err().kind(), io::ErrorKind::AddrInUse);
        assert_eq!(TcpListener::bind(address).await.unwrap_err().kind(), io::ErrorKind::AddrInUse);
    });
}

#[test]
fn dropping_it_drops_every_copy() {
    on_two_cores(async {
        let (server, _, copies) = start_idle().await;
        assert!(copies.receiver_count() >= LISTENERS);
        server.abort();
        copies.closed().await;
    });
}

#[test]
fn the_first_error_ends_it() {
    on_two_cores(async {
        let has_failed = Arc::new(AtomicBool::new(false));
        let served = quantime::serve("127.0.0.1:0", async move |_| {
            if has_failed.swap(true, Ordering::Relaxed) {
                std::future::pending::<()>().await;
            }
            Err(io::Error::other("no certificate"))
        });
        assert_eq!(served.await.unwrap_err().to_string(), "no certificate");
        let error = quantime::serve("no port", async |_| Ok(())).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
    });
}

#[test]
#[should_panic = "no routes"]
fn a_panic_of_a_copy_is_passed_on() {
    on_two_cores(async { _ = quantime::serve("127.0.0.1:0", async |_| panic!("no routes")).await });
}
