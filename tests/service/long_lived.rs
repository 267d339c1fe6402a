//! WebSockets and server-sent events.

use std::convert::Infallible;
use std::time::Duration;

use axum::Router;
use axum::extract::ws::{self, WebSocket, WebSocketUpgrade};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::routing::get;
use futures::{SinkExt, StreamExt, stream};
use quantime::tower::JobLayer;
use quantime::{Handle, Job, job_times};
use tokio::sync::watch;
use tokio_tungstenite::connect_async;
use tokio_tungstenite::tungstenite::{self, Message};

use crate::kit::{MOST_PER_CLASS, Server, cancelled, compute_for_ever, until};

each_way!(
    a_websocket_holds_no_place_and_its_messages_can_be_jobs,
    a_shutdown_refuses_new_websockets_and_leaves_open_ones,
    a_websocket_handler_that_computes_starves_no_request,
    events_arrive_one_by_one_until_the_client_leaves,
    a_shutdown_cuts_a_stream_of_events,
);

/// Answers each message from a job of its own. That of `heavy` never ends, and is not awaited.
async fn converse(mut socket: WebSocket, handle: Handle) {
    let mut heavy = Vec::new();
    while let Some(Ok(ws::Message::Text(text))) = socket.recv().await {
        if text == "heavy" {
            let job = Job::new().class("heavy").spawn_on(&handle, compute_for_ever());
            heavy.push(job.cancel_on_drop());
            continue;
        }
        let job =
            Job::new().class("message").try_submit_on(&handle, async move { text.to_uppercase() });
        let answer = match job {
            Ok(job) => job.await.unwrap(),
            Err(_) => "refused".to_owned(),
        };
        socket.send(answer.into()).await.unwrap();
    }
}

/// Gives the URL of the socket.
async fn serve_sockets(handle: &Handle) -> String {
    let jobs = handle.clone();
    let upgrade =
        async |upgrade: WebSocketUpgrade| upgrade.on_upgrade(|socket| converse(socket, jobs));
    let app = Router::new().route("/socket", get(upgrade)).layer(JobLayer::new(handle.clone()));
    format!("ws://{}/socket", Server::start(app).await.address)
}

async fn a_websocket_holds_no_place_and_its_messages_can_be_jobs(handle: Handle) {
    let url = serve_sockets(&handle).await;
    let mut sockets = Vec::new();
    for count in 1..=MOST_PER_CLASS as u64 + 1 {
        let (mut socket, _) = connect_async(&url).await.unwrap();
        socket.send("heavy".into()).await.unwrap();
        until(&handle, "heavy", |class| class.queue_length == count).await;
        until(&handle, "/socket", |class| class.finished == count).await;
        sockets.push(socket);
    }
    for socket in &mut sockets {
        socket.send("hello".into()).await.unwrap();
        assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("HELLO"));
    }
    drop(sockets);
    until(&handle, "heavy", |class| class.queue_length == 0).await;
}

async fn a_shutdown_refuses_new_websockets_and_leaves_open_ones(handle: Handle) {
    let url = serve_sockets(&handle).await;
    let (mut socket, _) = connect_async(&url).await.unwrap();
    until(&handle, "/socket", |class| class.finished == 1).await;
    assert_eq!(handle.shutdown(Duration::ZERO).await.cancelled, []);
    let refusal = connect_async(&url).await.unwrap_err();
    assert!(matches!(refusal, tungstenite::Error::Http(response) if response.status() == 503));
    socket.send("hello".into()).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("refused"));
}

async fn a_websocket_handler_that_computes_starves_no_request(handle: Handle) {
    let compute = async |mut socket: WebSocket| {
        socket.send("begun".into()).await.unwrap();
        loop {
            quantime::checkpoint().await;
            // Beside tokio the handler is on tokio's own threads, where a checkpoint does nothing.
            if Handle::try_current().is_none() {
                tokio::task::yield_now().await;
            }
        }
    };
    let upgrade = async move |upgrade: WebSocketUpgrade| upgrade.on_upgrade(compute);
    let app = Router::new().route("/socket", get(upgrade)).route("/ping", get(async || "pong"));
    let server = Server::start(app.layer(JobLayer::new(handle))).await;
    let (mut socket, _) = connect_async(format!("ws://{}/socket", server.address)).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("begun"));
    assert_eq!(server.get("/ping").await.text().await.unwrap(), "pong");
}

/// Sends an event for each change of the number, with a comment each millisecond in between.
async fn serve_events(handle: &Handle) -> (Server, watch::Sender<u32>) {
    let (sender, numbers) = watch::channel(0);
    let handler = async move || {
        let events = stream::unfold(numbers, async |mut numbers: watch::Receiver<u32>| {
            numbers.changed().await.ok()?;
            let text = format!("{} in a job: {}", *numbers.borrow(), job_times().is_some());
            Some((Ok::<_, Infallible>(Event::default().data(text)), numbers))
        });
        Sse::new(events).keep_alive(KeepAlive::new().interval(Duration::from_millis(1)))
    };
    let app = Router::new().route("/events", get(handler)).layer(JobLayer::new(handle.clone()));
    (Server::start(app).await, sender)
}

async fn read_until(response: &mut reqwest::Response, wanted: &str) {
    let mut text = String::new();
    while !text.contains(wanted) {
        text += str::from_utf8(&response.chunk().await.unwrap().unwrap()).unwrap();
    }
}

async fn events_arrive_one_by_one_until_the_client_leaves(handle: Handle) {
    let (server, numbers) = serve_events(&handle).await;
    let _heavy = handle.spawn(compute_for_ever()).cancel_on_drop();
    for (count, server) in (1..).zip([server.clone(), server.over_http2()]) {
        let mut response = server.get("/events").await;
        for number in 1..=3 {
            numbers.send(number).unwrap();
            read_until(&mut response, &format!("data: {number} in a job: true\n\n")).await;
        }
        read_until(&mut response, ":\n\n").await;
        until(&handle, "/events", |class| class.queue_length == 1).await;
        drop(response);
        until(&handle, "/events", |class| class.cancelled == count).await;
    }
}

async fn a_shutdown_cuts_a_stream_of_events(handle: Handle) {
    let (server, _numbers) = serve_events(&handle).await;
    let response = server.get("/events").await;
    let report = handle.shutdown(Duration::ZERO).await;
    assert_eq!(cancelled(report), ["/events"]);
    assert!(response.text().await.is_err());
}
