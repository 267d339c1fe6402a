//! A user's async closure, with its type erased.

use std::fmt;
use std::hint::black_box;
use std::pin::Pin;
use std::sync::Arc;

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
    pub(super) async fn call(&self) {
        (self.closure)().await;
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
