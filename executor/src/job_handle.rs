//! A handle through which any thread adds tasks to a job.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::panic::{Location, RefUnwindSafe, UnwindSafe, resume_unwind};
use std::sync::{Arc, Weak};
use std::task::{Poll, ready};

use parking_lot::Mutex;

use crate::account::{Account, Membership};
use crate::core::Core;
use crate::job_spec::{JobSpec, Site};
use crate::join::JoinHandle;
use crate::observe::ObservedJob;
use crate::raw_task::{self, Task, box_if_large};
use crate::shared::Shared;
use crate::{spawner, thread};

/// Adds tasks to a job from any thread. They run on all of the executor's cores at once.
///
/// The tasks share the job's age, class, deadline, order of arrival and place under the limits. So
/// 200 tasks get no more of a busy pool than one for each core would, and the job is one row in
/// metrics and recordings. The job ends with its last task. A handle does not keep it going.
///
/// For a library that spawns tasks of its own, see [`adopt`](Self::adopt).
///
/// ```
/// # quantime::Handle::current().block_on(quantime::spawn(async {
/// let job = quantime::JobHandle::current().expect("this is a job");
/// let [left, right] = [3, 4].map(|side| job.spawn(async move { side * side }));
/// assert_eq!(left.await.unwrap() + right.await.unwrap(), 25);
/// # })).unwrap();
/// ```
#[derive(Clone)]
#[doc(alias("parallel", "task_group"))]
pub struct JobHandle {
    shared: Arc<Shared>,
    link: Link,
}

#[derive(Clone)]
enum Link {
    Known(Arc<Account>),
    /// The poll that asked could get no core, so the account is opened later.
    Late(Arc<Mutex<Late>>),
    /// tokio schedules the job.
    Observed(Weak<ObservedJob>),
}

/// A call that needs the job's account. That is `None` if there is no such job any more.
type Call = Box<dyn FnOnce(Option<&Arc<Account>>) + Send>;

enum Late {
    Waiting(VecDeque<Call>),
    Opened(Option<Arc<Account>>),
}

impl Link {
    #[cold]
    fn late(site: Site) -> Self {
        let late = Arc::new(Mutex::new(Late::Waiting(VecDeque::new())));
        let link = Self::Late(Arc::clone(&late));
        thread::defer(move |core| {
            let account = core.and_then(|core| core.account(site));
            // It opens only once none waits, so that the calls keep their order.
            let next = || match &mut *late.lock() {
                Late::Waiting(calls) if !calls.is_empty() => calls.pop_front(),
                state => {
                    *state = Late::Opened(account.clone());
                    None
                }
            };
            std::iter::from_fn(next).for_each(|call| call(account.as_ref()));
        });
        link
    }
}

impl JobHandle {
    /// The calling job. It is `None` in a service, in a task of `tokio::spawn`, in a destructor that an
    /// abort runs, and off the executor.
    #[track_caller]
    pub fn current() -> Option<Self> {
        let site = Location::caller();
        if let Some(job) = ObservedJob::current() {
            let link = Link::Observed(Arc::downgrade(&job));
            return Some(Self { shared: Arc::clone(&job.shared), link });
        }
        let shared = thread::with_runner(|runner| Some(Arc::clone(runner?.shared())))?;
        let link = match thread::wait_for_core(|core| Some(core?.account(site))) {
            Some(account) => Link::Known(account?),
            None => Link::late(site),
        };
        Some(Self { shared, link })
    }

