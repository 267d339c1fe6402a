//! Reporting a layer that is never told a route, and so has all its requests in one class.

use std::io::{self, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once};

use http::{Response, StatusCode};

/// It is the process's, since a server may make a layer for each connection.
static REPORT: Once = Once::new();

/// Whether any request through a layer has had a route.
#[derive(Clone, Default)]
pub(super) struct Routes(Arc<AtomicBool>);

impl Routes {
    /// Notes a request, and gives a copy if its response is to be checked. Once there has been a route
    /// or a report, it writes nothing that threads share.
    #[inline]
    pub(super) fn note(&self, has_route: bool) -> Option<Self> {
        if self.0.load(Relaxed) || REPORT.is_completed() {
            return None;
        }
        if has_route {
            self.0.store(true, Relaxed);
        }
        (!has_route).then(|| self.clone())
    }

    /// Reports a `response` to a request with no route, unless it says that there is no such route.
    #[cold]
    pub(super) fn check<B>(self, response: &Response<B>) {
        const UNIMPLEMENTED: &str = "12";
        let is_unknown =
            matches!(response.status(), StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED)
                || response.headers().get("grpc-status").is_some_and(|code| code == UNIMPLEMENTED);
        if !is_unknown && !self.0.load(Relaxed) {
            let advice = "JobLayer sees no route names, so all its requests share the class `default`: \
                it may not have been added with `Router::layer` (tonic's `Server::layer` runs before \
                routing), or axum may not be 0.8; to name the classes yourself, use `JobLayer::classify`";
            REPORT.call_once(|| _ = writeln!(io::stderr(), "quantime: {advice}"));
        }
    }
}
