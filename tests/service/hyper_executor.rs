//! hyper's own server and client, with `HyperExecutor` in place of `TokioExecutor`.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::http::{Request, Response, Version};
use axum::routing::get;
use futures::{StreamExt, stream};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use hyper_util::service::TowerToHyperService;
use quantime::hyper::HyperExecutor;
use quantime::tower::JobLayer;
use quantime::{Handle, Job, job_times};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::oneshot;

use crate::kit::{cancelled, compute_for_ever, listen, until};

each_way!(
    each_http2_stream_is_a_job_and_an_http1_request_is_not,
    a_reset_stream_stops_its_handler_and_no_other,
    a_closed_connection_stops_its_handlers,
    a_panic_resets_its_own_stream,
    a_shutdown_resets_the_streams_that_are_left,
    under_the_layer_a_request_is_one_job,
    the_tasks_of_a_client_are_services_and_outlive_a_shutdown,
    an_upgraded_stream_leaves_no_job_behind,
);

fn stream_jobs(handle: &Handle) -> HyperExecutor {
    HyperExecutor::new(handle.clone()).stream_jobs(Job::new().class("stream"))
}

fn place() -> &'static str {
    match (job_times(), Handle::try_current()) {
        (Some(_), _) => "job ",
        (None, Some(_)) => "executor ",
        (None, None) => "elsewhere ",
    }
}

/// Says where the handler ran, and where its body was made.
async fn name_the_places() -> Body {
    let later = stream::once(async { place() });
    Body::from_stream(stream::iter([place()]).chain(later).map(Ok::<_, Infallible>))
}

async fn panic() {
    panic!("boom");
}

fn routes() -> Router {
    Router::new()
        .route("/place", get(name_the_places))
        .route("/heavy", get(compute_for_ever))
        .route("/panic", get(panic))
        .route("/echo", get(async |body: Bytes| body))
}

async fn serve(executor: HyperExecutor, app: Router) -> SocketAddr {
    let (listener, address) = listen().await;
    let server = auto::Builder::new(executor);
    tokio::spawn(async move {
        loop {
            let socket = TokioIo::new(listener.accept().await.unwrap().0);
            let service = TowerToHyperService::new(app.clone());
            tokio::spawn(server.serve_connection(socket, service).into_owned());
        }
    });
    address
}

fn client(handle: &Handle, version: Version) -> Client<HttpConnector, Body> {
    let mut client = Client::builder(HyperExecutor::new(handle.clone()));
    client.http2_only(version == Version::HTTP_2).build_http()
}

fn request(address: SocketAddr, path: &str) -> Request<Body> {
    Request::get(format!("http://{address}{path}")).body(Body::empty()).unwrap()
}

async fn text(response: Response<Incoming>) -> Bytes {
    response.collect().await.unwrap().to_bytes()
}

/// Opens one HTTP/2 connection on tokio's own executor, which cannot hide a reconnection as a pool does.
async fn connect(address: SocketAddr) -> hyper::client::conn::http2::SendRequest<Body> {
    let socket = TokioIo::new(TcpStream::connect(address).await.unwrap());
    let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), socket);
    let (sender, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    sender
}

fn classes(handle: &Handle) -> Vec<String> {
    let classes = handle.metrics().unwrap().classes.into_iter();
    let used = classes.filter(|class| class.queue_length + class.finished + class.cancelled > 0);
    used.map(|class| class.name).collect()
}

async fn each_http2_stream_is_a_job_and_an_http1_request_is_not(handle: Handle) {
    let address = serve(stream_jobs(&handle), routes()).await;
    let response = client(&handle, Version::HTTP_11).request(request(address, "/place")).await;
    assert!(!text(response.unwrap()).await.starts_with(b"job"));
    let client = client(&handle, Version::HTTP_2);
    for _ in 0..3 {
        let response = client.request(request(address, "/place")).await.unwrap();
        assert_eq!(text(response).await, "job job ");
    }
    until(&handle, "stream", |class| class.finished == 3 && class.queue_length == 0).await;
    assert_eq!(classes(&handle), ["stream"]);
}

async fn a_reset_stream_stops_its_handler_and_no_other(handle: Handle) {
    let address = serve(stream_jobs(&handle), routes()).await;
    let mut sender = connect(address).await;
    let first = sender.send_request(request(address, "/heavy"));
    let _second = sender.send_request(request(address, "/heavy"));
    until(&handle, "stream", |class| class.queue_length == 2).await;
    drop(first);
    until(&handle, "stream", |class| class.finished == 1 && class.queue_length == 1).await;
    let response = sender.send_request(request(address, "/place")).await.unwrap();
    assert_eq!(text(response).await, "job job ");
    until(&handle, "stream", |class| class.finished == 2 && class.queue_length == 1).await;
}

