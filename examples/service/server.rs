//! Listening on loopback, and shutting down gracefully.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use axum::Router;
use axum::serve::ListenerExt;
use quantime::{Handle, Metrics, ShutdownReport};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::oneshot;

use crate::{Result, routes};

/// How long a shutdown waits for jobs, and then for connections.
const GRACE: Duration = Duration::from_secs(5);
/// A connection that finds the backlog full waits a second to try again.
const BACKLOG: u32 = 4_096;

/// Is told the server's address, and returns when the server should stop.
pub trait Until: AsyncFnOnce(SocketAddr) -> Result<()> {}

impl<F: AsyncFnOnce(SocketAddr) -> Result<()>> Until for F {}

/// What the executor, if there was one, had to say at the end.
pub struct Ended {
    pub report: Option<ShutdownReport>,
    pub metrics: Option<Metrics>,
}

pub async fn serve(
    app: Router,
    port: u16,
    executor: Option<Handle>,
    until: impl Until,
) -> Result<Ended> {
    // Added after any layer, so that it is answered even when there is no room for a job.
    let app = app.route("/metrics", routes::metrics(executor.clone()));
    let listener = listen(port).map_err(|error| format!("cannot use port {port}: {error}"))?;
    let address = listener.local_addr()?;
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let (stop, stopped) = oneshot::channel::<()>();
    let server = axum::serve(listener, app).with_graceful_shutdown(async { _ = stopped.await });
    let server = tokio::spawn(server.into_future());

    let outcome = until(address).await;

    drop(stop);
    let report = match &executor {
        Some(executor) => Some(executor.shutdown(GRACE).await),
        None => None,
    };
    if tokio::time::timeout(GRACE, server).await.is_err() {
        eprintln!("closing the connections that are still open");
    }
    outcome.map(|()| Ended { report, metrics: executor.and_then(|executor| executor.metrics()) })
}

fn listen(port: u16) -> io::Result<TcpListener> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind((Ipv4Addr::LOCALHOST, port).into())?;
    socket.listen(BACKLOG)
}

pub fn tokio_builder() -> tokio::runtime::Builder {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_all();
    builder
}
