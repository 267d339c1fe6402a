//! Each executor behind one interface, in its fastest single-threaded form.

use std::cell::RefCell;
use std::time::Duration;

use futures::FutureExt;
use futures::executor::{LocalPool, LocalSpawner};
use futures::task::LocalSpawnExt;

/// An executor that runs on the calling thread.
pub trait Contender {
    /// Runs `future` and the spawned tasks.
    fn block_on<T>(&self, future: impl Future<Output = T>) -> T;

    /// Starts a task from inside `block_on`.
    fn spawn<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T>;
}

/// A contender that has timers, and a handle for other threads.
pub trait Runtime: Contender {
    /// Starts a task from any thread, and detaches it.
    fn remote_spawner<F: Future<Output = ()> + Send + 'static>(&self) -> impl Fn(F) + Send;

    /// A timer.
    fn sleep(span: Duration) -> impl Future<Output = ()> + Send + 'static;
}

/// quantime, under some policy.
#[derive(Debug)]
pub struct Quantime(quantime::Executor);

impl Quantime {
    /// With default settings but for `policy`, and unpinned as its peers are.
    ///
    /// With the suffix `+tokio`, it has tokio's drivers, if the build has that feature.
    pub fn new(policy: &str) -> Self {
        let builder = quantime::Executor::builder().unpinned();
        let (policy, builder) = match policy.strip_suffix("+tokio") {
            Some(policy) => (policy, builder),
            None => (policy, builder.without_tokio()),
        };
        let policy = quantime::policy::parse(policy).expect("a valid policy");
        Self(builder.policy(policy).build().expect("valid settings"))
    }
}

impl Contender for Quantime {
    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.0.block_on(future)
    }

    fn spawn<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T> {
        quantime::spawn(future).map(Result::unwrap)
    }
}

impl Runtime for Quantime {
    fn remote_spawner<F: Future<Output = ()> + Send + 'static>(&self) -> impl Fn(F) + Send {
        let handle = self.0.handle();
        move |future| drop(handle.spawn(future))
    }

    fn sleep(span: Duration) -> impl Future<Output = ()> + Send + 'static {
        quantime::time::sleep(span)
    }
}

/// tokio's current-thread runtime.
#[derive(Debug)]
pub struct Tokio(tokio::runtime::Runtime);

impl Tokio {
    /// With no I/O or time driver, since polling them slows every switch.
    pub fn bare() -> Self {
        Self(tokio::runtime::Builder::new_current_thread().build().expect("a runtime"))
    }

    /// With the time driver.
    pub fn with_timers() -> Self {
        Self(
            tokio::runtime::Builder::new_current_thread().enable_time().build().expect("a runtime"),
        )
    }
}

impl Contender for Tokio {
    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.0.block_on(future)
    }

    fn spawn<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T> {
        tokio::spawn(future).map(Result::unwrap)
    }
}

impl Runtime for Tokio {
    fn remote_spawner<F: Future<Output = ()> + Send + 'static>(&self) -> impl Fn(F) + Send {
        let handle = self.0.handle().clone();
        move |future| drop(handle.spawn(future))
    }

    fn sleep(span: Duration) -> impl Future<Output = ()> + Send + 'static {
        tokio::time::sleep(span)
    }
}

/// async-executor's `LocalExecutor`.
#[derive(Debug, Default)]
pub struct AsyncExecutor(async_executor::LocalExecutor<'static>);

impl Contender for AsyncExecutor {
    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        futures::executor::block_on(self.0.run(future))
    }

    fn spawn<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T> {
        self.0.spawn(future)
    }
}

/// futures' `LocalPool`.
#[derive(Debug)]
pub struct FuturesPool {
    pool: RefCell<LocalPool>,
    spawner: LocalSpawner,
}

impl Default for FuturesPool {
    fn default() -> Self {
        let pool = LocalPool::new();
        Self { spawner: pool.spawner(), pool: RefCell::new(pool) }
    }
}

impl Contender for FuturesPool {
    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.pool.borrow_mut().run_until(future)
    }

    fn spawn<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T> {
        self.spawner.spawn_local_with_handle(future).expect("a live pool")
    }
}
