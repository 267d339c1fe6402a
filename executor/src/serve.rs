//! Running a server's accept loop on every core.

use std::io;
use std::net::{self, SocketAddr};
use std::panic::{Location, resume_unwind};

use tokio::net::{TcpListener, TcpSocket, ToSocketAddrs, lookup_host};

use crate::handle::Handle;
use crate::spawner;
use crate::task::JoinSet;

/// Only Linux spreads the connections of a port over all its listeners.
const SPREADS_CONNECTIONS: bool = cfg!(all(target_os = "linux", not(quantime_portable)));
/// Linux's default limit. A connection that finds the backlog full waits a second to try again.
const BACKLOG: u32 = 4_096;

/// Runs a copy of `server` on each core, each with a listener of its own on `address`.
///
/// Linux spreads new connections over the listeners at random. Other systems get one listener, on the
/// first core. A server that gives its connections to `tokio::spawn`, as axum does, has its I/O on all
/// of tokio's threads even without this.
///
/// For axum, write `quantime::serve("0.0.0.0:3000", |listener| axum::serve(listener, app)).await`.
///
/// Each copy runs as a [service](crate::Job::service). The future is ready once all have ended, so give
/// each the signal for a graceful shutdown. Dropping the future drops them all.
///
/// # Errors
///
/// If the address cannot be bound, as when another process listens on it. The first error of a
/// copy is returned too, and the others are then dropped.
///
/// # Panics
///
/// Outside a tokio runtime, or if a copy panics.
#[track_caller]
pub fn serve<A, F, S>(address: A, server: F) -> impl Future<Output = io::Result<()>>
where
    A: ToSocketAddrs,
    F: FnOnce(TcpListener) -> S + Clone + Send + 'static,
    S: IntoFuture<Output = io::Result<()>, IntoFuture: Send>,
{
    let site = Location::caller();
    async move {
        let executor = Handle::current();
        let count = if SPREADS_CONNECTIONS { executor.cores() } else { 1 };
        let listeners = bind_first(lookup_host(address).await?, count)?;
        let mut copies = JoinSet::new();
        for (core, listener) in listeners.into_iter().enumerate() {
            let server = server.clone();
            // A listener belongs to the runtime in which it is converted.
            let copy = async move {
                let running = server(TcpListener::from_std(listener)?).into_future();
                running.await
            };
            copies.insert(spawner::spawn_service_on(&executor.shared, core, site, Box::pin(copy)));
        }
        // It may hold something that a copy waits to see dropped, such as a channel's sender.
        drop(server);
        while let Some(outcome) = copies.join_next().await {
            match outcome {
                Ok(result) => result?,
                Err(error) if error.is_panic() => resume_unwind(error.into_panic()),
                Err(cancelled) => return Err(io::Error::other(cancelled)),
            }
        }
        Ok(())
    }
}

/// Binds `count` listeners to the first of the `addresses` that allows it.
fn bind_first(
    addresses: impl Iterator<Item = SocketAddr>,
    count: usize,
) -> io::Result<Vec<net::TcpListener>> {
    let mut last_error = io::Error::new(io::ErrorKind::InvalidInput, "the name has no address");
    for address in addresses {
        match bind(address, count) {
            Ok(listeners) => return Ok(listeners),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

fn bind(address: SocketAddr, count: usize) -> io::Result<Vec<net::TcpListener>> {
    let new_socket = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(cfg!(unix))?;
        io::Result::Ok(socket)
    };
    // The port is shared only once it is ours, or a second instance would silently get half of the clients.
    let first = new_socket()?;
    first.bind(address)?;
    let address = first.local_addr()?;
    if count > 1 {
        share_port(&first)?;
    }
    let mut listeners = vec![first.listen(BACKLOG)?.into_std()?];
    for _ in 1..count {
        let socket = new_socket()?;
        share_port(&socket)?;
        socket.bind(address)?;
        listeners.push(socket.listen(BACKLOG)?.into_std()?);
    }
    Ok(listeners)
}

#[cfg(target_os = "linux")]
fn share_port(socket: &TcpSocket) -> io::Result<()> {
    socket.set_reuseport(true)
}

#[cfg(not(target_os = "linux"))]
fn share_port(_socket: &TcpSocket) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