    /// Moves a library's task into the calling job, and gives a future for the library to spawn in its place.
    /// Call it in the library's spawn hook. Outside a job, the result just runs `task`.
    ///
    /// The result behaves as `task` would: it gives its output or its panic, and dropping it cancels it. If
    /// the job is cancelled, the result goes on polling `task` until the library drops it. So the library
    /// never finds one of its tasks gone, and cannot take a closed channel for the end of its input.
    ///
    /// ```
    /// # quantime::Executor::builder().build().unwrap().block_on(async {
    /// let task = quantime::spawn(async { quantime::JobHandle::adopt(async { 6 * 7 }).await });
    /// assert_eq!(task.await.unwrap(), 42);
    /// # });
    /// ```
    #[track_caller]
    #[doc(alias("hook", "keep_in_job"))]
    pub fn adopt<F>(task: F) -> impl Future<Output = F::Output> + Send + use<F>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        // The output is kept here too, since a job that is cancelled in its last poll discards it.
        let shared = Arc::new(Mutex::new((Box::pin(task), None)));
        let driver = || {
            let shared = Arc::clone(&shared);
            poll_fn(move |cx| {
                let (task, output) = &mut *shared.lock();
                if output.is_none() {
                    *output = Some(ready!(task.as_mut().poll(cx)));
                }
                Poll::Ready(())
            })
        };
        let (rest, mut in_job) = (driver(), None);
        if let Some(job) = Self::current() {
            in_job = Some(job.spawn(driver()).cancel_on_drop());
        }
        async move {
            if let Some(in_job) = in_job
                && let Err(error) = in_job.await
                && let Ok(payload) = error.try_into_panic()
            {
                resume_unwind(payload);
            }
            rest.await;
            shared.lock().1.take().expect("the task has ended")
        }
    }

    /// The calling job, unless the caller has entered another executor than that job's.
    #[track_caller]
    pub(crate) fn of_current_executor() -> Option<Self> {
        let is_current =
            |job: &Self| thread::entered().is_none_or(|it| Arc::ptr_eq(&it, &job.shared));
        Self::current().filter(is_current)
    }

    /// Lends `call` the executor and the job's account, as soon as that is known.
    pub(crate) fn with_account(
        &self,
        call: impl FnOnce(&Arc<Shared>, Option<&Arc<Account>>) + Send + 'static,
    ) {
        match &self.link {
            Link::Known(account) => call(&self.shared, Some(account)),
            Link::Observed(_) => call(&self.shared, None),
            Link::Late(late) => {
                let shared = Arc::clone(&self.shared);
                let account = match &mut *late.lock() {
                    Late::Opened(account) => account.clone(),
                    Late::Waiting(calls) => {
                        return calls.push_back(Box::new(move |account| call(&shared, account)));
                    }
                };
                call(&shared, account.as_ref());
            }
        }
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
            if let Link::Observed(job) = &self.link {
                return match job.upgrade() {
                    Some(job) => spawner::spawn_on_tokio(&job, Box::pin(future), false),
                    None => spawner::spawn(shared, &mut JobSpec::default(), site, future),
                };
            }
            let (task, handle) = spawner::new_task(future, shared, shared.kind(false));
            self.with_account(move |shared, account| add(shared, account, task, site));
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
        let (site, body) = (Location::caller(), Box::new(spawner::in_current_span(Box::new(body))));
        if let Link::Observed(job) = &self.link {
            return match job.upgrade() {
                Some(job) => spawner::spawn_on_tokio(&job, Box::pin(async { body() }), true),
                None => spawner::spawn_sync(&self.shared, JobSpec::default(), site, body),
            };
        }
        let (task, handle) = spawner::new_closure(body, &self.shared);
        self.with_account(move |shared, account| add(shared, account, task, site));
        handle
    }

    /// Cancels every task of the job, on every core, as [`JoinHandle::abort`] cancels one.
    ///
    /// That includes its first task, and those of [`spawn_child`](crate::spawn_child). It does nothing
    /// if the job has ended.
    #[doc(alias = "cancel")]
    pub fn abort(&self) {
        match &self.link {
            Link::Observed(job) => job.upgrade().iter().for_each(|job| job.abort()),
            _ => self.with_account(|shared, account| _ = account.map(|it| shared.abort(it))),
        }
    }
}

fn add(shared: &Arc<Shared>, account: Option<&Arc<Account>>, task: Task, site: Site) {
    // The mark is read once, so a task that races with an abort joins the job and is cancelled.
    let is_cut_off = account.is_some_and(|account| account.why_cut_off().is_some());
    if is_cut_off && account.is_some_and(is_calling_job) {
        // Otherwise a chain of tasks that spawn each other could outrun the abort.
        return raw_task::refuse(task);
    }
    match account.filter(|_| !is_cut_off).and_then(|account| Membership::new(account, false)) {
        Some(of) => spawner::send_member(shared, task, of, site),
        None => {
            let mut job = account.map_or_else(JobSpec::default, |account| account.job.same_class());
            spawner::send(shared, task, &mut job, site);
        }
    }
}

#[cold]
fn is_calling_job(account: &Arc<Account>) -> bool {
    let calling = |core: &Core| core.with_scheduler(|scheduler| scheduler.polled_account());
    thread::wait_for_core(|core| core.and_then(calling)).is_some_and(|it| Arc::ptr_eq(&it, account))
}

impl UnwindSafe for JobHandle {}
impl RefUnwindSafe for JobHandle {}

impl fmt::Debug for JobHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = match &self.link {
            Link::Known(account) => Some(account.job.class_name()),
            _ => None,
        };
        f.debug_struct("JobHandle").field("class", &class).finish_non_exhaustive()
    }
}
