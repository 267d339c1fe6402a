//! The routes. Only the handler of the heavy ones differs between the ways.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::ws::{Message, WebSocketUpgrade};
use axum::extract::{FromRequestParts, Query};
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER};
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};
use axum::response::sse::{Event, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, any, get};
use futures::{StreamExt, stream};
use prometheus_client::encoding::prometheus_text;
use prometheus_client::registry::Registry;
use quantime::Handle;
use quantime::prometheus::MetricsCollector;
use serde::Deserialize;

use crate::libraries::{Call, Library};
use crate::work::{self, MOST_KIB};

pub fn app(compress: MethodRouter) -> Router {
    Router::new()
        .route("/ping", get(async || "pong\n"))
        .route("/compress", compress)
        .route("/echo", any(async |body: Bytes| body))
        .route("/panic", get(panic))
        .route("/events", get(events))
        .route("/socket", get(socket))
}

/// The same with two more heavy routes, for the ways that can run any [`Call`].
pub fn app_with_libraries(call: MethodRouter) -> Router {
    app(call.clone()).route("/hash", call.clone()).route("/resize", call)
}

/// Server-sent events that count the seconds. The request's job lasts until the client leaves.
async fn events() -> impl IntoResponse {
    let seconds = stream::iter(0_u64..).then(async |second| {
        if second > 0 {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        Ok::<_, Infallible>(Event::default().data(second.to_string()))
    });
    // The header asks nginx not to buffer this response, whatever its configuration says.
    ([("x-accel-buffering", "no")], Sse::new(seconds))
}

/// A WebSocket that echoes. Only the upgrade is a job, since axum gives the socket to a tokio task.
async fn socket(upgrade: WebSocketUpgrade) -> Response {
    upgrade.on_upgrade(async |mut socket| {
        while let Some(Ok(message)) = socket.recv().await {
            let is_data = matches!(message, Message::Text(_) | Message::Binary(_));
            if is_data && socket.send(message).await.is_err() {
                return;
            }
        }
    })
}

async fn panic() {
    panic!("/panic was asked for");
}

/// Prometheus text, which is empty without an executor.
pub fn metrics(executor: Option<Handle>) -> MethodRouter {
    let mut registry = Registry::default();
    if let Some(executor) = executor {
        registry.register_collector(Box::new(MetricsCollector::new(executor)));
    }
    let registry = Arc::new(registry);
    get(async move || {
        let mut text = String::new();
        prometheus_text::encode(&mut text, &registry).map_err(|_| Failure::Internal)?;
        Ok::<_, Failure>(([(CONTENT_TYPE, prometheus_text::CONTENT_TYPE)], text))
    })
}

/// The text that `?kib=N` asks for.
pub struct Text(pub &'static [u8]);

impl Text {
    pub fn of(uri: &Uri) -> Option<Self> {
        #[derive(Deserialize)]
        struct Size {
            kib: usize,
        }
        work::text(Query::<Size>::try_from_uri(uri).ok()?.kib).map(Self)
    }
}

impl<S: Sync> FromRequestParts<S> for Text {
    type Rejection = Failure;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Failure> {
        Self::of(&request.uri).ok_or(Failure::BadSize)
    }
}

/// The path names the library, and `&lock=true` asks for the shared lock.
impl<S: Sync> FromRequestParts<S> for Call {
    type Rejection = Failure;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Failure> {
        let Text(text) = Text::from_request_parts(request, state).await?;
        let library = match request.uri.path() {
            "/hash" => Library::Argon2,
            "/resize" => Library::Image,
            _ => Library::Flate2,
        };
        let takes_lock =
            request.uri.query().unwrap_or_default().split('&').any(|pair| pair == "lock=true");
        Ok(Self { library, text, takes_lock })
    }
}

pub type Answer = Result<String, Failure>;

/// An answer, and the CPU time of its call, which is sent as `Server-Timing`.
pub struct Timed {
    text: String,
    cpu_time: Option<Duration>,
}

/// Runs the call. The overload benchmark adds up these times to find how much work was useful.
pub fn timed(call: Call) -> Result<Timed, Failure> {
    let start = thread_cpu_time();
    let text = call.run()?;
    let cpu_time = thread_cpu_time().zip(start).map(|(end, start)| end.saturating_sub(start));
    Ok(Timed { text, cpu_time })
}

#[cfg(target_os = "linux")]
fn thread_cpu_time() -> Option<Duration> {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().ok()
}

#[cfg(not(target_os = "linux"))]
fn thread_cpu_time() -> Option<Duration> {
    None
}

impl IntoResponse for Timed {
    fn into_response(self) -> Response {
        let millis = self.cpu_time.map(|time| time.as_secs_f64() * 1e3);
        let header = millis.map(|millis| [("server-timing", format!("cpu;dur={millis:.3}"))]);
        (header, self.text).into_response()
    }
}

pub enum Failure {
    BadSize,
    Full,
    Internal,
}

impl From<io::Error> for Failure {
    fn from(_: io::Error) -> Self {
        Self::Internal
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        match self {
            Self::BadSize => {
                let expected = format!("expected ?kib=N, a whole number from 0 to {MOST_KIB}\n");
                (StatusCode::BAD_REQUEST, expected).into_response()
            }
            Self::Full => (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "1")]).into_response(),
            Self::Internal => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
        }
    }
}
