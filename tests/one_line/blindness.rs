//! CPU time that the process uses outside jobs.

#![cfg(all(target_os = "linux", not(quantime_portable)))]

use std::time::Instant;

use quantime::{Breakdown, Executor, FlightRecorder, Recorder, job_breakdown, spawn};

use crate::kit::{compute, in_own_process, ms};

/// Serves requests that give their work to `offload`, for some seconds. Gives the last one's breakdown, and the
/// recording.
fn serve<F: Future + Send + 'static>(offload: fn() -> F) -> (Breakdown, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let recorder = Recorder::new(file.reopen().unwrap()).unwrap();
    let executor = Executor::builder().recorder(recorder).build().unwrap();
    FlightRecorder::start(&executor.handle());
    let (start, request) = (Instant::now(), move || async move {
        offload().await;
        job_breakdown().unwrap()
    });
    let last = executor.block_on(async {
        while start.elapsed() < ms(3_500) {
            spawn(request()).await.unwrap();
            quantime::time::sleep(ms(1)).await;
        }
        spawn(request()).await.unwrap()
    });
    drop(executor);
    (last, std::fs::read_to_string(file.path()).unwrap())
}

#[test]
fn work_on_other_threads_is_reported_once_and_is_not_taken_for_io() {
    let test = || {
        let (last, recording) = serve(|| tokio::task::spawn_blocking(|| compute(ms(20))));
        assert!(!last.unseen.is_zero() && !last.to_string().contains("I/O"), "{last}");
        assert!(recording.contains("unseen_s"));
    };
    let Some(errors) = in_own_process(&[], test) else { return };
    assert_eq!(errors.matches("outside jobs").count(), 1, "{errors}");
    assert!(errors.contains("are [\"tokio-") && errors.contains("spawn_sync"), "{errors}");
}

#[test]
fn work_in_jobs_and_real_waits_are_not() {
    let test = || {
        let (last, recording) = serve(|| async {
            quantime::spawn_sync(|| compute(ms(10))).await.unwrap();
            quantime::spawn_blocking(|| compute(ms(10))).await.unwrap();
            tokio::time::sleep(ms(10)).await;
        });
        assert!(last.unseen.is_zero() && last.io >= ms(5), "{last}");
        assert!(!recording.contains("unseen_s"));
    };
    let Some(errors) = in_own_process(&[], test) else { return };
    assert!(!errors.contains("outside jobs"), "{errors}");
}
