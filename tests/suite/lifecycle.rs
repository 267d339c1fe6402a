//! Detaching, aborting and panicking, each named for its order of events.

use std::future::{pending, poll_fn};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::sync::mpsc;
use std::task::Poll;
use std::thread;

use futures::channel::oneshot;
use quantime::task::AbortHandle;
use quantime::time::sleep;
use quantime::{Handle, Job, JoinHandle, spawn, spawn_child, spawn_local, yield_now};

use crate::probe::{OnDrop, Probe, holding};
use crate::rig::{Rig, join_all, ms, panic_message};

for_each_policy!(
    drop_handle_then_run,
    abort_before_first_poll,
    abort_while_blocked,
    abort_during_own_poll,
    abort_after_completion,
    abort_one_task_of_a_job,
    abort_through_an_abort_handle,
    an_abort_handle_outlives_its_task_and_executor,
    panic_in_poll,
    panic_in_poll_drops_the_future_while_unwinding,
    panic_in_destructor_after_completion,
    panic_in_destructor_after_abort,
    panic_in_poll_then_in_destructor,
    panic_in_the_output_of_a_detached_task,
    panic_in_root_then_block_on_again,
    block_on_inside_block_on,
);

fn bomb() -> OnDrop<impl FnMut()> {
    OnDrop(|| panic!("in drop"))
}

/// The error of `task`, after which the executor must still work.
fn error_of(rig: &Rig, task: impl FnOnce() -> JoinHandle<()>) -> quantime::JoinError {
    rig.block_on(async {
        let error = task().await.unwrap_err();
        assert_eq!(spawn(async { 1 }).await.unwrap(), 1);
        error
    })
}

fn drop_handle_then_run(rig: &Rig) {
    let (send, receive) = oneshot::channel();
    let output = rig.block_on(async {
        drop(spawn(async {
            sleep(ms(1)).await;
            send.send(7).unwrap();
        }));
        receive.await
    });
    assert_eq!(output, Ok(7));
}

fn abort_before_first_poll(rig: &Rig) {
    let probe = Probe::default();
    let remote = rig.executor.handle().spawn(probe.pending());
    remote.abort();
    rig.block_on(async {
        let local = [Job::new(), Job::new().service()].map(|job| job.spawn(probe.pending()));
        local.iter().for_each(JoinHandle::abort);
        for task in local.into_iter().chain([remote]) {
            let error = task.await.unwrap_err();
            assert!(error.is_cancelled() && !error.is_panic());
        }
    });
    assert_eq!(probe.polls_and_drops(), (0, 3));
}

fn abort_while_blocked(rig: &Rig) {
    for job in [Job::new(), Job::new().service()] {
        let probe = Probe::default();
        rig.block_on(async {
            let task = job.spawn(probe.pending());
            probe.until_polled(1).await;
            assert!(!task.is_finished());
            task.abort();
            task.abort();
            assert!(task.await.unwrap_err().is_cancelled());
            assert_eq!(probe.polls_and_drops(), (1, 1));
            probe.wake_all();
            yield_now().await;
        });
        assert_eq!(probe.polls_and_drops(), (1, 1));
    }
}

fn abort_during_own_poll(rig: &Rig) {
    let (give_handle, own_handle) = oneshot::channel::<JoinHandle<()>>();
    let (give_back, given_back) = oneshot::channel();
    rig.block_on(async {
        let task = spawn(async {
            let handle = own_handle.await.unwrap();
            handle.abort();
            give_back.send(handle).unwrap();
            quantime::checkpoint().await;
            unreachable!("polled after abort");
        });
        give_handle.send(task).unwrap();
        assert!(given_back.await.unwrap().await.unwrap_err().is_cancelled());
    });
}

fn abort_after_completion(rig: &Rig) {
    let probe = Probe::default();
    rig.block_on(async {
        let task = spawn(async { 7 });
        sleep(ms(1)).await;
        let heir_to_its_slot = spawn(probe.pending());
        assert!(task.is_finished());
        task.abort();
        assert_eq!(task.await.unwrap(), 7);
        sleep(ms(1)).await;
        assert!(!heir_to_its_slot.is_finished());
    });
    assert_eq!(probe.polls_and_drops(), (1, 0));
}

fn abort_one_task_of_a_job(rig: &Rig) {
    let (send, children) = oneshot::channel();
    let cpu = rig.cpu.clone();
    rig.block_on(async {
        let lead = spawn(async move {
            send.send(['a', 'b', 'c'].map(|name| spawn_child(cpu.work(name, ms(3))))).unwrap();
            pending::<()>().await;
        });
        let [a, b, c] = children.await.unwrap();
        lead.abort();
        b.abort();
        assert!(lead.await.unwrap_err().is_cancelled() && b.await.unwrap_err().is_cancelled());
        join_all([a, c]).await;
    });
    assert_eq!(['a', 'c'].map(|name| rig.cpu.used_by(name)), [ms(3); 2]);
    assert!(rig.cpu.used_by('b') < ms(1));
}

