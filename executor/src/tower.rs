//! A tower layer that makes each HTTP request a job. It needs the feature `tower`.
//!
//! Servers start a task for each connection with `tokio::spawn`, which the policy never sees.
//! With the layer, such a task only moves bytes, and the handler runs as a job.
//!
//! ```
//! use axum::{Router, routing::get};
//! use quantime::tower::JobLayer;
//!
//! let app: Router = Router::new().route("/ping", get(async || "pong")).layer(JobLayer::current());
//! ```
//!
//! | when | an HTTP client gets | a gRPC client gets |
//! |---|---|---|
//! | the job is refused, dropped for its latency target, or cancelled by a shutdown | 503, with `Retry-After` | `UNAVAILABLE` |
//! | the job is dropped for its deadline | the same | `DEADLINE_EXCEEDED` |
//! | the handler, the inner service or `classify` panics | 500 | `INTERNAL` |
//! | one of those happens once the body has begun | an error in the body, so a reset | that status, in trailers |
//!
//! A call's `grpc-timeout` becomes its job's deadline. If the client leaves, the job is cancelled. The `tracing` span that is current in `call` follows
//! the job and its body. For gRPC, so does the span of tonic's `trace_fn`.

mod body;
mod future;
mod protocol;
mod remaining;
mod routes;
mod timing;

use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, mem};

use axum::BoxError;
use axum::extract::MatchedPath;
use http::request::Parts;
use http::{Method, Request, Response};
use http_body::Body;
use quantime_policies::Variant;
use tower_layer::Layer;
use tower_service::Service;
use tracing::level_filters::LevelFilter;
use tracing::{Instrument, Span};

pub use self::future::ResponseFuture;
use self::future::{Dropper, Respond, State};
use self::protocol::{Failure, Protocol};
use self::routes::Routes;
use self::timing::Timing;
use crate::driver::Driver;
use crate::flight_recorder::FlightRecorder;
use crate::handle::Handle;
use crate::job::Job;
use crate::job_spec::{ClassName, JobSpec, Site};
use crate::raw_task::Task;
use crate::shared::Shared;
use crate::submit::{count_rejection, submit};
use crate::{spawner, thread};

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
    routes: Routes,
    timing: Timing,
    site: Site,
}

impl JobLayer {
    /// For the executor behind `handle`.
    #[track_caller]
    pub fn new(handle: Handle) -> Self {
        let (site, shared) = (Location::caller(), &handle.shared);
        let driver = if shared.is_default { Driver::of_caller() } else { shared.driver().clone() };
        shared.guests.get().inspect(|guests| guests.open(driver));
        Self(Arc::new(Settings {
            handle,
            classify: None,
            retry_after_seconds: 1,
            routes: Routes::default(),
            timing: Timing::OFF,
            site,
        }))
    }

    /// For the [current](Handle::current) executor, which outside any other is the default one.
    #[track_caller]
    pub fn current() -> Self {
        Self::new(Handle::current())
    }

    /// Describes the job of each request: its class, size hint and deadline.
    ///
    /// A job that is given no class takes that of axum's matched route, such as `/users/{id}`,
    /// or else `default`. The route is known to a layer that is added with `Router::layer`.
    /// Without `classify`, a layer that sees no routes says so once on standard error.
    ///
    /// Take class names from a fixed set. A path or header that is copied as it comes lets any
    /// client invent classes.
    pub fn classify(mut self, classify: impl Fn(&Parts) -> Job + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).classify = Some(Arc::new(classify));
        self
    }

    /// Sets the least `Retry-After` of a 503, rounded up to whole seconds. The default is 1 s.
    ///
    /// Under a latency target, a refused request's least is its class's predicted wait if that is longer.
    /// Each client is told a random time from the least to twice that, so that they do not return together.
    /// gRPC clients get it as `grpc-retry-pushback-ms` too.
    pub fn retry_after(mut self, wait: Duration) -> Self {
        Arc::make_mut(&mut self.0).retry_after_seconds = whole_seconds(wait);
        self
    }

    /// Adds a `Server-Timing` header with the job's [`Breakdown`](crate::Breakdown) to each handler's response.
    ///
    /// It turns the executor's [`FlightRecorder`] on. The header tells the client the names and the times
    /// of other requests' classes, so send it only to clients that may know those.
    pub fn server_timing(mut self) -> Self {
        self.timing().sends_header = true;
        self
    }

    /// Logs the [`Breakdown`](crate::Breakdown) of each request whose handler answers after `threshold` or more.
    ///
    /// That is a `tracing` warning with the target `quantime`, in the request's span. It turns the
    /// executor's [`FlightRecorder`] on.
    pub fn log_slow_requests(mut self, threshold: Duration) -> Self {
        self.timing().logs_from = threshold.into();
        self
    }

    fn timing(&mut self) -> &mut Timing {
        FlightRecorder::start(&self.0.handle);
        &mut Arc::make_mut(&mut self.0).timing
    }
}

/// Sends a request's job to the executor behind `shared`.
#[inline]
fn send(shared: &Arc<Shared>, task: Task, job: &mut JobSpec, site: Site) {
    match thread::with_runner(|runner| runner.is_some()) {
        true => spawner::send(shared, task, job, site),
        false => shared.spawn_for_guest(task, job, site),
    }
}

#[inline]
fn variant_of(method: &Method) -> Variant {
    match *method {
        Method::GET | Method::HEAD => Variant::Default,
        Method::POST => Variant::Post,
        Method::PUT => Variant::Put,
        Method::PATCH => Variant::Patch,
        Method::DELETE => Variant::Delete,
        _ => Variant::Other,
    }
}

