//! A closure belongs to the job that has started it.

use std::sync::mpsc;

use quantime::{Executor, JoinHandle, SubmitError, spawn_blocking, spawn_sync};
use tracing::Instrument;

use crate::kit::{Flag, ended, until};

type Spawn = fn(Box<dyn FnOnce() + Send>) -> JoinHandle<()>;
const WAYS: [Spawn; 2] = [spawn_sync, spawn_blocking];

#[cfg(all(target_os = "linux", not(quantime_portable)))]
#[test]
fn its_cpu_time_is_the_job_s() {
    use crate::kit::{compute, ms};

    for (spawn, cores) in WAYS.into_iter().flat_map(|way| [(way, 1), (way, 2)]) {
        let executor = Executor::builder().cores(cores).enable_metrics().build().unwrap();
        executor.block_on(async {
            let request = async move { spawn(Box::new(|| compute(ms(30)))).await.unwrap() };
            quantime::Job::new().class("request").spawn(request).await.unwrap();
            let class = ended(&executor.handle(), "request", 1).await;
            assert!(class.cpu > ms(20) && class.size.sum() > ms(20), "{class:?}");
            assert_eq!(
                (class.finished, executor.handle().metrics().unwrap().classes.len()),
                (1, 1)
            );
        });
    }
}

#[test]
fn it_keeps_the_job_s_place_after_the_caller_has_left() {
    for (spawn, cores) in WAYS.into_iter().flat_map(|way| [(way, 1), (way, 2)]) {
        let builder = Executor::builder().cores(cores).max_per_class(1);
        let executor = builder.enable_metrics().build().unwrap();
        executor.block_on(async {
            let (handle, (started, has_started)) = (executor.handle(), Flag::pair());
            let (release, released) = mpsc::channel::<()>();
            let work = move || {
                started.set();
                released.recv().unwrap_err();
            };
            let request = handle.try_submit(async move { spawn(Box::new(work)).await }).unwrap();
            until(|| has_started.is_set()).await;
            request.abort();
            assert!(request.await.unwrap_err().is_cancelled());
            assert_eq!(handle.try_submit(async {}).unwrap_err(), SubmitError::Full);
            drop(release);
            assert_eq!(ended(&handle, "default", 1).await.cancelled, 1);
            until(|| handle.try_submit(async {}).is_ok()).await;
        });
    }
}

#[test]
fn it_runs_in_the_job_s_span() {
    tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
    for spawn in WAYS {
        let span = tracing::info_span!("request");
        let (id, (sender, seen)) = (span.id(), mpsc::channel());
        let work = move || sender.send(tracing::Span::current().id()).unwrap();
        let request = async move { spawn(Box::new(work)).await.unwrap() }.instrument(span);
        Executor::builder()
            .build()
            .unwrap()
            .block_on(async { quantime::spawn(request).await })
            .unwrap();
        assert_eq!(seen.recv().unwrap(), id);
    }
}
