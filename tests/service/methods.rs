//! The methods of one route are learned apart, and are still one class.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::{Method, Request};
use axum::routing::any;
use futures::future::join_all;
use quantime::policy::Class;
use quantime::time::ManualClock;
use quantime::tower::JobLayer;
use quantime::{Builder, Handle};
use tower::ServiceExt;

use crate::kit::{builder, in_time, until};

/// The route `/x`, where a POST takes 100 ms and any other request 1 ms.
struct Route {
    app: Router,
    handle: Handle,
    served: Arc<Mutex<Vec<Method>>>,
}

impl Route {
    /// Runs `test` once the route has had 50 GETs and 50 POSTs.
    fn run(builder: Builder, test: impl AsyncFnOnce(Self)) {
        let clock = ManualClock::new();
        let builder = builder.max_per_class(1_000).on_overrun(Duration::MAX, |_| ());
        let executor = builder.clock(clock.clone()).build().unwrap();
        let (handle, served) = (executor.handle(), Arc::<Mutex<Vec<_>>>::default());
        let log = Arc::clone(&served);
        let work = any(async move |method: Method| {
            clock.advance(Duration::from_millis(if method == Method::POST { 100 } else { 1 }));
            log.lock().unwrap().push(method);
        });
        executor.block_on(in_time(async {
            let app = Router::new().route("/x", work).layer(JobLayer::new(handle.clone()));
            let route = Self { app, handle, served };
            for method in ["GET", "POST"].repeat(50) {
                assert_eq!(route.all_at_once(&[method]).await, [200]);
            }
            route.served.lock().unwrap().clear();
            test(route).await;
        }));
    }

    async fn status(&self, method: &str) -> u16 {
        let request = Request::builder().method(method).uri("/x").body(Body::empty()).unwrap();
        self.app.clone().oneshot(request).await.unwrap().status().as_u16()
    }

    async fn all_at_once(&self, methods: &[&str]) -> Vec<u16> {
        join_all(methods.iter().map(|method| self.status(method))).await
    }
}

#[test]
fn a_cheap_get_goes_ahead_of_heavy_posts() {
    Route::run(builder(), async |route| {
        route.all_at_once(&["POST", "POST", "GET"]).await;
        assert_eq!(*route.served.lock().unwrap(), ["GET", "POST", "POST"]);
    });
}

#[test]
fn a_cheap_get_is_not_refused_for_heavy_posts() {
    let target = Duration::from_millis(500);
    let own_target = builder().class(Class::new("/x").latency_target(target));
    for builder in [builder().latency_target(target), own_target] {
        Route::run(builder, async |route| {
            let methods = [["POST"; 12].as_slice(), &["GET"]].concat();
            let wait = async { route.handle.predicted_wait("/x") };
            let (statuses, wait) = futures::join!(route.all_at_once(&methods), wait);
            assert_eq!(statuses, [[200; 4].as_slice(), &[503; 8], &[200]].concat());
            assert!(wait >= Some(Duration::from_millis(400)), "{wait:?}");
        });
    }
}

#[test]
fn all_methods_share_the_limit_and_the_metrics_of_the_route() {
    Route::run(builder().class(Class::new("/x").max_jobs(2)), async |route| {
        assert_eq!(route.all_at_once(&["GET", "POST", "PUT"]).await, [200, 200, 503]);
        until(&route.handle, "/x", |class| class.finished == 102).await;
        assert_eq!(route.handle.metrics().unwrap().classes.len(), 1);
    });
}

#[test]
fn clients_cannot_invent_kinds() {
    Route::run(builder(), async |route| {
        route.all_at_once(&["HEAD", "PUT", "PATCH", "DELETE", "OPTIONS", "BREW", "STIR"]).await;
        let kinds = route.handle.explain().await.unwrap().kinds;
        assert_eq!(
            Vec::from_iter(kinds.iter().map(|kind| (kind.name.as_str(), kind.jobs))),
            [
                ("/x", 51),
                ("/x, POST", 50),
                ("/x, PUT", 1),
                ("/x, PATCH", 1),
                ("/x, DELETE", 1),
                ("/x, other methods", 3)
            ]
        );
    });
}
