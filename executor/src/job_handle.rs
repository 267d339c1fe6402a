//! A handle through which any thread adds tasks to a job.

use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::account::{Account, Membership};
use crate::core::Core;
use crate::job_spec::{JobSpec, Site};
use crate::join::JoinHandle;
use crate::message::NewTask;
use crate::raw_task::{self, Task, box_if_large};
use crate::shared::Shared;
use crate::{spawner, thread};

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
pub struct JobHandle {
    shared: Arc<Shared>,
    /// It is `None` if the poll that asked could get no core. Its job then counts as ended.
    account: Option<Arc<Account>>,
}

impl JobHandle {
    /// The calling job. It is `None` in a service, in a task of `tokio::spawn`, in a destructor that an
    /// abort runs, and off the executor.
    #[track_caller]
    pub fn current() -> Option<Self> {
        let site = Location::caller();
        let shared = thread::with_runner(|runner| Some(Arc::clone(runner?.shared())))?;
        let account = thread::wait_for_core(|core| {
            core.map_or(Some(None), |core| core.account(site).map(Some))
        })?;
        Some(Self { shared, account })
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
        let (site, shared) = (Location::caller(), &self.shared);
        box_if_large!(future: F, Box::pin, {
            let (task, handle) = spawner::new_task(future, shared, shared.kind(false));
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
        let (task, handle) = spawner::new_closure(Box::new(body), &self.shared);
        self.add(task, site);
        handle
    }

    /// Cancels every task of the job, on every core, as [`JoinHandle::abort`] cancels one.
    ///
    /// That includes its first task, and those of [`spawn_child`](crate::spawn_child). It does nothing
    /// if the job has ended.
    #[doc(alias = "cancel")]
    pub fn abort(&self) {
        self.account.iter().for_each(|account| self.shared.abort(account));
    }

    fn add(&self, task: Task, site: Site) {
        let (shared, account) = (&self.shared, self.account.as_ref());
        // The mark is read once, so a task that races with an abort joins the job and is cancelled.
        let is_cut_off = account.is_some_and(|account| account.why_cut_off().is_some());
        if is_cut_off && self.is_calling_job() {
            // Otherwise a chain of tasks that spawn each other could outrun the abort.
            return raw_task::refuse(task);
        }
        let Some(of) =
            account.filter(|_| !is_cut_off).and_then(|account| Membership::new(account, false))
        else {
            let mut job = account.map_or_else(JobSpec::default, |account| account.job.same_class());
            return spawner::send(shared, task, &mut job, site);
        };
        let at = shared.clock.read();
        thread::with_core(|core| match core.filter(|core| core.belongs_to(shared)) {
            Some(core) => core.spawn_member(task, of, site, at),
            None => shared.spawn_member(NewTask::of_member(task, of, site, at)),
        });
    }

    #[cold]
    fn is_calling_job(&self) -> bool {
        let account = |core: &Core| core.with_scheduler(|scheduler| scheduler.polled_account());
        let calling = thread::wait_for_core(|core| core.and_then(account));
        calling.zip(self.account.as_ref()).is_some_and(|(calling, own)| Arc::ptr_eq(&calling, own))
    }
}

impl UnwindSafe for JobHandle {}
impl RefUnwindSafe for JobHandle {}

impl fmt::Debug for JobHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = self.account.as_ref().map(|account| account.job.class_name());
        f.debug_struct("JobHandle").field("class", &class).finish_non_exhaustive()
    }
}
