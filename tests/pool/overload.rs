//! A latency target on several cores.

use std::time::Duration;

use futures::future::join_all;
use quantime::time::sleep;
use quantime::{SubmitError, checkpoint, job_times};

use crate::kit::{pool, under_each_policy};

async fn work() {
    while job_times().unwrap().cpu < Duration::from_millis(1) {
        checkpoint().await;
    }
}

/// Jobs are stolen, moved, dropped and aborted, and the shared backlog must follow all of it.
#[test]
fn a_flood_is_refused_and_leaves_no_backlog_behind() {
    under_each_policy(|policy| {
        let executor = pool(policy, 2).latency_target(Duration::from_millis(20)).build().unwrap();
        let handle = executor.handle();
        executor.block_on(async {
            handle.spawn(work()).await.unwrap();
            let (mut jobs, mut refused) = (Vec::new(), 0);
            while refused < 100 || jobs.len() < 30 {
                match handle.try_submit(work()) {
                    Ok(job) => jobs.push(job),
                    Err(error) => {
                        assert_eq!(error, SubmitError::Overloaded);
                        refused += 1;
                        sleep(Duration::from_micros(200)).await;
                    }
                }
                if let Some(job) = jobs.last().filter(|_| jobs.len() % 5 == 0) {
                    job.abort();
                }
            }
            join_all(jobs).await;
            while handle.predicted_wait("default") != Some(Duration::ZERO) {
                sleep(Duration::from_millis(1)).await;
            }
        });
    });
}
