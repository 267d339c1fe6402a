//! A job that is preempted while it holds a lock does not stop whoever wants that lock.

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, LazyLock, Mutex, RwLock, mpsc};
use std::time::Instant;

use quantime::task::block_in_place;
use quantime::time::sleep;
use quantime::{JoinHandle, spawn, spawn_local, spawn_sync};

use crate::kit::{Flag, hash, ms, preemptive, run};

/// Runs a closure while it holds the lock.
pub type Lock = Arc<dyn Fn(&mut dyn FnMut()) + Send + Sync>;

pub fn locks() -> [Lock; 5] {
    let (std, lot, spin) = (Mutex::new(()), parking_lot::Mutex::new(()), AtomicBool::new(false));
    let (polled, shared) = (parking_lot::Mutex::new(()), RwLock::new(()));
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
            drop(shared.read().unwrap());
            let _guard = shared.write().unwrap();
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

/// Gives a closure that has taken the `lock`, and a flag that it sets before it lets go.
async fn hold(lock: &Lock) -> (JoinHandle<()>, Flag) {
    let ((locked, is_locked), (done, is_done), lock) = (Flag::pair(), Flag::pair(), lock.clone());
    let holder = spawn_sync(move || {
        lock(&mut || {
            locked.set();
            compute_for_some_slices();
            done.set();
        });
    });
    is_locked.wait().await;
    (holder, is_done)
}

#[test]
fn any_task_can_wait_for_any_lock_even_if_its_holder_is_aborted() {
    for policy in ["las", "lcfs"] {
        run(
            move || preemptive(policy),
            || async {
                for (lock, waiter, is_aborted) in locks().into_iter().flat_map(|lock| {
                    (0..8).map(move |number| (lock.clone(), number / 2, number % 2 == 1))
                }) {
                    let (holder, is_done) = hold(&lock).await;
                    if is_aborted {
                        holder.abort();
                    }
                    let wait = async move { lock(&mut || assert!(is_done.is_set())) };
                    match waiter {
                        0 => spawn(wait).await.unwrap(),
                        1 => spawn_local(wait).await.unwrap(),
                        #[cfg(feature = "tokio")]
                        2 => {
                            // The holder never gets the core while this future keeps it.
                            let waiter = tokio::spawn(wait);
                            while !waiter.is_finished() {
                                hash(0, 100);
                            }
                            waiter.await.unwrap();
                        }
                        _ => wait.await,
                    }
                    assert!(holder.await.is_ok() || is_aborted);
                }
            },
        );
    }
}

#[cfg(all(target_os = "linux", not(quantime_portable)))]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[test]
fn a_job_that_spins_on_a_lock_is_seen_to_wait() {
    run(
        || preemptive("las").enable_metrics(),
        async || {
            let [.., lock] = locks();
            while quantime::Handle::current().metrics().unwrap().lock_wait.is_zero() {
                let (holder, lock) = (hold(&lock).await.0, lock.clone());
                spawn(async move { lock(&mut || ()) }).await.unwrap();
                holder.await.unwrap();
            }
        },
    );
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
