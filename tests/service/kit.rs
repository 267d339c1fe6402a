//! A server on loopback, and ways to wait for what it does.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Once;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use futures::future::LocalBoxFuture;
use futures::{StreamExt, stream};
use quantime::{Builder, ClassMetrics, Handle, ShutdownReport, checkpoint};
use tokio::net::TcpListener;
use tokio::runtime;
use tokio::time::{sleep, timeout};
use tracing::Span;

pub const MOST_PER_CLASS: usize = 4;

pub fn builder() -> Builder {
    quantime::Executor::builder().enable_metrics().max_per_class(MOST_PER_CLASS)
}

/// How an executor is run, and whose tokio runtime it has.
pub enum Way {
    BlockOn(Builder),
    BesideCurrentThread(Builder),
    BesideMultiThread(Builder),
}

impl Way {
    pub fn run(self, test: fn(Handle) -> LocalBoxFuture<'static, ()>) {
        let (mut runtime, builder) = match self {
            Self::BlockOn(builder) => {
                let executor = builder.build().unwrap();
                return executor.block_on(in_time(test(executor.handle())));
            }
            Self::BesideCurrentThread(builder) => (runtime::Builder::new_current_thread(), builder),
            Self::BesideMultiThread(builder) => (runtime::Builder::new_multi_thread(), builder),
        };
        runtime.worker_threads(3).enable_all().build().unwrap().block_on(async {
            let background = builder.start().unwrap();
            in_time(test(background.handle())).await;
        });
    }
}

pub async fn in_time(test: impl Future<Output = ()>) {
    timeout(Duration::from_secs(120), test).await.expect("the test hangs");
}

/// The classes of the jobs that a shutdown has cancelled, sorted, since a pool lists them core by core.
pub fn cancelled(report: ShutdownReport) -> Vec<String> {
    let mut classes = Vec::from_iter(report.cancelled.into_iter().map(|job| job.class));
    classes.sort_unstable();
    classes
}

pub async fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

#[derive(Clone)]
pub struct Server {
    pub address: SocketAddr,
    client: reqwest::Client,
}

impl Server {
    pub async fn start(app: Router) -> Self {
        let (listener, address) = listen().await;
        tokio::spawn(axum::serve(listener, app).into_future());
        Self { address, client: reqwest::Client::builder().no_proxy().build().unwrap() }
    }

    /// The same server, for a client that speaks HTTP/2.
    pub fn over_http2(&self) -> Self {
        let client = reqwest::Client::builder().no_proxy().http2_prior_knowledge();
        Self { address: self.address, client: client.build().unwrap() }
    }

    pub fn request(&self, path: &str) -> reqwest::RequestBuilder {
        self.request_by(reqwest::Method::GET, path)
    }

    pub fn request_by(&self, method: reqwest::Method, path: &str) -> reqwest::RequestBuilder {
        self.client.request(method, format!("http://{}{path}", self.address))
    }

    pub async fn get(&self, path: &str) -> reqwest::Response {
        self.request(path).send().await.unwrap()
    }

    pub async fn text(&self, path: &str) -> String {
        self.get(path).await.error_for_status().unwrap().text().await.unwrap()
    }
}

pub async fn compute_for_ever() {
    loop {
        checkpoint().await;
    }
}

pub async fn until(handle: &Handle, class: &str, holds: impl Fn(&ClassMetrics) -> bool) {
    while !handle.metrics().unwrap().class(class).is_some_and(&holds) {
        sleep(Duration::from_millis(1)).await;
    }
}

/// Turns `tracing` on, for every thread.
pub fn subscribe() {
    static SUBSCRIBE: Once = Once::new();
    SUBSCRIBE.call_once(|| {
        tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
    });
}

pub fn span_name() -> &'static str {
    Span::current().metadata().map_or("none", |span| span.name())
}

/// Answers with the name of the current span in the handler, and in two later frames of its body.
pub async fn name_the_spans() -> Body {
    quantime::yield_now().await;
    let later = stream::iter(0..2).map(|_| span_name());
    Body::from_stream(stream::iter([span_name()]).chain(later).map(Ok::<_, Infallible>))
}
