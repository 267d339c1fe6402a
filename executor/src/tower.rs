//! A tower layer that makes each HTTP request a job. It needs the feature `tower`.
//!
//! Servers start a task for each connection with `tokio::spawn`, which the policy never sees.
//! With the layer, such a task only moves bytes, and the handler runs as a job.
//!
//! ```
//! use axum::{Router, routing::get};
//! use quantime::tower::JobLayer;
//!
//! # quantime::Executor::builder().build().unwrap().block_on(async {
//! let app: Router = Router::new().route("/ping", get(async || "pong")).layer(JobLayer::current());
//! # });
//! ```
//!
//! | when | the client gets |
//! |---|---|
//! | the executor's limits leave no room, or a shutdown has begun | 503, with `Retry-After` |
//! | the job is cancelled by a shutdown, or dropped for its deadline | the same |
//! | the handler panics | 500 |
//! | either happens once the body has begun | an error in the body, so a reset |
//!
//! If the client leaves, the job is cancelled. The `tracing` span of the caller follows the job.

mod body;
mod future;

use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::extract::MatchedPath;
use http::request::Parts;
use http::{Request, Response};
use http_body::Body;
use tower_layer::Layer;
use tower_service::Service;
use tracing::Instrument;

use self::body::BoxError;
pub use self::body::JobBody;
pub use self::future::ResponseFuture;
use crate::job::ClassName;
use crate::scheduler::Site;
use crate::{Handle, Job};

type Classify = dyn Fn(&Parts) -> Job + Send + Sync;

/// Submits each request to an executor. See the [module](self).
#[derive(Clone)]
#[must_use]
pub struct JobLayer(Arc<Settings>);

#[derive(Clone)]
struct Settings {
    handle: Handle,
    classify: Option<Arc<Classify>>,
    retry_after_seconds: u64,
    site: Site,
}

impl JobLayer {
    /// For the executor behind `handle`, which may run beside the server's runtime.
    #[track_caller]
    pub fn new(handle: Handle) -> Self {
        let site = Location::caller();
        Self(Arc::new(Settings { handle, classify: None, retry_after_seconds: 1, site }))
    }

    /// For the executor that is running the caller.
    ///
    /// # Panics
    ///
    /// Outside an executor.
    #[track_caller]
    pub fn current() -> Self {
        Self::new(Handle::current())
    }

    /// Describes the job of each request: its class, size hint and deadline.
    ///
    /// A job that is given no class takes that of axum's matched route, such as `/users/{id}`,
    /// or else `default`. The route is known to a layer that is added with `Router::layer`.
    pub fn classify(mut self, classify: impl Fn(&Parts) -> Job + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).classify = Some(Arc::new(classify));
        self
    }

    /// Sets the `Retry-After` of a 503, rounded up to whole seconds. The default is 1 s.
    pub fn retry_after(mut self, wait: Duration) -> Self {
        let seconds = wait.as_secs().saturating_add((wait.subsec_nanos() > 0).into());
        Arc::make_mut(&mut self.0).retry_after_seconds = seconds;
        self
    }
}

impl<S> Layer<S> for JobLayer {
    type Service = JobService<S>;

    fn layer(&self, inner: S) -> JobService<S> {
        JobService { inner, layer: self.clone() }
    }
}

/// The service that [`JobLayer`] makes.
///
/// A response body that is not `Unpin` must be put in a `Box::pin` first.
/// The inner service's `call` runs at once, on the caller's task. Its future is the job.
#[derive(Clone, Debug)]
pub struct JobService<S> {
    inner: S,
    layer: JobLayer,
}

impl<S, RequestBody, B> Service<Request<RequestBody>> for JobService<S>
where
    S: Service<Request<RequestBody>, Response = Response<B>>,
    S::Future: Send + 'static,
    S::Error: Send + 'static,
    B: Body + Unpin + Send + 'static,
    B::Data: Send,
    B::Error: Into<BoxError>,
{
    type Response = Response<JobBody<B::Data>>;
    type Error = S::Error;
    type Future = ResponseFuture<B::Data, S::Error>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, mut request: Request<RequestBody>) -> Self::Future {
        let Settings { handle, classify, retry_after_seconds, site } = &*self.layer.0;
        let mut job = Job::new();
        if let Some(classify) = classify {
            let (parts, body) = request.into_parts();
            job = classify(&parts);
            request = Request::from_parts(parts, body);
        }
        if job.class.is_none() {
            let route = request.extensions().get::<MatchedPath>();
            job.class = route.cloned().map(ClassName::Route);
        }
        // The inner `call` may have effects, so it is not made for a client who is told to retry.
        let door = &handle.shared.door;
        let Ok(places) = door.try_reserve(job.class_name()) else {
            job.count_rejection(handle);
            return ResponseFuture::new(None, *retry_after_seconds);
        };
        let response = future::respond(self.inner.call(request));
        let job = job.enter(handle, Ok(places), site, true, response.in_current_span());
        ResponseFuture::new(job.ok(), *retry_after_seconds)
    }
}

impl fmt::Debug for JobLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobLayer").finish_non_exhaustive()
    }
}
