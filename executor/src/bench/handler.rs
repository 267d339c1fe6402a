//! A user's async closure, with its type erased.

use std::fmt;
use std::future::poll_fn;
use std::hint::black_box;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;

use super::error::BenchError;

type Call = Pin<Box<dyn Future<Output = ()> + Send>>;

#[derive(Clone)]
pub(super) struct Handler {
    pub(super) route: &'static str,
    pub(super) weight: f64,
    closure: Arc<dyn Fn() -> Call + Send + Sync>,
}

impl Handler {
    pub(super) fn new<F>(
        route: &'static str,
        weight: f64,
        closure: impl Fn() -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future + Send + 'static,
    {
        let closure = Arc::new(move || -> Call {
            let future = closure();
            Box::pin(async move { drop(black_box(future.await)) })
        });
        Self { route, weight, closure }
    }

    /// Serves one request. The closure is called in the first poll, so its own work is timed too.
    pub(super) async fn call(&self) -> Result<(), Panic> {
        let mut call = pin!(async { (self.closure)().await });
        poll_fn(|cx| match catch_unwind(AssertUnwindSafe(|| call.as_mut().poll(cx))) {
            Ok(poll) => poll.map(Ok),
            Err(payload) => {
                let literal = payload.downcast_ref::<&str>().copied();
                let text = literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
                let message = text.unwrap_or("no message").to_owned();
                Poll::Ready(Err(Panic { route: self.route, message }))
            }
        })
        .await
    }
}

impl fmt::Debug for Handler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handler")
            .field("route", &self.route)
            .field("weight", &self.weight)
            .finish_non_exhaustive()
    }
}

/// A panic that was caught in a handler.
pub(super) struct Panic {
    route: &'static str,
    message: String,
}

impl Panic {
    pub(super) fn into_error(self, stage: String) -> BenchError {
        BenchError::Panicked { route: self.route, stage, message: self.message }
    }
}
