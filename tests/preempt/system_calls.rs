//! Preemption leaves a job's system calls as they would be on a plain thread.

use std::io::ErrorKind;
use std::net::UdpSocket;
use std::time::Duration;

use quantime::spawn;

use crate::kit::{Flag, hash, preemptive, run};

/// A read with a timeout is one of the calls that a signal ends, whatever the flags of its handler.
#[test]
fn no_timed_read_fails_among_rivals() {
    for cores in [1, 2] {
        run(
            move || preemptive("las").cores(cores),
            async || {
                let stop = Flag::default();
                let rivals =
                    [(); 3].map(|()| stop.clone()).map(|stop| spawn(async move { stop.spin() }));
                let reader = async |seed: u64| {
                    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
                    socket.set_read_timeout(Some(Duration::from_micros(100))).unwrap();
                    for call in 0..100 {
                        hash(seed, call % 10 * 2_000);
                        assert_ne!(
                            socket.recv(&mut [0]).unwrap_err().kind(),
                            ErrorKind::Interrupted
                        );
                    }
                };
                for job in [1, 2, 3].map(|seed| spawn(reader(seed))) {
                    job.await.unwrap();
                }
                stop.set();
                drop(rivals);
            },
        );
    }
}
