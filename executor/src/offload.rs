//! Closures on tokio's blocking threads, which belong to the job that has started them.

use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use quantime_policies::Nanos;

use crate::account::Membership;
use crate::blocking::{new_closure, no_executor};
use crate::job_handle::JobHandle;
use crate::job_spec::Site;
use crate::join::JoinHandle;
use crate::observe::ObservedJob;
use crate::shared::Shared;
use crate::{metrics, spawner, sys};

/// Runs a closure that mostly waits on tokio's blocking threads, outside the policy. For one that computes,
/// use [`spawn_sync`](crate::spawn_sync).
///
/// In a job, the closure belongs to that job: it keeps the job's place under the limits, runs in its `tracing`
/// span, and is charged to it as it returns. It can use [`spawn`](crate::spawn) and
/// [`Handle::current`](crate::Handle::current). As in tokio, `abort` has no effect once it has started. It
/// needs the feature `tokio`.
///
/// # Panics
///
/// Outside a tokio runtime.
#[track_caller]
pub fn spawn_blocking<F, T>(body: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    static OWNER: LazyLock<Arc<Shared>> = LazyLock::new(no_executor);
    let body = spawner::in_current_span(Box::new(body));
    if let Some(job) = ObservedJob::current() {
        return spawner::spawn_on_tokio(&job, Box::pin(async { body() }), true);
    }
    let mut place = Place::in_calling_job();
    let call = move || {
        place.iter_mut().for_each(|place| place.began = Some(cpu_time()));
        let _place = place;
        body()
    };
    let (closure, handle) = new_closure(call, &OWNER);
    tokio::task::spawn_blocking(|| closure.run());
    handle
}

fn cpu_time() -> Nanos {
    sys::thread_cpu_time().unwrap_or_default().into()
}

/// Keeps a job from ending. Dropping it charges that job with the thread's CPU time since it `began`.
struct Place {
    job: JobHandle,
    of: Arc<Mutex<Option<Membership>>>,
    site: Site,
    began: Option<Nanos>,
}

impl Place {
    #[track_caller]
    fn in_calling_job() -> Option<Self> {
        let (job, of) = (JobHandle::current()?, Arc::new(Mutex::new(None)));
        let slot = Arc::clone(&of);
        job.with_account(move |_, it| *slot.lock() = it.and_then(|it| Membership::new(it, false)));
        Some(Self { job, of, site: Location::caller(), began: None })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let (of, site) = (Arc::clone(&self.of), self.site);
        let cpu = self.began.map_or(Nanos::ZERO, |began| cpu_time() - began);
        self.job.with_account(move |shared, _| {
            let Some(of) = of.lock().take() else { return };
            of.account.add_age(cpu);
            metrics::count_as_seen(cpu);
            if let Some(registry) = shared.registries.first() {
                registry.class(of.account.job.class_name()).offloaded.fetch_add(cpu.get(), Relaxed);
            }
            // Only a core can end a job, so an empty task takes the closure's place.
            let (task, _detached) = spawner::new_task(async {}, shared, shared.kind(false));
            spawner::send_member(shared, task, of, site);
        });
    }
}
