//! A handle through which any thread adds tasks to a job.

use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::carried::{self, Carried};
use crate::job_spec::Site;
use crate::join::JoinHandle;
use crate::parallel::JobRef;
use crate::raw_task::{self, box_if_large};
use crate::shared::Task;
use crate::{spawner, worker};

/// Adds tasks to a job from any thread. They run on all of the executor's cores at once.
///
/// The tasks share the job's age, class, deadline, order of arrival and place under the limits. So
/// 200 tasks get no more of a busy pool than one for each core would, and the job is one row in
/// metrics and recordings. The job ends with its last task. A handle does not keep it going.
///
/// Give a handle to a library that spawns tasks of its own, so that they stay under the policy.
///
/// ```
/// use quantime::{Executor, JobHandle};
///
/// let sum = Executor::builder().all_cores().build()?.block_on(async {
///     quantime::spawn(async {
///         let job = JobHandle::current().expect("this is a job");
///         let chunks = (0..8_u64).map(|chunk| job.spawn(async move { chunk * chunk }));
///         let mut sum = 0;
///         for chunk in Vec::from_iter(chunks) {
///             sum += chunk.await.unwrap();
///         }
///         sum
///     })
///     .await
/// })?;
/// assert_eq!(sum, 140);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[doc(alias("parallel", "task_group"))]
pub struct JobHandle(Arc<JobRef>);

impl JobHandle {
    /// The calling job. It is `None` in a service, in a task of `tokio::spawn`, in a destructor that an
    /// abort runs, and off the executor.
    #[track_caller]
    pub fn current() -> Option<Self> {
        let site = Location::caller();
        let job = worker::with_current(|worker| match worker {
            Some(worker) => {
                Some(JobRef::new(Arc::clone(worker.shared()), Some(worker.account(site)?)))
            }
            None => carried::with_current(|poll| poll.job(site)),
        });
        job.map(Self)
    }

    /// Adds a task to the job. It may run on any core, beside the job's other tasks.
    ///
    /// If the job has ended, the task starts a new job of the same class. So it does after an
    /// [`abort`](Self::abort), unless the caller is one of the aborted tasks: then it is cancelled too.
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let (site, shared) = (Location::caller(), &self.0.shared);
        box_if_large!(future: F, Box::pin, {
            let (task, handle) = if shared.is_preemptive {
                spawner::new_task(Carried::future(future, site).of_parallel_job(), shared)
            } else {
                spawner::new_task(future, shared)
            };
            self.add(task, site);
            handle
        })
    }

    /// As [`spawn`](Self::spawn), for a closure that runs as under [`spawn_sync`](crate::spawn_sync).
    ///
    /// At most two long closures for each core are in progress at once, not counting those that block.
    #[track_caller]
    pub fn spawn_sync<F, T>(&self, body: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let site = Location::caller();
        let closure = Carried::closure(Box::new(body), site).of_parallel_job();
        let (task, handle) = spawner::new_task(closure, &self.0.shared);
        self.add(task, site);
        handle
    }

    /// Cancels every task of the job, on every core, as [`JoinHandle::abort`] cancels one.
    ///
    /// That includes its first task, and those of [`spawn_child`](crate::spawn_child). It does nothing
    /// if the job has ended.
    #[doc(alias = "cancel")]
    pub fn abort(&self) {
        self.0.abort();
    }

    fn add(&self, task: Task, site: Site) {
        // The mark is read once, so a task that races with an abort joins the job and is cancelled.
        if !self.0.is_cut_off() {
            self.0.join(task, site);
        } else if self.is_calling_job() {
            // Otherwise a chain of tasks that spawn each other could outrun the abort.
            raw_task::refuse(task);
        } else {
            self.0.start_anew(task, site);
        }
    }

    #[cold]
    fn is_calling_job(&self) -> bool {
        worker::with_current(|worker| match worker {
            Some(worker) => {
                let polled = worker.with_scheduler(|scheduler| scheduler.polled_account());
                polled.zip(self.0.account()).is_some_and(|(polled, own)| Arc::ptr_eq(&polled, own))
            }
            None => carried::with_current(|poll| poll.is_of(&self.0)).unwrap_or(false),
        })
    }
}

impl UnwindSafe for JobHandle {}
impl RefUnwindSafe for JobHandle {}

impl fmt::Debug for JobHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = self.0.account().map(|account| account.job.class_name());
        f.debug_struct("JobHandle").field("class", &class).finish_non_exhaustive()
    }
}
