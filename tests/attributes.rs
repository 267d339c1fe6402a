//! The argument `cores` of `#[quantime::main]` and `#[quantime::test]`.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use quantime::Executor;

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
