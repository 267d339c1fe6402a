//! `sleep`, `timeout` and `interval`.

use std::future::{pending, ready};
use std::time::{Duration, Instant};

use futures::{FutureExt, poll};
use quantime::time::{interval, now, sleep, sleep_until, timeout};
use quantime::{Executor, spawn};

use crate::rig::{Rig, join_all, ms, panic_message, us};

for_each_policy!(sleeps_end_at_their_deadlines);

fn sleeps_end_at_their_deadlines(rig: &Rig) {
    let spans = [ms(3), us(1), Duration::ZERO, ms(3), Duration::from_secs(86_400)];
    let sleeper = |span: Duration| {
        let cpu = rig.cpu.clone();
        spawn(sleep(span).map(move |()| cpu.now()))
    };
    assert_eq!(rig.block_on(async { join_all(spans.map(sleeper)).await }), spans);
}

#[test]
fn on_the_real_clock_no_sleep_ends_early() {
    Executor::builder().build().unwrap().block_on(async {
        for micros in [1, 10, 100, 1000, 3000] {
            let deadline = Instant::now() + us(micros);
            sleep_until(deadline).await;
            assert!(Instant::now() >= deadline);
        }
    });
}

#[test]
fn a_timeout_gives_the_output_or_ends_at_its_limit() {
    let rig = Rig::new("las");
    rig.block_on(async {
        assert_eq!(timeout(Duration::ZERO, ready(7)).await, Ok(7));
        assert_eq!(timeout(Duration::MAX, sleep(ms(1))).await, Ok(()));
        let error = timeout(ms(2), pending::<()>()).await.unwrap_err();
        assert_eq!(std::io::Error::from(error).kind(), std::io::ErrorKind::TimedOut);
    });
    assert_eq!(rig.cpu.now(), ms(3));
}

#[test]
fn an_interval_keeps_to_its_schedule_after_missed_ticks() {
    let rig = Rig::new("las");
    rig.block_on(async {
        let (start, mut ticks) = (now(), interval(ms(10)));
        let mut seen = Vec::new();
        for work in [0, 25, 0, 0, 0] {
            seen.push([ticks.tick().await - start, rig.cpu.now()].map(|time| time.as_millis()));
            rig.cpu.burn('a', ms(work));
        }
        assert_eq!(seen, [[0, 0], [10, 10], [20, 35], [30, 35], [40, 40]]);
    });
}

#[test]
fn a_sleep_can_be_reset_and_handed_to_another_task() {
    let rig = Rig::new("las");
    rig.block_on(async {
        let mut timer = sleep(ms(1));
        assert!(poll!(&mut timer).is_pending());
        timer.reset(now() + ms(5));
        assert!(poll!(&mut timer).is_pending());
        spawn(timer).await.unwrap();
    });
    assert_eq!(rig.cpu.now(), ms(5));
}

#[test]
fn a_sleep_dropped_on_another_thread_is_cancelled() {
    let rig = Rig::new("las");
    let (wake, woken) = futures::channel::oneshot::channel();
    rig.block_on(async {
        let mut timer = sleep(ms(1));
        assert!(poll!(&mut timer).is_pending());
        std::thread::spawn(move || drop(timer)).join().unwrap();
        std::thread::spawn(move || {
            std::thread::sleep(ms(50));
            wake.send(())
        });
        woken.await.unwrap();
    });
    // With the timer still set, the idle executor would have moved the clock to it.
    assert_eq!(rig.cpu.now(), Duration::ZERO);
}

#[test]
fn a_sleep_outlives_its_executor_and_ends_on_another() {
    let mut timer = sleep(ms(20));
    let deadline = timer.deadline();
    let _ = Executor::builder().build().unwrap().block_on(async { poll!(&mut timer) });
    Executor::builder().build().unwrap().block_on(timer);
    assert!(Instant::now() >= deadline);
}

#[test]
fn misuse_panics_clearly() {
    let off_the_executor = panic_message(|| _ = sleep(ms(1)).now_or_never());
    assert!(off_the_executor.contains("`sleep` needs a quantime executor"));
    assert!(panic_message(|| drop(interval(Duration::ZERO))).contains("above zero"));
}