fn abort_through_an_abort_handle(rig: &Rig) {
    let probe = Probe::default();
    rig.block_on(async {
        let awaited = spawn_local(probe.pending());
        let detached = spawn_local(probe.pending()).abort_handle();
        drop(awaited.abort_handle());
        probe.until_polled(2).await;
        assert!(!detached.is_finished() && !awaited.is_finished());

        let handles = [detached.clone(), awaited.abort_handle()];
        thread::spawn(move || handles.iter().for_each(AbortHandle::abort)).join().unwrap();
        assert!(awaited.await.unwrap_err().is_cancelled() && detached.is_finished());
    });
    assert_eq!(probe.polls_and_drops(), (2, 2));
    assert!(probe.all_dropped_on_this_thread());
}

fn an_abort_handle_outlives_its_task_and_executor(rig: &Rig) {
    let (probe, rig) = (Probe::default(), rig.fresh());
    let handles = rig.block_on(async {
        let finished = spawn(std::future::ready(probe.token())).abort_handle();
        sleep(ms(1)).await;
        assert_eq!(probe.polls_and_drops(), (0, 1), "the handle does not keep the output");
        let heir_to_its_slot = spawn(pending::<()>()).abort_handle();
        finished.abort();
        sleep(ms(1)).await;
        assert!(finished.is_finished() && !heir_to_its_slot.is_finished());
        [finished, heir_to_its_slot]
    });
    drop(rig);
    handles.iter().for_each(AbortHandle::abort);
    assert!(handles.iter().all(AbortHandle::is_finished));
}

fn panic_in_poll_drops_the_future_while_unwinding(rig: &Rig) {
    let (report, reports) = mpsc::channel();
    let witness = OnDrop(move || report.send(thread::panicking()).unwrap());
    // Unlike an `async` block, this future does not drop what it holds as its poll unwinds.
    let future = poll_fn(move |_| {
        let _ = &witness;
        panic!("in poll")
    });
    assert!(error_of(rig, || spawn(future)).is_panic());
    assert_eq!(Vec::from_iter(reports), [true]);
}

fn panic_in_poll(rig: &Rig) {
    let error = error_of(rig, || spawn(async { panic!("in poll {}", 1) }));
    assert!(error.is_panic() && !error.is_cancelled());
    assert_eq!(error.to_string(), "task panicked: in poll 1");
    let error = error_of(rig, || spawn(async { std::panic::panic_any(7_u8) }));
    assert_eq!(error.into_panic().downcast_ref(), Some(&7_u8));
}

fn panic_in_destructor_after_completion(rig: &Rig) {
    let error = error_of(rig, || spawn(holding(bomb(), Poll::Ready(()))));
    assert_eq!(error.to_string(), "task panicked: in drop");
}

fn panic_in_destructor_after_abort(rig: &Rig) {
    let error = error_of(rig, || {
        let task = spawn(holding(bomb(), Poll::Pending));
        task.abort();
        task
    });
    assert_eq!(error.to_string(), "task panicked: in drop");
}

fn panic_in_poll_then_in_destructor(rig: &Rig) {
    let bomb = bomb();
    let future = poll_fn(move |_| {
        let _ = &bomb;
        panic!("in poll")
    });
    assert_eq!(error_of(rig, || spawn(future)).to_string(), "task panicked: in poll");
}

fn panic_in_the_output_of_a_detached_task(rig: &Rig) {
    let probe = Probe::default();
    rig.block_on(async {
        let [early, late] = [(); 2].map(|()| spawn(std::future::ready((probe.token(), bomb()))));
        drop(early);
        sleep(ms(1)).await;
        drop(late);
    });
    assert_eq!(probe.polls_and_drops(), (0, 2));
}

fn panic_in_root_then_block_on_again(rig: &Rig) {
    let task = rig.executor.handle().spawn(async { sleep(ms(2)).await });
    let root = async {
        sleep(ms(1)).await;
        panic!("in root");
    };
    assert_eq!(panic_message(|| rig.block_on(root)), "in root");
    rig.block_on(task).unwrap();
    assert_eq!(rig.cpu.now(), ms(2));
}

fn block_on_inside_block_on(rig: &Rig) {
    let other = rig.fresh();
    for inner in [rig, &other] {
        let message = rig.block_on(async { panic_message(|| inner.block_on(async {})) });
        assert!(message.contains("`block_on` was called from inside a quantime executor"));
    }
}

#[test]
fn poll_after_the_result() {
    let rig = Rig::new("fcfs");
    let mut task = rig.executor.handle().spawn(async { 7 });
    assert_eq!(rig.block_on(&mut task).unwrap(), 7);
    task.abort();
    assert!(task.is_finished() && task.abort_handle().is_finished());
    assert!(panic_message(|| drop(rig.block_on(task))).contains("after it gave its result"));
}

const _: () = {
    const fn unwind_safe<T: UnwindSafe + RefUnwindSafe + Unpin>() {}
    unwind_safe::<JoinHandle<Rc<std::cell::Cell<u8>>>>();
    unwind_safe::<AbortHandle>();
    unwind_safe::<Handle>();
};
