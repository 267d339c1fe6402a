//! Synchronous jobs on their own stacks, and the adapters that place checkpoints.

#![expect(deprecated)]

use std::hint::black_box;
use std::io::{self, BufRead, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use futures::{StreamExt, stream};
use quantime::time::{sleep, timeout};
use quantime::{Checkpointed, checkpoint, spawn, stackful};
use serde_json::{Value, json};

use crate::rig::{Cpu, Rig, STEP, join_all, ms, us};

for_each_policy!(
    it_is_scheduled_as_an_async_job_is,
    an_abort_unwinds_it_before_the_handle_resolves,
    a_panic_becomes_a_join_error,
    dropping_the_executor_unwinds_it,
);

/// Works at the bottom of some frames.
fn work(cpu: &Cpu, name: char, span: Duration, depth: u32) {
    if depth > 0 {
        return black_box(work)(cpu, name, span, depth - 1);
    }
    for step in 0..span.as_micros() / STEP.as_micros() {
        if step > 0 {
            stackful::checkpoint();
        }
        cpu.burn(name, STEP);
    }
}

/// `owned` is on its stack.
fn endless(cpu: &Cpu, owned: impl Send + 'static) -> impl Future<Output = ()> + Send + 'static {
    let cpu = cpu.clone();
    stackful::run(move || {
        let _owned = owned;
        work(&cpu, 'e', Duration::MAX, 10);
    })
}

fn it_is_scheduled_as_an_async_job_is(rig: &Rig) {
    let jobs = [('a', us(900)), ('b', us(250)), ('c', us(500))];
    let twin = rig.fresh();
    twin.block_on(async { join_all(jobs.map(|(name, span)| twin.cpu.spawn(name, span))).await });
    let start = |(name, span): (char, Duration)| {
        let cpu = rig.cpu.clone();
        spawn(stackful::run(move || work(&cpu, name, span, 100)))
    };
    rig.block_on(async { join_all(jobs.map(start)).await });
    assert_eq!(rig.cpu.order(), twin.cpu.order());
}

fn an_abort_unwinds_it_before_the_handle_resolves(rig: &Rig) {
    let owned = Arc::new(());
    rig.block_on(async {
        let job = spawn(endless(&rig.cpu, owned.clone()));
        sleep(ms(1)).await;
        job.abort();
        assert!(job.await.unwrap_err().is_cancelled());
        assert_eq!(Arc::strong_count(&owned), 1);
        assert!(spawn(timeout(ms(1), endless(&rig.cpu, owned.clone()))).await.unwrap().is_err());
        assert_eq!(Arc::strong_count(&owned), 1);
    });
}

fn a_panic_becomes_a_join_error(rig: &Rig) {
    /// Its checkpoints must not let other jobs see the thread as panicking.
    struct SlowDrop(Cpu);

    impl Drop for SlowDrop {
        fn drop(&mut self) {
            work(&self.0, 'd', ms(2), 0);
        }
    }

    rig.block_on(async {
        let slow = SlowDrop(rig.cpu.clone());
        let job = spawn(stackful::run(move || {
            let _slow = slow;
            panic!("boom");
        }));
        sleep(us(200)).await;
        assert!(!std::thread::panicking());
        assert_eq!(job.await.unwrap_err().to_string(), "task panicked: boom");
    });
}

fn dropping_the_executor_unwinds_it(rig: &Rig) {
    let (rig, owned) = (rig.fresh(), Arc::new(()));
    rig.block_on(async {
        for _ in 0..40 {
            spawn(endless(&rig.cpu, owned.clone()));
        }
        sleep(ms(5)).await;
    });
    drop(rig);
    assert_eq!(Arc::strong_count(&owned), 1);
}

/// Each byte takes 10 ns.
struct Costly<T>(T, Cpu);

impl<R: Read> Read for Costly<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&read| self.1.burn('a', Duration::from_nanos(10 * read as u64)))
    }
}

impl<W: Write> Write for Costly<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .write(bytes)
            .inspect(|&done| self.1.burn('a', Duration::from_nanos(10 * done as u64)))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn document() -> Value {
    Value::from_iter((0..5_000).map(|id| json!({"id": id, "tags": [{"name": format!("n{id}")}]})))
}

/// Gives the output of `heavy`, and checks that a short job ran in the middle of it.
fn preempted<F>(heavy: impl FnOnce(Cpu) -> F) -> F::Output
where
    F: Future<Output: Send> + Send + 'static,
{
    let rig = Rig::new("las");
    let output = rig.block_on(async {
        let heavy = spawn(heavy(rig.cpu.clone()));
        sleep(us(300)).await;
        assert!(rig.cpu.spawn('b', STEP).await.unwrap() < us(400));
        heavy.await.unwrap()
    });
    assert_eq!(String::from_iter(rig.cpu.runs().iter().map(|run| run.0)), "aba");
    output
}

