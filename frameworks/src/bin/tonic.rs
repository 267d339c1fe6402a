//! A tonic service that computes in its handler.
//!
//! The layer makes each call a job, which can be preempted, so the handlers stay as they were.
//!
//! ```proto
//! service Primes {
//!   rpc Ping(google.protobuf.Empty) returns (google.protobuf.StringValue);
//!   rpc Count(google.protobuf.UInt32Value) returns (google.protobuf.UInt64Value);
//! }
//! ```

use std::convert::Infallible;
use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::http;
use quantime_frameworks::{address, count_primes};
use tonic::server::{Grpc, NamedService};
use tonic::transport::{Server, server::TcpIncoming};
use tonic::{Request, Response, Status, body::Body};
use tonic_prost::ProstCodec;
use tower::{Service, service_fn};

const PING: &str = "/Primes/Ping";
const COUNT: &str = "/Primes/Count";

async fn ping(_: Request<()>) -> Result<Response<String>, Status> {
    Ok(Response::new("pong".to_owned()))
}

async fn count(limit: Request<u32>) -> Result<Response<u64>, Status> {
    Ok(Response::new(count_primes(limit.into_inner())))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let incoming = TcpIncoming::bind(address())?.with_nodelay(Some(true));
    println!("listening on http://{}", incoming.local_addr()?);
    // New: a class for each method. They are a fixed set, so that no client can invent one.
    let class = |path: &str| [PING, COUNT].into_iter().find(|&it| it == path).unwrap_or("unknown");
    // New: tonic tells a layer of no route, so the job is described here.
    let job = move |call: &http::request::Parts| quantime::Job::new().class(class(call.uri.path()));
    Server::builder()
        // New: each call is a job.
        .layer(quantime::tower::JobLayer::current().classify(job))
        .add_service(PrimesServer)
        .serve_with_incoming(incoming)
        .await?;
    Ok(())
}

/// What `tonic-prost-build` would generate. It is written out so that the build needs no `protoc`.
#[derive(Clone)]
struct PrimesServer;

impl NamedService for PrimesServer {
    const NAME: &str = "Primes";
}

impl Service<http::Request<Body>> for PrimesServer {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, call: http::Request<Body>) -> Self::Future {
        Box::pin(async {
            Ok(match call.uri().path() {
                PING => Grpc::new(ProstCodec::default()).unary(service_fn(ping), call).await,
                COUNT => Grpc::new(ProstCodec::default()).unary(service_fn(count), call).await,
                _ => Status::unimplemented("no such method").into_http(),
            })
        })
    }
}
