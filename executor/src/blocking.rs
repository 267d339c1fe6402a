//! Closures that run on other threads, behind an ordinary `JoinHandle`.

use std::sync::Arc;

use crate::clock::{Clock, ManualClock};
use crate::join::JoinHandle;
use crate::raw_task::{Kind, OffCore, box_if_large};
use crate::shared::Shared;
use crate::{spawner, thread};

/// Stands in for the executor of closures, which have none. Only its inbox is ever used: it gets
/// the aborts of those closures whose tasks have been given a key.
pub(crate) fn no_executor() -> Arc<Shared> {
    Arc::new(Shared::new(Clock::new(Some(ManualClock::new())), 1, false))
}

/// `owner` comes from [`no_executor`]. The caller's executor, if any, is current in `body`.
pub(crate) fn new_closure<F, T>(body: F, owner: &Arc<Shared>) -> (OffCore, JoinHandle<T>)
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    let executor = thread::executor();
    let (task, handle) = box_if_large!(body: F, Box::new, {
        let call = async move {
            let _entered = executor.map(thread::enter);
            body()
        };
        spawner::new_task(call, owner, Kind::Cooperative)
    });
    (OffCore::new(task), handle)
}