#[test]
fn serde_json_is_preempted_and_its_output_unchanged() {
    let text = document().to_string();
    let parsed: Value = preempted(|cpu| {
        stackful::run(move || {
            serde_json::from_reader(Checkpointed::new(Costly(text.as_bytes(), cpu))).unwrap()
        })
    });
    assert_eq!(parsed, document());
    let written = preempted(|cpu| {
        stackful::run(move || {
            let mut output = Checkpointed::new(Costly(Vec::new(), cpu));
            serde_json::to_writer(&mut output, &parsed).unwrap();
            output.into_inner().0
        })
    });
    assert_eq!(written, document().to_string().as_bytes());
}

#[test]
fn flate2_is_preempted_and_its_output_unchanged() {
    let text = document().to_string();
    let mut plain = GzEncoder::new(Vec::new(), Compression::default());
    plain.write_all(text.as_bytes()).unwrap();
    let input = text.clone();
    // The checkpoints are below the encoder's frames here, and above the decoder's next.
    let packed = preempted(|cpu| {
        stackful::run(move || {
            let input = Checkpointed::new(Costly(input.as_bytes(), cpu));
            let mut packed = Vec::new();
            flate2::read::GzEncoder::new(input, Compression::default())
                .read_to_end(&mut packed)
                .unwrap();
            packed
        })
    });
    assert_eq!(packed, plain.finish().unwrap());
    let unpacked = preempted(|cpu| {
        stackful::run(move || {
            io::read_to_string(Checkpointed::new(Costly(GzDecoder::new(&packed[..]), cpu))).unwrap()
        })
    });
    assert_eq!(unpacked, text);
}

#[test]
fn iterators_lines_and_streams_are_preempted() {
    let burn = |cpu: Cpu| move |_: &u32| cpu.burn('a', STEP);
    let sum = preempted(|cpu| {
        stackful::run(move || Checkpointed::new(1..=100).inspect(burn(cpu)).sum::<u32>())
    });
    assert_eq!(sum, 5_050);
    let count =
        preempted(|cpu| Checkpointed::new(stream::iter(1..=100)).inspect(burn(cpu)).count());
    assert_eq!(count, 100);
    let lines = preempted(|cpu| {
        stackful::run(move || {
            let text = "line\n".repeat(100);
            let lines = Checkpointed::new(text.as_bytes()).step(7).lines().map(Result::unwrap);
            lines.inspect(|_| cpu.burn('a', STEP)).collect::<Vec<_>>()
        })
    });
    assert_eq!(lines, ["line"; 100]);
}

#[test]
fn nothing_gives_way_inside_uninterrupted_or_outside_run() {
    let rig = Rig::new("rr");
    let (first, second) = (rig.cpu.clone(), rig.cpu.clone());
    rig.block_on(async {
        join_all([
            spawn(stackful::run(move || {
                stackful::uninterrupted(|| work(&first, 'a', us(300), 0));
                stackful::checkpoint();
                work(&first, 'a', us(50), 0);
            })),
            spawn(async move { work(&second, 'b', us(300), 0) }),
        ])
        .await
    });
    assert_eq!(rig.cpu.order(), "a300 b300 a50");
    assert_eq!(futures::executor::block_on(stackful::run(|| (stackful::checkpoint(), 7).1)), 7);
}

#[test]
fn catching_the_unwinding_does_not_defeat_an_abort() {
    let rig = Rig::new("fcfs");
    let cpu = rig.cpu.clone();
    let stubborn = stackful::run(move || {
        catch_unwind(AssertUnwindSafe(|| work(&cpu, 'a', Duration::MAX, 0))).unwrap_err();
        work(&cpu, 'b', Duration::MAX, 0);
    });
    assert!(rig.block_on(async { spawn(timeout(ms(1), stubborn)).await }).unwrap().is_err());
    assert_eq!(rig.cpu.used_by('b'), STEP);
}

#[test]
fn a_fiber_inside_a_fiber_and_large_frames_work() {
    let rig = Rig::new("rr");
    let nested = |name: char| {
        let (cpu, large) = (rig.cpu.clone(), [7_u8; 5_000]);
        spawn(stackful::run_with_stack(8 << 20, move || {
            let inner = cpu.clone();
            futures::executor::block_on(stackful::run(move || work(&inner, name, us(200), 0)));
            let frame = black_box([1_u8; 3 << 20]);
            futures::executor::block_on(checkpoint());
            work(&cpu, name, us(200), 0);
            large[0] + frame[0]
        }))
    };
    assert_eq!(rig.block_on(async { join_all(['a', 'b'].map(nested)).await }), [8, 8]);
    assert_eq!((rig.cpu.used_by('a'), rig.cpu.used_by('b')), (us(400), us(400)));
}

#[test]
fn a_panic_beside_it_in_the_same_task_unwinds_it() {
    let (rig, owned) = (Rig::new("rr"), Arc::new(()));
    let fiber = endless(&rig.cpu, owned.clone());
    let job = rig.executor.handle().spawn(async {
        futures::join!(fiber, async { panic!("boom") });
    });
    assert!(rig.block_on(job).unwrap_err().is_panic());
    assert_eq!(Arc::strong_count(&owned), 1);
}
