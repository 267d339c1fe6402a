//! A job for each message of a WebSocket, or for its whole handler, with axum and tokio-tungstenite.

use std::future::pending;
use std::time::Duration;

use axum::Router;
use axum::extract::ws::{self, WebSocket, WebSocketUpgrade};
use axum::routing::get;
use futures::{FutureExt, SinkExt, StreamExt, stream};
use quantime::time::ManualClock;
use quantime::tower::JobLayer;
use quantime::websocket::{JobSocket, RunError};
use quantime::{Handle, Job, SubmitError, job_times};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, accept_async, connect_async};

use crate::kit::{
    MOST_PER_CLASS, Server, builder, cancelled, compute_for_ever, in_time, listen, until,
};

each_way!(
    each_message_is_a_job_and_replies_keep_their_order,
    a_peer_who_leaves_cancels_the_job,
    a_ping_is_answered_while_a_job_runs,
    a_full_class_refuses_a_message_and_keeps_the_socket,
    a_shutdown_cancels_one_message_and_refuses_the_next,
    dropping_the_connection_cancels_the_job,
    a_panic_reaches_the_connection,
    messages_that_came_before_the_end_are_kept_but_start_no_job,
    reading_ahead_is_bounded,
    a_whole_handler_is_one_job,
);

type Client = WebSocketStream<MaybeTlsStream<TcpStream>>;

fn message_job() -> Job {
    Job::new().class("message")
}

async fn obey(order: String) -> String {
    quantime::yield_now().await;
    match order.as_str() {
        "heavy" => compute_for_ever().await,
        "panic" => panic!("boom"),
        _ => {}
    }
    format!("{order} in a job: {}", job_times().is_some())
}

async fn job_per_message(socket: WebSocket, handle: Handle) {
    let mut socket = JobSocket::new(socket, handle);
    while let Some(Ok(message)) = socket.recv().await {
        let ws::Message::Text(text) = message else { continue };
        let reply = socket.run(message_job(), obey(text.to_string())).await;
        let reply = reply.unwrap_or_else(|error| error.to_string());
        if socket.get_mut().send(reply.into()).await.is_err() {
            return;
        }
    }
}

async fn one_job(mut socket: WebSocket, handle: Handle) {
    let handler = async move {
        while let Some(Ok(ws::Message::Text(text))) = socket.recv().await {
            socket.send(obey(text.to_string()).await.into()).await.unwrap();
        }
    };
    if let Ok(job) = Job::new().class("handler").try_submit_on(&handle, handler) {
        assert!(!job.cancel_on_drop().await.is_err_and(|error| error.is_panic()));
    }
}

/// Serves `handler` with axum, and gives the URL of the socket.
async fn serve<F>(handle: &Handle, handler: fn(WebSocket, Handle) -> F) -> String
where
    F: Future<Output = ()> + Send + 'static,
{
    let jobs = handle.clone();
    let upgrade = async move |upgrade: WebSocketUpgrade| {
        upgrade.on_upgrade(move |socket| handler(socket, jobs))
    };
    let app = Router::new().route("/socket", get(upgrade)).layer(JobLayer::new(handle.clone()));
    format!("ws://{}/socket", Server::start(app).await.address)
}

/// Connects to a server of tokio-tungstenite's, and gives the task of the server's end too.
async fn connect_to_tungstenite(handle: &Handle) -> (Client, JoinHandle<()>) {
    let (listener, address) = listen().await;
    let handle = handle.clone();
    let connection = tokio::spawn(async move {
        let socket = accept_async(listener.accept().await.unwrap().0).await.unwrap();
        let mut socket = JobSocket::new(socket, handle);
        while let Some(Ok(Message::Text(text))) = socket.recv().await {
            let reply = socket.run(message_job(), obey(text.to_string())).await.unwrap();
            socket.get_mut().send(reply.into()).await.unwrap();
        }
    });
    (connect(&format!("ws://{address}")).await, connection)
}

async fn connect(url: &str) -> Client {
    connect_async(url).await.unwrap().0
}

async fn reply(client: &mut Client) -> String {
    client.next().await.unwrap().unwrap().into_text().unwrap().to_string()
}

async fn ask(client: &mut Client, text: &str) -> String {
    client.send(text.into()).await.unwrap();
    reply(client).await
}

/// Starts a job that never ends, and waits until there are `count` of those.
async fn start_heavy(client: &mut Client, handle: &Handle, count: u64) {
    client.send("heavy".into()).await.unwrap();
    until(handle, "message", |class| class.queue_length == count).await;
}

async fn each_message_is_a_job_and_replies_keep_their_order(handle: Handle) {
    let to_axum = connect(&serve(&handle, job_per_message).await).await;
    for mut client in [to_axum, connect_to_tungstenite(&handle).await.0] {
        for number in 0..30 {
            client.feed(number.to_string().into()).await.unwrap();
        }
        client.flush().await.unwrap();
        for number in 0..30 {
            assert_eq!(reply(&mut client).await, format!("{number} in a job: true"));
        }
    }
    until(&handle, "message", |class| class.finished == 60).await;
}

async fn a_peer_who_leaves_cancels_the_job(handle: Handle) {
    let url = serve(&handle, job_per_message).await;
    let mut polite = connect(&url).await;
    start_heavy(&mut polite, &handle, 1).await;
    let mut abrupt = connect(&url).await;
    start_heavy(&mut abrupt, &handle, 2).await;
    polite.close(None).await.unwrap();
    until(&handle, "message", |class| class.cancelled == 1).await;
    drop(abrupt);
    until(&handle, "message", |class| class.cancelled == 2 && class.queue_length == 0).await;
}

