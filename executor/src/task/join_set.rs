//! A set of jobs, awaited in the order in which they end.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;
use slab::Slab;

use super::{JoinError, JoinHandle};
use crate::{Handle, Job};

/// Jobs whose results come in the order in which they end. Dropping the set aborts them.
///
/// ```
/// # quantime::Executor::builder().build().unwrap().block_on(async {
/// let mut set = quantime::JoinSet::new();
/// for number in 1..=3 {
///     set.spawn(async move { number * number });
/// }
/// assert_eq!(set.join_all().await.iter().sum::<i32>(), 14);
/// # });
/// ```
pub struct JoinSet<T> {
    members: Slab<Member<T>>,
    ended: Arc<Mutex<Ended>>,
}

/// The output is kept apart from the task, so that an `AbortHandle` is `Send` whatever it is.
struct Member<T> {
    task: AbortHandle,
    output: Output<T>,
    early: Option<Result<(), JoinError>>,
    waker: Waker,
}

type Output<T> = Arc<Mutex<Option<T>>>;

#[derive(Default)]
struct Ended {
    /// Members that may have ended.
    keys: VecDeque<usize>,
    joiner: Option<Waker>,
}

struct Signal {
    key: usize,
    ended: Arc<Mutex<Ended>>,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let mut ended = self.ended.lock();
        ended.keys.push_back(self.key);
        let joiner = ended.joiner.take();
        drop(ended);
        joiner.into_iter().for_each(Waker::wake);
    }
}

/// Aborts one job of a [`JoinSet`], from any thread. Dropping it does nothing.
#[derive(Clone, Debug)]
pub struct AbortHandle(Arc<Mutex<JoinHandle<()>>>);

impl AbortHandle {
    /// As [`JoinHandle::abort`].
    pub fn abort(&self) {
        self.0.lock().abort();
    }

    /// As [`JoinHandle::is_finished`].
    pub fn is_finished(&self) -> bool {
        self.0.lock().is_finished()
    }
}

async fn store<F: Future>(future: F, output: Output<F::Output>) {
    let value = future.await;
    *output.lock() = Some(value);
}

impl<T> JoinSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { members: Slab::new(), ended: Arc::default() }
    }

    /// How many jobs have not been joined.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Whether all have been.
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// Aborts every job. They stay in the set until they are joined.
    pub fn abort_all(&mut self) {
        self.members.iter().for_each(|(_, member)| member.task.abort());
    }

    /// Empties the set, and lets its jobs run on.
    pub fn detach_all(&mut self) {
        self.members.clear();
        self.ended = Arc::default();
    }

    /// The result of the next job to end, or `None` if the set is empty. It is cancel safe.
    pub async fn join_next(&mut self) -> Option<Result<T, JoinError>> {
        poll_fn(|cx| self.poll_join_next(cx)).await
    }

    /// The result of a job that has ended already, if there is one.
    pub fn try_join_next(&mut self) -> Option<Result<T, JoinError>> {
        loop {
            let key = self.ended.lock().keys.pop_front()?;
            let Some(Member { task, early, waker, .. }) = self.members.get_mut(key) else {
                continue;
            };
            let poll = || Pin::new(&mut *task.0.lock()).poll(&mut Context::from_waker(waker));
            if let Poll::Ready(result) = early.take().map_or_else(poll, Poll::Ready) {
                let output = self.members.remove(key).output.lock().take();
                return Some(
                    result.map(|()| output.expect("a task that returns stores its output")),
                );
            }
        }
    }

    /// [`join_next`](Self::join_next) as a poll.
    pub fn poll_join_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, JoinError>>> {
        if self.is_empty() {
            return Poll::Ready(None);
        }
        let _replaced = self.ended.lock().joiner.replace(cx.waker().clone());
        self.try_join_next().map_or(Poll::Pending, |result| Poll::Ready(Some(result)))
    }

    /// Every output, in the order in which the jobs end.
    ///
    /// # Panics
    ///
    /// If a job panics or is cancelled. The others are then aborted.
    pub async fn join_all(mut self) -> Vec<T> {
        let mut outputs = Vec::with_capacity(self.len());
        while let Some(result) = self.join_next().await {
            match result.map_err(JoinError::try_into_panic) {
                Ok(output) => outputs.push(output),
                Err(Ok(payload)) => resume_unwind(payload),
                Err(Err(error)) => panic!("{error}"),
            }
        }
        outputs
    }

    /// Aborts every job, and waits until all have ended.
    pub async fn shutdown(&mut self) {
        self.abort_all();
        while self.join_next().await.is_some() {}
    }

    fn insert(&mut self, mut task: JoinHandle<()>, output: Output<T>) -> AbortHandle {
        let place = self.members.vacant_entry();
        let waker = Waker::from(Arc::new(Signal { key: place.key(), ended: self.ended.clone() }));
        // The first poll leaves the waker. On another thread the task may have ended already.
        let early = match Pin::new(&mut task).poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => Some(result).inspect(|_| waker.wake_by_ref()),
            Poll::Pending => None,
        };
        let task = AbortHandle(Arc::new(Mutex::new(task)));
        place.insert(Member { task: task.clone(), output, early, waker });
        task
    }
}

impl<T: 'static> JoinSet<T> {
    /// Starts a job on the current executor, as [`spawn`](crate::spawn) does.
    #[track_caller]
    pub fn spawn<F>(&mut self, future: F) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        self.spawn_job(Job::new(), future)
    }

    /// As [`spawn`](Self::spawn), for a job with a class, a size hint or a deadline.
    #[track_caller]
    pub fn spawn_job<F>(&mut self, job: Job, future: F) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        let output = Output::default();
        self.insert(job.spawn(store(future, Arc::clone(&output))), output)
    }

    /// As [`spawn`](Self::spawn), for a future that is not `Send`.
    #[track_caller]
    pub fn spawn_local(&mut self, future: impl Future<Output = T> + 'static) -> AbortHandle {
        let output = Output::default();
        self.insert(crate::spawn_local(store(future, Arc::clone(&output))), output)
    }

    /// Starts a job on the executor behind `handle`.
    #[track_caller]
    pub fn spawn_on<F>(&mut self, future: F, handle: &Handle) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        let output = Output::default();
        self.insert(handle.spawn(store(future, Arc::clone(&output))), output)
    }

    /// Runs a closure as [`spawn_blocking`](super::spawn_blocking) does.
    #[cfg(feature = "tokio")]
    #[track_caller]
    pub fn spawn_blocking(&mut self, body: impl FnOnce() -> T + Send + 'static) -> AbortHandle
    where
        T: Send,
    {
        let output = Output::default();
        let place = Arc::clone(&output);
        self.insert(super::spawn_blocking(move || *place.lock() = Some(body())), output)
    }
}

impl<T> Default for JoinSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + 'static, F: Future<Output = T> + Send + 'static> FromIterator<F> for JoinSet<T> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = F>>(futures: I) -> Self {
        let mut set = Self::new();
        for future in futures {
            set.spawn(future);
        }
        set
    }
}

impl<T> Drop for JoinSet<T> {
    fn drop(&mut self) {
        self.abort_all();
    }
}

impl<T> fmt::Debug for JoinSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinSet").field("len", &self.len()).finish()
    }
}
