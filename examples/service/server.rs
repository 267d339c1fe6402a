//! Listening on loopback, and shutting down gracefully.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use axum::Router;
use axum::serve::ListenerExt;
use quantime::{Handle, Metrics, ShutdownReport};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::{mpsc, watch};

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
    let (stop, mut stopped) = watch::channel(());
    let (bound, mut addresses) = mpsc::unbounded_channel();
    let accept = move |listener: TcpListener| {
        _ = bound.send(listener.local_addr());
        let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
        axum::serve(listener, app)
            .with_graceful_shutdown(async move { _ = stopped.changed().await })
    };
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let server = match Handle::try_current() {
        Some(_) => tokio::spawn(quantime::serve(address, accept)),
        None => tokio::spawn(async move { accept(listen(address)?).await }),
    };
    let Some(address) = addresses.recv().await else {
        let error = server.await?.expect_err("a server that never listened has failed");
        return Err(format!("cannot use port {port}: {error}").into());
    };

    let outcome = until(address?).await;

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

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub fn tokio_builder() -> tokio::runtime::Builder {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_all();
    builder
}
