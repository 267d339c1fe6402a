//! Real axum, hyper, reqwest, tonic and WebSocket traffic, over loopback.
//!
//! No test depends on the machine's speed. A heavy handler is one that never ends by itself.

#![forbid(unsafe_code)]

/// Runs each `async fn(Handle)` on one core and on two, and beside each of tokio's runtimes. The
/// preemptive executors are forced to take each of the layer's paths.
macro_rules! each_way {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use quantime::ShortPath::{Always, Never};

            use crate::kit::{Way, builder};

            each_way!(@ways $test:
                cooperative: Way::BlockOn(builder()),
                cooperative_on_two_cores: Way::BlockOn(builder().cores(2)),
                beside_current_thread: Way::BesideCurrentThread(builder()),
                beside_multi_thread: Way::BesideMultiThread(builder()),
                preemptive_beside_current_thread: Way::BesideCurrentThread(builder().preemptive()),
                on_the_core: Way::BlockOn(builder().preemptive().short_path(Never)),
                on_two_cores: Way::BlockOn(builder().preemptive().cores(2).short_path(Never)),
                on_tokios_threads: Way::BlockOn(builder().preemptive().short_path(Always)),
                on_the_callers_threads: Way::BesideMultiThread(builder().preemptive().cores(2).short_path(Always))
            );
        }
    )*};
    (@ways $test:ident: $($name:ident: $way:expr),*) => {$(
        #[test]
        fn $name() {
            $way.run(|handle| Box::pin(super::$test(handle)));
        }
    )*};
}

mod bodies;
mod every_core;
mod grpc;
mod http;
mod hyper_executor;
mod kit;
mod long_lived;
mod methods;
mod order;
mod overload;
mod prometheus;
mod route_names;
mod telemetry;
mod timing;
mod websockets;
