//! Libraries that spawn tasks of their own.

use quantime::{JobHandle, spawn};
use tokio::sync::{mpsc, oneshot};

#[tokio::test]
async fn an_adopted_task_is_in_the_job_and_gives_its_output_or_its_panic() {
    let library = async || {
        let is_in_job = tokio::spawn(JobHandle::adopt(async { JobHandle::current().is_some() }));
        let panicked = tokio::spawn(JobHandle::adopt(async { panic!("in the task") }));
        (is_in_job.await.unwrap(), panicked.await.unwrap_err().is_panic())
    };
    assert_eq!(spawn(library()).await.unwrap(), (true, true));
    assert_eq!(library().await, (false, true));
}

#[tokio::test]
async fn an_adopted_task_outlives_an_abort_of_its_job_until_the_library_drops_it() {
    let ((rows, mut reader), (go, goes_on)) = (mpsc::unbounded_channel(), oneshot::channel());
    let producer = async move {
        rows.send(1).unwrap();
        goes_on.await.unwrap();
        rows.send(2).unwrap();
        std::future::pending::<()>().await;
    };
    let start = async { (JobHandle::current().unwrap(), tokio::spawn(JobHandle::adopt(producer))) };
    let (job, task) = spawn(start).await.unwrap();
    assert_eq!(reader.recv().await, Some(1));
    job.abort();
    go.send(()).unwrap();
    assert_eq!(reader.recv().await, Some(2));
    task.abort();
    assert_eq!(reader.recv().await, None);
}
