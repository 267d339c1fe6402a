//! `QUANTIME=observe`.

use std::future::pending;
use std::thread;

use axum::{Router, body::Body, http::Request, routing::get};
use quantime::tower::JobLayer;
use quantime::{Executor, Job, JobHandle, spawn, spawn_blocking, spawn_sync};
use serde_json::Value;
use tower::ServiceExt;

use crate::kit::{Flag, compute, ended, in_own_process, ms, runtime, until};

/// Runs `test` in a process that observes. Gives the lines of its recording.
fn observed(test: impl FnOnce()) -> Option<Vec<Value>> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("observed.jsonl");
    let errors = in_own_process(&[("QUANTIME", &format!("observe:{}", path.display()))], test)?;
    assert!(errors.contains("tokio schedules the jobs"), "{errors}");
    let text = std::fs::read_to_string(path).unwrap();
    Some(text.lines().map(|line| serde_json::from_str(line).unwrap()).collect())
}

fn compute_on_tokio(millis: u64) {
    assert!(thread::current().name().unwrap().starts_with("tokio"));
    compute(ms(millis));
}

#[test]
fn tokio_runs_each_route_and_the_recording_has_its_offloaded_work() {
    let recording = observed(|| {
        let report = async || {
            compute_on_tokio(10);
            spawn_sync(|| compute_on_tokio(20)).await.unwrap();
            spawn_blocking(|| compute_on_tokio(20)).await.unwrap();
            quantime::time::sleep(ms(1)).await;
            assert!(quantime::job_times().unwrap().cpu > ms(40));
        };
        runtime().block_on(async {
            let app = Router::new().route("/report", get(report)).layer(JobLayer::current());
            let request = Request::get("/report").body(Body::empty()).unwrap();
            assert_eq!(app.oneshot(request).await.unwrap().status(), 200);
            spawn_sync(|| compute_on_tokio(0)).await.unwrap();
        });
    });
    let Some(lines) = recording else { return };
    assert_eq!((&lines[0]["observed"], &lines[0]["policy"]), (&true.into(), &Value::Null));
    let [size, offloaded] = ["size_s", "offloaded_s"].map(|key| lines[1][key].as_f64().unwrap());
    assert!(offloaded > 0.03 && size > offloaded + 0.007, "{}", lines[1]);
    assert_eq!((lines.len(), &lines[1]["class"]), (3, &"/report".into()));
    assert!(lines[2]["class"].as_str().unwrap().starts_with(file!()));
}

#[test]
fn aborts_panics_metrics_and_a_shutdown_work_as_ever() {
    observed(|| {
        let executor = Executor::builder().preemptive().enable_metrics().build().unwrap();
        executor.block_on(async {
            assert!(spawn(async { panic!("in the job") }).await.unwrap_err().is_panic());
            let waiting = spawn(pending::<()>());
            waiting.abort();
            assert!(waiting.await.unwrap_err().is_cancelled());
            let parallel = spawn(async {
                let job = JobHandle::current().unwrap();
                assert_eq!(job.spawn_sync(|| 7).await.unwrap(), 7);
                (quantime::spawn_child(pending::<()>()), job)
            });
            let (child, job) = parallel.await.unwrap();
            job.abort();
            assert!(child.await.unwrap_err().is_cancelled());
            let (started, has_started) = Flag::pair();
            let partial = Job::new().spawn_sync(move || {
                started.set();
                while !quantime::task::is_cancelled() {}
            });
            until(|| has_started.is_set()).await;
            partial.abort();
            assert!(partial.await.unwrap_err().is_cancelled());
            let class = ended(&executor.handle(), "default", 4).await;
            assert_eq!((class.finished, class.cancelled, class.queue_length), (2, 2, 0));

            let (done, is_done) = Flag::pair();
            spawn(async move {
                tokio::time::sleep(ms(20)).await;
                done.set();
            });
            executor.handle().shutdown(ms(100_000)).await;
            assert!(is_done.is_set());
            Job::new().class("stuck").spawn(pending::<()>());
            let report = executor.handle().shutdown(ms(1)).await;
            assert_eq!(report.to_string(), "cancelled 1 of class \"stuck\"");
            assert_eq!(executor.handle().metrics().unwrap().helper_threads, 0);
        });
    });
}

#[test]
fn another_value_is_reported_and_a_file_that_cannot_be_made_stops_nothing() {
    let test = || assert_eq!(runtime().block_on(async { spawn_sync(|| 7).await }).unwrap(), 7);
    for (value, message) in [("observ", "expected `observe`"), ("observe:/", "cannot record to /")]
    {
        let Some(errors) = in_own_process(&[("QUANTIME", value)], test) else { return };
        assert!(errors.contains(message), "{errors}");
    }
}