async fn a_ping_is_answered_while_a_job_runs(handle: Handle) {
    let mut client = connect(&serve(&handle, job_per_message).await).await;
    start_heavy(&mut client, &handle, 1).await;
    client.send(Message::Ping("there?".into())).await.unwrap();
    assert_eq!(client.next().await.unwrap().unwrap(), Message::Pong("there?".into()));
}

async fn a_full_class_refuses_a_message_and_keeps_the_socket(handle: Handle) {
    let url = serve(&handle, job_per_message).await;
    let mut busy = Vec::new();
    for count in 1..=MOST_PER_CLASS as u64 {
        let mut client = connect(&url).await;
        start_heavy(&mut client, &handle, count).await;
        busy.push(client);
    }
    let mut client = connect(&url).await;
    assert_eq!(ask(&mut client, "hello").await, SubmitError::Full.to_string());
    drop(busy);
    until(&handle, "message", |class| class.queue_length == 0 && class.rejected_full == 1).await;
    assert_eq!(ask(&mut client, "hello").await, "hello in a job: true");
}

async fn a_shutdown_cancels_one_message_and_refuses_the_next(handle: Handle) {
    let mut client = connect(&serve(&handle, job_per_message).await).await;
    until(&handle, "/socket", |class| class.finished == 1).await;
    start_heavy(&mut client, &handle, 1).await;
    let report = handle.shutdown(Duration::ZERO).await;
    assert_eq!(cancelled(report), ["message"]);
    assert_eq!(reply(&mut client).await, "task was cancelled");
    assert_eq!(ask(&mut client, "hello").await, SubmitError::Closed.to_string());
}

async fn dropping_the_connection_cancels_the_job(handle: Handle) {
    let (mut client, connection) = connect_to_tungstenite(&handle).await;
    start_heavy(&mut client, &handle, 1).await;
    connection.abort();
    until(&handle, "message", |class| class.cancelled == 1).await;
}

async fn a_panic_reaches_the_connection(handle: Handle) {
    let (mut client, connection) = connect_to_tungstenite(&handle).await;
    client.send("panic".into()).await.unwrap();
    assert_eq!(connection.await.unwrap_err().into_panic().downcast_ref(), Some(&"boom"));
    client.next().await.unwrap().unwrap_err();
}

async fn messages_that_came_before_the_end_are_kept_but_start_no_job(handle: Handle) {
    // `unfold` panics if it is polled after its end.
    let numbers = stream::unfold(0, async |number| (number < 2).then_some((number, number + 1)));
    let mut socket = JobSocket::new(Box::pin(numbers), handle.clone());
    let cancelled = socket.run(message_job(), pending::<()>()).await;
    assert!(matches!(cancelled, Err(RunError::Disconnected)));
    let unstarted = socket.run(Job::new().class("late"), async {}).await;
    assert!(matches!(unstarted, Err(RunError::Disconnected)));
    for expected in [Some(0), Some(1), None, None] {
        assert_eq!(socket.recv().await, expected);
    }
    until(&handle, "message", |class| class.cancelled == 1).await;
    assert!(handle.metrics().unwrap().class("late").is_none());
}

async fn reading_ahead_is_bounded(handle: Handle) {
    let mut socket = JobSocket::new(stream::iter(0..100), handle);
    let (release, released) = oneshot::channel();
    let mut run = Box::pin(socket.run(message_job(), released));
    assert!(run.as_mut().now_or_never().is_none());
    release.send(()).unwrap();
    run.await.unwrap().unwrap();
    assert_eq!(socket.get_mut().next().await, Some(8));
    assert_eq!(socket.recv().await, Some(0));
}

async fn a_whole_handler_is_one_job(handle: Handle) {
    let url = serve(&handle, one_job).await;
    let mut leaver = connect(&url).await;
    let mut stayer = connect(&url).await;
    for _ in 0..3 {
        assert_eq!(ask(&mut leaver, "hello").await, "hello in a job: true");
        assert_eq!(ask(&mut stayer, "hello").await, "hello in a job: true");
    }
    drop(leaver);
    until(&handle, "handler", |class| class.finished == 1 && class.queue_length == 1).await;
    let report = handle.shutdown(Duration::ZERO).await;
    assert_eq!(cancelled(report), ["handler"]);
    stayer.next().await.unwrap().unwrap_err();
}

#[test]
fn a_latency_target_refuses_a_message_that_would_be_late() {
    let clock = ManualClock::new();
    let builder = builder().max_per_class(1_000).on_overrun(Duration::MAX, |_| ());
    let builder = builder.latency_target(Duration::from_secs(10)).clock(clock.clone());
    let executor = builder.build().unwrap();
    let work = || {
        let clock = clock.clone();
        async move { clock.advance(Duration::from_secs(4)) }
    };
    let new_socket = |_| JobSocket::new(stream::pending::<()>(), executor.handle());
    let mut sockets = [(); 3].map(new_socket);
    executor.block_on(in_time(async {
        sockets[0].run(message_job(), work()).await.unwrap();
        let runs = sockets.iter_mut().map(|socket| socket.run(message_job(), work()));
        let results = futures::future::join_all(runs).await;
        assert!(
            matches!(
                results[..],
                [Ok(()), Ok(()), Err(RunError::Refused(SubmitError::Overloaded))]
            ),
            "{results:?}"
        );
    }));
}
