//! tokio's sockets and timers from every core.

use std::sync::{Arc, Barrier};
use std::time::Duration;

use quantime::{Handle, JoinHandle};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::kit::{in_time, pool};

async fn echo(byte: u8) -> std::io::Result<u8> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let mut client = TcpStream::connect(listener.local_addr()?).await?;
    let (mut server, _) = listener.accept().await?;
    // It may run on another core than the one whose driver has the socket.
    let read = quantime::spawn(async move { server.read_u8().await });
    tokio::time::sleep(Duration::from_millis(2)).await;
    tokio::spawn(async move { client.write_u8(byte).await }).await??;
    read.await.unwrap()
}

async fn echo_on_three_cores(handle: Handle) {
    let together = Arc::new(Barrier::new(3));
    let start = |byte: u8| -> JoinHandle<_> {
        let together = Arc::clone(&together);
        handle.spawn(async move {
            together.wait();
            echo(byte).await.unwrap()
        })
    };
    for (job, byte) in [1, 2, 3].map(start).into_iter().zip(1..) {
        assert_eq!(job.await.unwrap(), byte);
    }
}

#[test]
fn in_place_of_tokio() {
    in_time("in place", || {
        let executor = pool("auto", 3).build().unwrap();
        executor.block_on(echo_on_three_cores(executor.handle()));
    });
}

#[test]
fn beside_tokio() {
    in_time("beside", || {
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let background = pool("auto", 3).start().unwrap();
            echo_on_three_cores(background.handle()).await;
        });
    });
}