async fn a_closed_connection_stops_its_handlers(handle: Handle) {
    let address = serve(stream_jobs(&handle), routes()).await;
    let (listener, relay_address) = listen().await;
    let relay = tokio::spawn(async move {
        let mut near = listener.accept().await.unwrap().0;
        let mut far = TcpStream::connect(address).await.unwrap();
        tokio::io::copy_bidirectional(&mut near, &mut far).await
    });
    let mut sender = connect(relay_address).await;
    let _response = sender.send_request(request(address, "/heavy"));
    until(&handle, "stream", |class| class.queue_length == 1).await;
    relay.abort();
    until(&handle, "stream", |class| class.finished == 1 && class.queue_length == 0).await;
}

async fn a_panic_resets_its_own_stream(handle: Handle) {
    let address = serve(stream_jobs(&handle), routes()).await;
    let mut sender = connect(address).await;
    sender.send_request(request(address, "/panic")).await.unwrap_err();
    let response = sender.send_request(request(address, "/place")).await.unwrap();
    assert_eq!(text(response).await, "job job ");
}

async fn a_shutdown_resets_the_streams_that_are_left(handle: Handle) {
    let address = serve(stream_jobs(&handle), routes()).await;
    let mut sender = connect(address).await;
    let response = sender.send_request(request(address, "/heavy"));
    until(&handle, "stream", |class| class.queue_length == 1).await;
    let report = handle.shutdown(Duration::ZERO).await;
    assert_eq!(cancelled(report), ["stream"]);
    response.await.unwrap_err();
    // Only hyper's own graceful shutdown stops new streams.
    let response = sender.send_request(request(address, "/place")).await.unwrap();
    assert_eq!(text(response).await, "job job ");
}

async fn under_the_layer_a_request_is_one_job(handle: Handle) {
    let app = routes().layer(JobLayer::new(handle.clone()));
    let address = serve(HyperExecutor::new(handle.clone()), app).await;
    let mut sender = connect(address).await;
    let heavy = sender.send_request(request(address, "/heavy"));
    until(&handle, "/heavy", |class| class.queue_length == 1).await;
    let response = sender.send_request(request(address, "/place")).await.unwrap();
    assert_eq!(text(response).await, "job job ");
    until(&handle, "/place", |class| class.finished == 1).await;
    drop(heavy);
    until(&handle, "/heavy", |class| class.cancelled == 1).await;
    assert_eq!(classes(&handle), ["/heavy", "/place"]);

    assert_eq!(handle.shutdown(Duration::ZERO).await.cancelled, []);
    assert_eq!(sender.send_request(request(address, "/place")).await.unwrap().status(), 503);
}

async fn the_tasks_of_a_client_are_services_and_outlive_a_shutdown(handle: Handle) {
    let address = serve(HyperExecutor::new(handle.clone()), routes()).await;
    let mut answers = Vec::new();
    let mut releases = Vec::new();
    for version in [Version::HTTP_11, Version::HTTP_2] {
        let (has_begun, begun) = oneshot::channel();
        let (release, released) = oneshot::channel();
        // One of the client's tasks polls the body of the request.
        let body = stream::once(async {
            has_begun.send(()).unwrap();
            released.await.map(|()| place())
        });
        let mut request = request(address, "/echo").map(|_| Body::from_stream(body));
        request.headers_mut().insert("content-length", "executor ".len().into());
        answers.push(tokio::spawn(client(&handle, version).request(request)));
        begun.await.unwrap();
        releases.push(release);
    }
    assert_eq!(handle.shutdown(Duration::ZERO).await.cancelled, []);
    for (release, answer) in releases.into_iter().zip(answers) {
        release.send(()).unwrap();
        assert_eq!(text(answer.await.unwrap().unwrap()).await, "executor ");
    }
    assert_eq!(classes(&handle), [""; 0]);
}

async fn an_upgraded_stream_leaves_no_job_behind(handle: Handle) {
    let echo = hyper::service::service_fn(async |request: Request<Incoming>| {
        tokio::spawn(async {
            let tunnel = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
            let (mut reader, mut writer) = tokio::io::split(tunnel);
            tokio::io::copy(&mut reader, &mut writer).await
        });
        Ok::<_, Infallible>(Response::new(Body::empty()))
    });
    let (listener, address) = listen().await;
    let server = http2::Builder::new(stream_jobs(&handle));
    tokio::spawn(async move {
        server.serve_connection(TokioIo::new(listener.accept().await.unwrap().0), echo).await
    });
    let mut sender = connect(address).await;
    let request = Request::connect(address.to_string()).body(Body::empty()).unwrap();
    let response = sender.send_request(request).await.unwrap();
    let mut tunnel = TokioIo::new(hyper::upgrade::on(response).await.unwrap());
    until(&handle, "stream", |class| class.finished == 1).await;
    assert_eq!(handle.shutdown(Duration::ZERO).await.cancelled, []);
    tunnel.write_u8(42).await.unwrap();
    assert_eq!(tunnel.read_u8().await.unwrap(), 42);
}
