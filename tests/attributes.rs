//! The arguments of `#[quantime::main]` and `#[quantime::test]`.

use std::hint::black_box;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use quantime::{Executor, Handle};

/// Blocks the calling core until a job has run, which only a second core can bring about.
fn assert_another_core_runs() {
    let (send, receive) = mpsc::channel();
    drop(quantime::spawn(async move { send.send(thread::current().id()) }));
    let other = receive.recv_timeout(Duration::from_secs(60)).expect("no other core ran the job");
    assert_ne!(other, thread::current().id());
}

#[quantime::test(cores = 2, policy = "fcfs")]
async fn a_test_gets_a_pool() {
    assert_another_core_runs();
}

#[test]
fn cores_is_an_expression_that_overrides_the_builder() {
    #[quantime::main(cores = cores, builder = Executor::builder().unpinned().cores(1))]
    async fn run(cores: usize) {
        assert_another_core_runs();
    }
    run(2);
}

#[quantime::test(cores = 0)]
#[should_panic(expected = "cannot build the executor: invalid number of cores")]
async fn no_cores_is_explained() {}

fn cpus() -> usize {
    thread::available_parallelism().unwrap().get()
}

#[test]
fn counts_of_cores_are_read_in_our_words_and_in_tokios() {
    macro_rules! cores {
        ($($name:ident = $value:expr),*) => {{
            #[quantime::main($($name = $value),*)]
            async fn run() -> usize {
                Handle::current().cores()
            }
            run()
        }};
    }
    assert_eq!([cores!(), cores!(flavor = "current_thread")], [1; 2]);
    assert_eq!([cores!(cores = "all"), cores!(flavor = "multi_thread")], [cpus(); 2]);
    assert_eq!(cores!(worker_threads = cpus() + 1), cpus() + 1);
    assert_eq!(cores!(worker_threads = 3, flavor = "multi_thread"), 3);
    assert_eq!(cores!(flavor = "multi_thread", cores = "5".parse().unwrap()), 5);
}

#[test]
fn a_latency_target_is_text_or_a_duration() {
    macro_rules! has_target {
        ($($argument:tt)*) => {{
            #[quantime::main($($argument)*)]
            async fn run() -> bool {
                Handle::current().predicted_wait("any").is_some()
            }
            run
        }};
    }
    assert!(!has_target!()());
    assert!(has_target!(latency_target = "200ms")());
    assert!(has_target!(latency_target = std::time::Duration::from_secs(1))());
    let payload = std::panic::catch_unwind(has_target!(latency_target = "200")).unwrap_err();
    assert!(payload.downcast_ref::<String>().unwrap().contains("200"));
}

#[cfg(all(target_os = "linux", not(quantime_portable)))]
mod pinning {
    use std::process::Command;

    use super::*;

    fn mask() -> Vec<usize> {
        core_affinity::get_core_ids().unwrap().iter().map(|core| core.id).collect()
    }

    /// The masks of the function, a job, and a thread that the job starts, under these arguments.
    macro_rules! masks {
        ($($argument:tt)*) => {{
            #[quantime::main($($argument)*)]
            async fn run() -> [Vec<usize>; 3] {
                let job = quantime::spawn(async { (mask(), thread::spawn(mask).join().unwrap()) });
                let (of_job, of_thread) = job.await.unwrap();
                [mask(), of_job, of_thread]
            }
            run()
        }};
    }

    #[test]
    fn by_default_everything_sees_the_whole_machine() {
        let whole = [mask(), mask(), mask()];
        assert_eq!(masks!(), whole);
        assert_eq!(masks!(cores = 2), whole);
        assert_eq!(masks!(cores = "all"), whole);
        assert_eq!(masks!(builder = Executor::builder().enable_metrics()), whole);
    }

    #[test]
    fn a_child_process_sees_the_whole_machine() {
        fn nproc() -> Vec<u8> {
            Command::new("nproc").output().unwrap().stdout
        }

        #[quantime::main]
        async fn from_a_job() -> Vec<u8> {
            quantime::spawn(async { nproc() }).await.unwrap()
        }
        assert_eq!(from_a_job(), nproc());
    }

    #[test]
    fn a_pin_holds_when_asked_for() {
        fn on_last() -> quantime::Builder {
            Executor::builder().pin_to(mask().pop().unwrap())
        }

        // A sandbox may refuse every pin.
        let under_pin = on_last().build().unwrap().block_on(async { mask() });
        assert_eq!(masks!(pinned)[0].len(), under_pin.len());
        assert_eq!(masks!(builder = Executor::builder().pinned())[0].len(), under_pin.len());
        assert_eq!(masks!(builder = on_last())[0], under_pin);
        assert_eq!(masks!(pinned, builder = on_last())[0], under_pin);
    }
}

#[test]
fn the_function_may_hold_a_large_part_of_the_stack() {
    #[quantime::main]
    async fn run() -> usize {
        let buffer = [1_u8; 700_000];
        quantime::yield_now().await;
        black_box(&buffer).len()
    }
    let thread = thread::Builder::new().stack_size(2 << 20).spawn(run).unwrap();
    assert_eq!(thread.join().unwrap(), 700_000);
}
