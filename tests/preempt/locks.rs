//! A job that is preempted while it holds a lock does not stop whoever wants that lock.

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, LazyLock, Mutex, mpsc};
use std::time::Instant;

use quantime::task::block_in_place;
use quantime::time::sleep;
use quantime::{spawn, spawn_local, spawn_sync};

use crate::kit::{Flag, hash, ms, preemptive, run};

/// Runs a closure while it holds the lock.
pub type Lock = Arc<dyn Fn(&mut dyn FnMut()) + Send + Sync>;

pub fn locks() -> [Lock; 4] {
    let (std, lot, spin) = (Mutex::new(()), parking_lot::Mutex::new(()), AtomicBool::new(false));
    let polled = parking_lot::Mutex::new(());
    [
        Arc::new(move |body| {
            let _guard = loop {
                match polled.try_lock() {
                    Some(guard) => break guard,
                    None => std::thread::sleep(ms(1)),
                }
            };
            body();
        }),
        Arc::new(move |body| {
            let _guard = std.lock().unwrap();
            body();
        }),
        Arc::new(move |body| {
            let _guard = lot.lock();
            body();
        }),
        Arc::new(move |body| {
            while spin.swap(true, Acquire) {
                std::hint::spin_loop();
            }
            body();
            spin.store(false, Release);
        }),
    ]
}

fn compute_for_some_slices() {
    let start = Instant::now();
    while start.elapsed() < ms(20) {
        std::hint::black_box(hash(0, 100));
    }
}

#[test]
fn a_job_a_local_job_and_the_root_can_each_wait_for_each_kind_of_lock() {
    for policy in ["las", "lcfs"] {
        run(
            move || preemptive(policy),
            || async {
                for (lock, waiter) in
                    locks().into_iter().flat_map(|lock| [0, 1, 2].map(|n| (lock.clone(), n)))
                {
                    let ((locked, is_locked), (done, is_done)) = (Flag::pair(), Flag::pair());
                    let held = lock.clone();
                    let holder = spawn_sync(move || {
                        held(&mut || {
                            locked.set();
                            compute_for_some_slices();
                            done.set();
                        });
                    });
                    is_locked.wait().await;
                    let wait = async move { lock(&mut || assert!(is_done.is_set())) };
                    match waiter {
                        0 => spawn(wait).await.unwrap(),
                        1 => spawn_local(wait).await.unwrap(),
                        _ => wait.await,
                    }
                    holder.await.unwrap();
                }
            },
        );
    }
}

#[test]
fn a_lazy_lock_is_initialised_once() {
    static VALUE: LazyLock<Instant> = LazyLock::new(|| {
        compute_for_some_slices();
        Instant::now()
    });
    run(
        || preemptive("las"),
        || async {
            let jobs = [(); 4].map(|()| spawn(async { *VALUE }));
            sleep(ms(2)).await;
            let value = *VALUE;
            for job in jobs {
                assert_eq!(job.await.unwrap(), value);
            }
        },
    );
}

#[test]
fn an_abort_during_the_initialisation_of_a_lazy_lock_does_not_poison_it() {
    run(
        || quantime::Executor::builder().unpinned(),
        || async {
            let (started, start) = Flag::pair();
            let table = Arc::new(std::sync::LazyLock::new(move || {
                started.set();
                while !quantime::task::is_cancelled() {}
                7
            }));
            let own = Arc::clone(&table);
            let first = quantime::spawn_sync(move || **own);
            start.wait().await;
            first.abort();
            assert!(first.await.unwrap_err().is_cancelled());
            assert_eq!(**table, 7);
        },
    );
}

#[test]
fn a_poll_keeps_its_thread_locals() {
    thread_local!(static OWNER: Cell<u32> = const { Cell::new(0) });
    run(
        || preemptive("rr"),
        || async {
            let jobs = [1, 2, 3].map(|number| {
                spawn(async move {
                    OWNER.set(number);
                    compute_for_some_slices();
                    OWNER.get()
                })
            });
            assert_eq!(futures::future::try_join_all(jobs).await.unwrap(), [1, 2, 3]);
        },
    );
}

#[test]
fn a_job_that_blocks_lets_the_next_run_even_under_fcfs() {
    run(
        || preemptive("fcfs"),
        || async {
            for says_so in [false, true] {
                let (send, receive) = mpsc::channel();
                let blocked = spawn(async move {
                    if says_so { block_in_place(|| receive.recv()) } else { receive.recv() }
                });
                spawn(async move { send.send(7) }).await.unwrap().unwrap();
                assert_eq!(blocked.await.unwrap(), Ok(7));
            }
        },
    );
}

#[test]
fn a_blocked_read_is_not_interrupted() {
    use std::io::{Read, Write};

    run(
        || preemptive("rr"),
        || async {
            let (mut reader, mut writer) = std::io::pipe().unwrap();
            let read = spawn_sync(move || reader.read(&mut [0; 8]));
            sleep(ms(30)).await;
            writer.write_all(b"abc").unwrap();
            assert_eq!(read.await.unwrap().unwrap(), 3);
        },
    );
}

#[test]
fn no_signal_interrupts_block_in_place_even_after_a_nested_call() {
    run(
        || preemptive("rr"),
        || async {
            let job = spawn_sync(|| {
                let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
                socket.set_read_timeout(Some(ms(20))).unwrap();
                block_in_place(|| {
                    block_in_place(|| ());
                    socket.recv(&mut [0]).unwrap_err().kind()
                })
            });
            assert_ne!(job.await.unwrap(), std::io::ErrorKind::Interrupted);
        },
    );
}
