//! Real axum, hyper, reqwest, tonic and WebSocket traffic, over loopback.
//!
//! No test depends on the machine's speed. A heavy handler is one that never ends by itself.

#![forbid(unsafe_code)]

/// Runs each `async fn(Handle)` in place of tokio, on one core and on two, and beside each of its runtimes.
macro_rules! each_way {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn in_place() {
                let executor = crate::kit::builder().build().unwrap();
                executor.block_on(crate::kit::in_time(super::$test(executor.handle())));
            }

            #[test]
            fn on_two_cores() {
                let executor = crate::kit::builder().cores(2).build().unwrap();
                executor.block_on(crate::kit::in_time(super::$test(executor.handle())));
            }

            #[tokio::test]
            async fn beside_current_thread() {
                let background = crate::kit::builder().start().unwrap();
                crate::kit::in_time(super::$test(background.handle())).await;
            }

            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn beside_multi_thread() {
                let background = crate::kit::builder().start().unwrap();
                crate::kit::in_time(super::$test(background.handle())).await;
            }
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
#[path = "../mode.rs"]
mod mode;
mod order;
mod overload;
mod prometheus;
mod telemetry;
mod timing;
mod websockets;
