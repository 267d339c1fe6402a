//! A set of jobs, awaited in the order in which they end.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker, ready};

use parking_lot::Mutex;
use slab::Slab;

use crate::checkpoint::Checkpoint;
use crate::handle::Handle;
use crate::job::Job;
use crate::join::{AbortHandle, JoinHandle};
use crate::raw_task::{Id, JoinError, box_if_large};
use crate::scheduler::Pause;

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
    /// How many results `poll_join_next` has given since it was last pending.
    streak: u32,
    /// The checkpoint between the last result and the next.
    checkpoint: Option<Checkpoint>,
}

/// The most results that are given without a `Pending`. It is the size of tokio's budget.
const LONGEST_STREAK: u32 = 128;

struct Member<T> {
    task: JoinHandle<T>,
    /// The result of a task that ended before it was inserted. The mutex keeps the set `Sync`.
    early: Option<Box<Mutex<Result<T, JoinError>>>>,
    waker: Waker,
}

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

impl<T> JoinSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { members: Slab::new(), ended: Arc::default(), streak: 0, checkpoint: None }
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
    ///
    /// A loop over many finished jobs gives way. There is a [`checkpoint`](crate::checkpoint()) between two results, and
    /// under any runtime at most 128 come without a `Pending`.
    pub async fn join_next(&mut self) -> Option<Result<T, JoinError>> {
        poll_fn(|cx| self.poll_join_next(cx)).await
    }

    /// As [`join_next`](Self::join_next), with the id of the task. An error has [its own](JoinError::id).
    pub async fn join_next_with_id(&mut self) -> Option<Result<(Id, T), JoinError>> {
        poll_fn(|cx| self.poll_join_next_with_id(cx)).await
    }

    /// The result of a job that has ended already, if there is one. It never gives way.
    pub fn try_join_next(&mut self) -> Option<Result<T, JoinError>> {
        self.take_ended().map(|(_, result)| result)
    }

    /// As [`try_join_next`](Self::try_join_next), with the id of the task.
    pub fn try_join_next_with_id(&mut self) -> Option<Result<(Id, T), JoinError>> {
        self.take_ended().map(with_id)
    }

    /// [`join_next`](Self::join_next) as a poll.
    pub fn poll_join_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, JoinError>>> {
        self.poll_ended(cx).map(|ended| ended.map(|(_, result)| result))
    }

    /// [`join_next_with_id`](Self::join_next_with_id) as a poll.
    pub fn poll_join_next_with_id(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<(Id, T), JoinError>>> {
        self.poll_ended(cx).map(|ended| ended.map(with_id))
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

    fn poll_ended(&mut self, cx: &mut Context<'_>) -> Poll<Option<Joined<T>>> {
        // Any `Pending` leaves the streak at zero.
        let streak = std::mem::take(&mut self.streak);
        if self.is_empty() {
            self.checkpoint = None;
            return Poll::Ready(None);
        }
        let mut ended = self.ended.lock();
        let _replaced = ended.joiner.replace(cx.waker().clone());
        let any_ended = !ended.keys.is_empty();
        drop(ended);
        if !any_ended {
            self.checkpoint = None;
            return Poll::Pending;
        }
        if streak >= LONGEST_STREAK {
            crate::thread::pause(Pause::Checkpoint, cx);
            return Poll::Pending;
        }
        if let Some(checkpoint) = &mut self.checkpoint {
            ready!(Pin::new(checkpoint).poll(cx));
        }
        let Some(joined) = self.take_ended() else { return Poll::Pending };
        self.streak = streak + 1;
        self.checkpoint = Some(Checkpoint::default());
        Poll::Ready(Some(joined))
    }

    fn take_ended(&mut self) -> Option<Joined<T>> {
        loop {
            let key = self.ended.lock().keys.pop_front()?;
            let Some(Member { task, early, waker }) = self.members.get_mut(key) else { continue };
            let poll = match early.take() {
                Some(result) => Poll::Ready(result.into_inner()),
                None => Pin::new(task).poll(&mut Context::from_waker(waker)),
            };
            if let Poll::Ready(result) = poll {
                return Some((self.members.remove(key).task, result));
            }
        }
    }

    pub(crate) fn insert(&mut self, mut task: JoinHandle<T>) -> AbortHandle {
        let place = self.members.vacant_entry();
        let waker = Waker::from(Arc::new(Signal { key: place.key(), ended: self.ended.clone() }));
        // The first poll leaves the waker. On another thread the task may have ended already.
        let early = match Pin::new(&mut task).poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => {
                waker.wake_by_ref();
                Some(Box::new(Mutex::new(result)))
            }
            Poll::Pending => None,
        };
        place.insert(Member { task, early, waker }).task.abort_handle()
    }
}

/// A result, with the handle that gave it, which can still tell the task's id.
type Joined<T> = (JoinHandle<T>, Result<T, JoinError>);

fn with_id<T>((task, result): Joined<T>) -> Result<(Id, T), JoinError> {
    result.map(|output| (task.id(), output))
}

impl<T: 'static> JoinSet<T> {
    /// Starts a job on the current executor, as [`spawn`](crate::spawn) does.
    #[track_caller]
    pub fn spawn<F>(&mut self, future: F) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        box_if_large!(future: F, Box::pin, self.insert(crate::spawn(future)))
    }

    /// As [`spawn`](Self::spawn), for a job with a class, a size hint or a deadline.
    #[track_caller]
    pub fn spawn_job<F>(&mut self, job: Job, future: F) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        box_if_large!(future: F, Box::pin, self.insert(job.spawn(future)))
    }

    /// As [`spawn`](Self::spawn), for a future that is not `Send`.
    #[track_caller]
    pub fn spawn_local(&mut self, future: impl Future<Output = T> + 'static) -> AbortHandle {
        self.insert(Job::new().spawn_local(future))
    }

    /// Starts a job on the executor behind `handle`.
    #[track_caller]
    pub fn spawn_on<F>(&mut self, future: F, handle: &Handle) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        box_if_large!(future: F, Box::pin, self.insert(handle.spawn(future)))
    }

    /// Runs a closure as [`spawn_blocking`](super::spawn_blocking) does.
    #[cfg(feature = "tokio")]
    #[track_caller]
    pub fn spawn_blocking(&mut self, body: impl FnOnce() -> T + Send + 'static) -> AbortHandle
    where
        T: Send,
    {
        self.insert(crate::offload::spawn_blocking(body))
    }

    /// Runs a closure as [`Handle::spawn_blocking`] does.
    #[cfg(feature = "tokio")]
    #[track_caller]
    pub fn spawn_blocking_on<F>(&mut self, body: F, handle: &Handle) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send,
    {
        box_if_large!(body: F, Box::new, self.insert(handle.spawn_blocking(body)))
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
        // A call of `extend` would copy an array of large futures on the stack once more.
        for future in futures {
            set.spawn(future);
        }
        set
    }
}

impl<T: Send + 'static, F: Future<Output = T> + Send + 'static> Extend<F> for JoinSet<T> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = F>>(&mut self, futures: I) {
        for future in futures {
            self.spawn(future);
        }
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
