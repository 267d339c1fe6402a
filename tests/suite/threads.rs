//! Other threads, parking and pinning, on the real clock.

use std::thread;

use futures::channel::oneshot;
use quantime::{checkpoint, spawn};

use crate::rig::{Rig, join_all, ms};

for_each_policy!(
    spawns_and_wakes_from_other_threads_all_arrive,
    an_abort_from_another_thread_stops_a_computation,
    an_idle_executor_parks,
    the_pin_lasts_only_for_block_on,
);

fn spawns_and_wakes_from_other_threads_all_arrive(rig: &Rig) {
    let executor = rig.builder().unpinned().build().unwrap();
    let results = [(); 3].map(|()| {
        let (handle, (send, result)) = (executor.handle(), oneshot::channel());
        thread::spawn(move || {
            let round_trip = |index: u32| {
                let (wake, woken) = oneshot::channel();
                let task = handle.spawn(woken);
                wake.send(index).unwrap();
                task
            };
            let outputs = futures::executor::block_on(join_all((0..2000).map(round_trip)));
            send.send(outputs.into_iter().map(Result::unwrap).eq(0..2000)).unwrap();
        });
        result
    });
    assert_eq!(executor.block_on(futures::future::join_all(results)), [Ok(true); 3]);
}

fn an_abort_from_another_thread_stops_a_computation(rig: &Rig) {
    let executor = rig.builder().unpinned().build().unwrap();
    let ((started, has_started), (send, outcome)) =
        (std::sync::mpsc::channel(), oneshot::channel());
    let endless = executor.handle().spawn(async move {
        started.send(()).unwrap();
        loop {
            checkpoint().await;
        }
    });
    thread::spawn(move || {
        has_started.recv().unwrap();
        endless.abort();
        send.send(futures::executor::block_on(endless)).unwrap();
    });
    assert!(executor.block_on(outcome).unwrap().unwrap_err().is_cancelled());
}

/// The CPU time of this thread in hundredths of a second, where the system shows it.
fn cpu_ticks() -> Option<u64> {
    let stat = std::fs::read_to_string("/proc/thread-self/stat").ok()?;
    let user_and_system = stat.rsplit(") ").next()?.split(' ').skip(11).take(2);
    user_and_system.map(|ticks| ticks.parse::<u64>().ok()).sum()
}

fn an_idle_executor_parks(rig: &Rig) {
    let executor = rig.builder().build().unwrap();
    let (wake, woken) = oneshot::channel();
    thread::spawn(move || {
        thread::sleep(ms(400));
        wake.send(()).unwrap();
    });
    let before = cpu_ticks();
    executor.block_on(async {
        spawn(quantime::time::sleep(ms(200))).await.unwrap();
        woken.await.unwrap();
    });
    let used = cpu_ticks().zip(before).map(|(after, before)| after - before);
    assert!(used.map_or(!cfg!(target_os = "linux"), |ticks| ticks <= 5), "{used:?}");
}

fn allowed_cores() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap().iter().map(|core| core.id).collect()
}

fn the_pin_lasts_only_for_block_on(rig: &Rig) {
    let can_pin = cfg!(all(target_os = "linux", not(quantime_portable)));
    let allowed = allowed_cores();
    let last = *allowed.last().unwrap();
    let [pinned, chosen, by_default] =
        [rig.builder().pinned(), rig.builder().pin_to(last), rig.builder()]
            .map(|builder| builder.build().unwrap());
    assert_eq!(pinned.core().is_some_and(|core| allowed.contains(&core)), can_pin);
    assert_eq!((chosen.core(), by_default.core()), (can_pin.then_some(last), None));

    for executor in [pinned, chosen, by_default] {
        let expected = executor.core().map_or(allowed.clone(), |core| vec![core]);
        assert_eq!(executor.block_on(async { allowed_cores() }), expected);
        assert_eq!(allowed_cores(), allowed);
        crate::rig::panic_message(|| executor.block_on(async { panic!("in root") }));
        assert_eq!(allowed_cores(), allowed);
    }
}

#[cfg(feature = "tokio")]
#[test]
fn tokios_threads_do_not_inherit_the_pin() {
    let executor = quantime::Executor::builder().pinned().build().unwrap();
    let seen = executor.block_on(async { tokio::task::spawn_blocking(allowed_cores).await });
    assert_eq!(seen.unwrap(), allowed_cores());
}

#[test]
fn block_on_takes_a_future_that_is_a_large_part_of_the_stack() {
    let run = || {
        quantime::Executor::builder().build().unwrap().block_on(async {
            let buffer = [1_u8; 700_000];
            quantime::yield_now().await;
            std::hint::black_box(&buffer).len()
        })
    };
    let thread = thread::Builder::new().stack_size(2 << 20).spawn(run).unwrap();
    assert_eq!(thread.join().unwrap(), 700_000);
}

#[cfg(all(target_os = "linux", not(quantime_portable)))]
#[test]
fn other_processes_can_see_which_core_is_claimed() {
    use std::fs::{File, TryLockError};

    let executor = quantime::Executor::builder().pinned().build().unwrap();
    let core = File::open(format!("/sys/devices/system/cpu/cpu{}", executor.core().unwrap()));
    assert!(matches!(core.unwrap().try_lock(), Err(TryLockError::WouldBlock)));
}
