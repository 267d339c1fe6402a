//! An executor on a thread of its own.

use std::future::pending;
use std::sync::mpsc;

use futures::executor::block_on;
use quantime::{Background, Executor, checkpoint};

use crate::rig::{Rig, ms};

for_each_policy!(dropping_it_cancels_even_a_running_job, shutting_down_says_what_was_cancelled);

fn dropping_it_cancels_even_a_running_job(rig: &Rig) {
    let background = rig.builder().start().unwrap();
    let (started, start) = mpsc::channel();
    let endless = background.handle().spawn(async move {
        started.send(()).unwrap();
        loop {
            checkpoint().await;
        }
    });
    start.recv().unwrap();
    drop(background);
    assert!(endless.is_finished() && block_on(endless).unwrap_err().is_cancelled());
}

fn shutting_down_says_what_was_cancelled(rig: &Rig) {
    let background = rig.builder().start().unwrap();
    let handle = background.handle();
    assert_eq!(block_on(handle.spawn(async { 7 })).unwrap(), 7);
    handle.spawn(pending::<()>());
    assert_eq!(background.shutdown(ms(1)).cancelled.len(), 1);
    assert!(block_on(handle.shutdown(ms(1))).cancelled.is_empty());
}

#[test]
fn a_job_may_drop_its_own_executor() {
    let background = Executor::builder().start().unwrap();
    let handle = background.handle();
    block_on(handle.spawn(async move { drop::<Background>(background) })).unwrap();
    assert!(block_on(handle.spawn(pending::<()>())).unwrap_err().is_cancelled());
}

#[test]
fn bad_settings_come_back_from_the_thread() {
    assert!(
        Executor::builder().pin_to(100_000).start().unwrap_err().to_string().contains("100000")
    );
}

#[test]
fn started_from_a_pinned_executor_it_does_not_inherit_the_pin() {
    let allowed = core_affinity::get_core_ids();
    let seen = Executor::builder().pinned().build().unwrap().block_on(async {
        let background = Executor::builder().unpinned().start().unwrap();
        background.handle().spawn(async { core_affinity::get_core_ids() }).await
    });
    assert_eq!(seen.unwrap(), allowed);
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn beside_tokio_a_job_starts_no_pinned_blocking_thread() {
    let background = Executor::builder().all_cores().start().unwrap();
    let job = async { tokio::task::spawn_blocking(core_affinity::get_core_ids).await };
    let seen = background.handle().spawn(job).await.unwrap().unwrap();
    assert_eq!((background.core(), seen), (None, core_affinity::get_core_ids()));
}

#[cfg(all(feature = "tokio", target_os = "linux", not(quantime_portable)))]
#[tokio::test]
async fn beside_tokio_a_pin_holds_when_asked_for() {
    let last = core_affinity::get_core_ids().unwrap().pop().unwrap().id;
    assert_eq!(Executor::builder().pin_to(last).start().unwrap().core(), Some(last));
    assert!(Executor::builder().pinned().start().unwrap().core().is_some());
}
