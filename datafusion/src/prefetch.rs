//! Computing each input of a merge in a task of its own, so that a sorted query uses every core.
//!
//! `SortPreservingMergeExec` does that itself only on tokio's multi-thread runtime. Each core of a
//! pool has a current-thread runtime, so the merge would compute all of its inputs on one core.

use datafusion::physical_plan::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use futures::StreamExt;
use quantime::{Handle, JobHandle};
use tokio::runtime::RuntimeFlavor;

/// Moves `input` to a task that keeps one batch ready, if that gains a core. Otherwise returns `input`.
pub(crate) fn prefetch(mut input: SendableRecordBatchStream) -> SendableRecordBatchStream {
    if !is_in_pooled_job() || !is_on_current_thread_runtime() {
        return input;
    }
    let mut builder = RecordBatchReceiverStream::builder(input.schema(), 1);
    let sender = builder.tx();
    builder.spawn(async move {
        // Waiting for room first keeps a second batch out of memory.
        while let Ok(room) = sender.reserve().await
            && let Some(batch) = input.next().await
        {
            room.send(batch);
        }
        Ok(())
    });
    builder.build()
}

fn is_in_pooled_job() -> bool {
    Handle::try_current().is_some_and(|executor| executor.cores() > 1)
        && JobHandle::current().is_some()
}

fn is_on_current_thread_runtime() -> bool {
    tokio::runtime::Handle::try_current()
        .is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::CurrentThread)
}
