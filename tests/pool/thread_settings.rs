//! The names, stacks and hooks of the threads that an executor starts.

use std::future::pending;
use std::hint::black_box;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::thread;

use futures::executor::block_on;
use parking_lot::Mutex;
use quantime::{Builder, Handle};

use crate::kit::{cooperative_pool, in_time};

/// What happened, and on the thread of which name.
#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<(String, &'static str)>>>);

impl Log {
    fn writer(&self, event: &'static str) -> impl Fn() + Clone + Send + Sync + use<> {
        let log = self.clone();
        move || log.0.lock().push((name(), event))
    }

    fn with_hooks(&self, builder: Builder) -> Builder {
        builder.on_thread_start(self.writer("start")).on_thread_stop(self.writer("stop"))
    }

    fn of(&self, name: &str) -> Vec<&'static str> {
        self.0.lock().iter().filter(|entry| entry.0 == name).map(|entry| entry.1).collect()
    }
}

fn name() -> String {
    thread::current().name().unwrap().to_owned()
}

/// Runs `work` once on each core, and sorts the results.
fn on_each_core<T: Ord + Send + 'static>(
    handle: &Handle,
    work: impl Fn() -> T + Clone + Send + 'static,
) -> Vec<T> {
    let together = Arc::new(Barrier::new(handle.cores()));
    let spawn = |_| {
        let together = Arc::clone(&together);
        let work = work.clone();
        handle.spawn(async move {
            together.wait();
            work()
        })
    };
    let jobs = futures::future::try_join_all((0..handle.cores()).map(spawn));
    let mut results = block_on(jobs).unwrap();
    results.sort();
    results
}

/// Needs more than the default stack of 2 MiB.
fn use_a_deep_stack() -> usize {
    black_box(&[black_box(1_u8); 4 << 20]).len()
}

#[test]
fn threads_have_the_default_names_or_the_one_given() {
    in_time("names", || {
        let names = |builder: Builder| on_each_core(&builder.start().unwrap().handle(), name);
        assert_eq!(names(cooperative_pool("fcfs", 2)), ["quantime", "quantime-1"]);
        assert_eq!(names(cooperative_pool("fcfs", 2).thread_name("cpu")), ["cpu", "cpu"]);
    });
}

#[test]
fn hooks_run_once_on_each_thread_around_its_work() {
    struct OnDrop<F: Fn()>(F);

    impl<F: Fn()> Drop for OnDrop<F> {
        fn drop(&mut self) {
            self.0();
        }
    }

    in_time("hooks", || {
        let log = Log::default();
        let next = AtomicUsize::new(0);
        let numbered = move || format!("cpu-{}", next.fetch_add(1, SeqCst));
        let background = log
            .with_hooks(cooperative_pool("fcfs", 3).without_tokio())
            .thread_name_fn(numbered)
            .start()
            .unwrap();
        let (work, dropped) = (log.writer("work"), log.writer("drop"));
        on_each_core(&background.handle(), move || {
            work();
            let guard = OnDrop(dropped.clone());
            quantime::spawn_local(async move {
                let _guard = guard;
                pending::<()>().await;
            });
        });
        drop(background);
        for name in ["cpu-0", "cpu-1", "cpu-2"] {
            assert_eq!(log.of(name), ["start", "work", "drop", "stop"], "{name}");
        }
    });
}

#[test]
fn hooks_leave_out_the_thread_that_calls_block_on() {
    let log = Log::default();
    log.with_hooks(cooperative_pool("fcfs", 2).without_tokio()).build().unwrap().block_on(async {});
    assert_eq!(log.of("quantime-1"), ["start", "stop"]);
    assert_eq!(log.0.lock().len(), 2);
}

#[test]
fn each_thread_gets_the_stack_size() {
    in_time("stacks", || {
        let background = cooperative_pool("fcfs", 2).thread_stack_size(32 << 20).start().unwrap();
        assert_eq!(on_each_core(&background.handle(), use_a_deep_stack), [4 << 20; 2]);
    });
}

#[cfg(feature = "tokio")]
#[test]
fn tokios_workers_and_blocking_threads_get_every_setting() {
    let log = Log::default();
    let builder =
        log.with_hooks(cooperative_pool("fcfs", 1)).thread_name("io").thread_stack_size(32 << 20);
    let used = builder
        .build()
        .unwrap()
        .block_on(async { quantime::spawn_blocking(use_a_deep_stack).await });
    assert_eq!(used.unwrap(), 4 << 20);
    assert_eq!(log.of("io"), ["start", "start", "stop", "stop"]);
}

#[test]
fn a_panic_of_the_start_hook_reaches_the_caller() {
    in_time("start hook", || {
        let broken = || cooperative_pool("fcfs", 2).on_thread_start(|| panic!("no start"));
        let executor = broken().build().unwrap();
        let of_worker = catch_unwind(AssertUnwindSafe(|| executor.block_on(pending::<()>())));
        assert_eq!(of_worker.unwrap_err().downcast_ref(), Some(&"no start"));
        assert_eq!(executor.block_on(async { quantime::spawn(async { 7 }).await }).unwrap(), 7);
        assert_eq!(
            catch_unwind(|| broken().start()).unwrap_err().downcast_ref(),
            Some(&"no start")
        );
    });
}

#[test]
fn a_panic_of_the_stop_hook_does_not_hold_up_the_drop() {
    in_time("stop hook", || {
        let background =
            cooperative_pool("fcfs", 2).on_thread_stop(|| panic!("no stop")).start().unwrap();
        let job = background.handle().spawn(pending::<()>());
        drop(background);
        assert!(block_on(job).unwrap_err().is_cancelled());
    });
}