fn whole_seconds(span: Duration) -> u64 {
    span.as_secs().saturating_add((span.subsec_nanos() > 0).into())
}

impl<S> Layer<S> for JobLayer {
    type Service = JobService<S>;

    fn layer(&self, inner: S) -> JobService<S> {
        JobService { inner, layer: self.clone(), has_panicked: false }
    }
}

/// The service that [`JobLayer`] makes.
///
/// Its response has axum's body, as a route's has, so the layer fits in an `option_layer`. The job makes
/// the frames, up to eight ahead of the client. An inner body that is not `Unpin` must be put in a
/// `Box::pin` first.
///
/// The inner service's `call` runs at once, on the caller's task. Its future is the job.
/// While a `tracing` subscriber is active, the job of a gRPC call starts only when the
/// [`ResponseFuture`] is first polled.
#[derive(Clone, Debug)]
pub struct JobService<S> {
    inner: S,
    layer: JobLayer,
    /// Whether the inner service's latest `poll_ready` panicked, which the next `call` answers for.
    has_panicked: bool,
}

impl<S> JobService<S> {
    /// Makes a job of `request`. It unwinds if `classify` or the inner `call` does. A refusal may
    /// raise `retry_after_seconds`, and a missing route may set `unrouted`. A target may set `dropper`.
    #[inline]
    fn submit<RequestBody, B>(
        &mut self,
        mut request: Request<RequestBody>,
        protocol: Protocol,
        retry_after_seconds: &mut u64,
        unrouted: &mut Option<Routes>,
        dropper: &mut Dropper,
    ) -> State<S::Error>
    where
        S: Service<Request<RequestBody>, Response = Response<B>>,
        S::Future: Send + 'static,
        S::Error: Send + 'static,
        B: Body + Unpin + Send + 'static,
        B::Error: Into<BoxError>,
    {
        let Settings { handle, classify, routes, timing, site, .. } = &*self.layer.0;
        let mut job = JobSpec::default();
        if let Some(classify) = classify {
            let (parts, body) = request.into_parts();
            job = classify(&parts).spec;
            request = Request::from_parts(parts, body);
        }
        if job.class.is_none() {
            let route = request.extensions().get::<MatchedPath>();
            job.class = route.cloned().map(ClassName::Route);
            *unrouted = classify.is_none().then(|| routes.note(route.is_some())).flatten();
        }
        if protocol == Protocol::Grpc {
            let timeout = protocol::grpc_timeout(request.headers()).map(Into::into);
            job.deadline = job.deadline.into_iter().chain(timeout).min();
        } else {
            job.variant = variant_of(request.method());
        }
        // The inner `call` may have effects, so it is not made for a client who is told to retry.
        let permits = match handle.shared.try_admit(&job) {
            Ok(permits) => permits,
            Err(why) => {
                count_rejection(&handle.shared, &job, why);
                let wait = handle.predicted_wait(job.class_name()).unwrap_or_default();
                *retry_after_seconds = whole_seconds(wait).max(*retry_after_seconds);
                return State::Failed(Failure::Refused);
            }
        };
        *dropper = match (permits.within().filter(|_| protocol == Protocol::Grpc), job.deadline) {
            (Some(_), None) => Dropper::Target,
            (Some(within), Some(deadline)) if within < deadline => Dropper::Either(Arc::default()),
            _ => Dropper::Deadline,
        };
        let is_head = request.method() == Method::HEAD;
        let response = Respond {
            handler: self.inner.call(request),
            is_head,
            timing: *timing,
            dropper: dropper.clone(),
        };
        let span = Span::current();
        // tonic enters the span of its `trace_fn` only while it polls the response, so the job must
        // wait for that poll. Waiting costs an allocation, which other requests are spared.
        if protocol == Protocol::Grpc && LevelFilter::current() != LevelFilter::OFF {
            let (handle, site) = (handle.clone(), *site);
            return State::deferred(move || {
                let polled_in = Span::current();
                let span = if polled_in.is_none() { span } else { polled_in };
                State::submitted(submit(
                    &handle.shared,
                    job,
                    Ok(permits),
                    site,
                    send,
                    response.instrument(span),
                ))
            });
        }
        State::submitted(submit(
            &handle.shared,
            job,
            Ok(permits),
            site,
            send,
            response.instrument(span),
        ))
    }
}

impl<S, RequestBody, B> Service<Request<RequestBody>> for JobService<S>
where
    S: Service<Request<RequestBody>, Response = Response<B>>,
    S::Future: Send + 'static,
    S::Error: Send + 'static,
    B: Body + Unpin + Send + 'static,
    B::Error: Into<BoxError>,
{
    type Response = Response<axum::body::Body>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Error>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        let readiness = catch_unwind(AssertUnwindSafe(|| self.inner.poll_ready(cx)));
        self.has_panicked = readiness.is_err();
        readiness.unwrap_or(Poll::Ready(Ok(())))
    }

    fn call(&mut self, request: Request<RequestBody>) -> Self::Future {
        let protocol = Protocol::of_request(&request);
        let mut retry_after_seconds = self.layer.0.retry_after_seconds;
        let (mut unrouted, mut dropper) = (None, Dropper::Deadline);
        let state = if mem::take(&mut self.has_panicked) {
            None
        } else {
            catch_unwind(AssertUnwindSafe(|| {
                self.submit(
                    request,
                    protocol,
                    &mut retry_after_seconds,
                    &mut unrouted,
                    &mut dropper,
                )
            }))
            .ok()
        };
        let state = state.unwrap_or(State::Failed(Failure::Panicked));
        ResponseFuture { state, protocol, retry_after_seconds, dropper, unrouted }
    }
}

impl fmt::Debug for JobLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobLayer").finish_non_exhaustive()
    }
}
