//! A graceful shutdown.
//!
//! 1. The caller closes admission, which waits until every accepted job has been sent to a core.
//! 2. A service goes through the first core's inbox, so it comes after the jobs that were sent
//!    there. As a service, it cannot be kept from running by any job.
//! 3. The service waits until the executor has no job, or the time is up.
//! 4. It has each core cancel its jobs. A job may be on its way to a core that has already done
//!    so, so this is repeated. A service may start new jobs for ever, so the rounds are few.
//! 5. The report is read from the cancel log. If the executor is dropped meanwhile, the service is
//!    cancelled, and the cores log the jobs that end with them.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::core::Core;
use crate::join::JoinHandle;
use crate::observe::ObservedJob;
use crate::shared::Shared;
use crate::{spawner, thread, time};

/// Looking at intervals keeps any cost of a shutdown off the path of a finishing job.
const LOOK_EVERY: Duration = Duration::from_micros(500);
const MOST_ROUNDS: usize = 8;
/// A stopped poll gets this long to reach a checkpoint, or to see that it is cancelled.
const GRACE: Duration = Duration::from_millis(10);

/// Takes steps 1 to 4. `done` is dropped when they are over, or the executor is.
#[track_caller]
pub(crate) fn begin(
    shared: &Arc<Shared>,
    within: Duration,
    done: impl Send + 'static,
) -> JoinHandle<()> {
    shared.admission.close();
    let executor = Arc::clone(shared);
    spawner::spawn_service_on(shared, 0, Location::caller(), async move {
        drain(&executor, within).await;
        drop(done);
    })
}

fn on_core<R>(body: impl FnOnce(&Core) -> R) -> R {
    thread::with_core(|core| body(core.expect("a service holds its core")))
}

async fn drain(shared: &Arc<Shared>, within: Duration) {
    let jobs = || match &shared.pool {
        Some(pool) => pool.jobs(),
        None => on_core(|core| core.with_scheduler(|scheduler| scheduler.jobs())),
    };
    let any_job = || jobs() > shared.endless_jobs.load(Relaxed);
    let start = time::now();
    while any_job() || !ObservedJob::all_of(shared).is_empty() {
        let left = within.saturating_sub(time::now() - start);
        if left.is_zero() {
            break;
        }
        time::sleep(left.min(LOOK_EVERY)).await;
    }
    ObservedJob::all_of(shared).iter().for_each(|job| job.cut_off());
    let give_up_at = time::now() + GRACE;
    for _ in 0..MOST_ROUNDS {
        if !any_job() {
            return;
        }
        let cancel_on = |core: usize| {
            spawner::spawn_service_on(shared, core, Location::caller(), cancel_jobs(give_up_at))
        };
        for other in Vec::from_iter((1..shared.inboxes.len()).map(cancel_on)) {
            // A core that has ended has logged its own jobs.
            let _ = other.await;
        }
        // This core goes last, so that its services start no job before the next look.
        cancel_jobs(give_up_at).await;
    }
}

/// Cancels the jobs of the current core, and waits for them. From `give_up_at` on, that is not
/// for those in the middle of a poll.
async fn cancel_jobs(give_up_at: Instant) {
    let mut last = None;
    let mut any_is_left = || {
        on_core(|core| {
            core.cancel_jobs(time::now() >= give_up_at);
            core.with_scheduler(|scheduler| {
                scheduler.any_job_up_to(*last.get_or_insert(scheduler.last_order()))
            })
        })
    };
    while any_is_left() {
        time::sleep(LOOK_EVERY).await;
    }
}
