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

/// Go runs code on stacks that have no room for a handler.
#[cfg(all(target_os = "linux", not(quantime_portable)))]
#[test]
fn a_stop_writes_nothing_below_the_stack_pointer() {
    use std::os::unix::fs::FileExt;

    /// What lies closer to a local than this may be overwritten by the calls that the job itself makes.
    const GAP: u64 = 2 << 10;
    const BYTES: usize = 16 << 10;
    run(
        || preemptive("rr"),
        async || {
            let ((started, start), (stop, stopped)) = (Flag::pair(), Flag::pair());
            let job = quantime::spawn_sync(move || {
                let mut options = std::fs::File::options();
                let memory = options.read(true).write(true).open("/proc/self/mem").unwrap();
                let (pattern, mut found) = (vec![0xa5; BYTES], vec![0; BYTES]);
                let below = (&raw const memory).addr() as u64 - GAP - BYTES as u64;
                memory.write_all_at(&pattern, below).unwrap();
                started.set();
                while !stopped.is_set() {}
                memory.read_exact_at(&mut found, below).unwrap();
                found == pattern
            });
            start.wait().await;
            quantime::time::sleep(crate::kit::ms(30)).await;
            stop.set();
            assert!(job.await.unwrap());
        },
    );
}
