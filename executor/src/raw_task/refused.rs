//! Cancelling a new task that no core will take.
//!
//! Its destructor may spawn again, as a guard that restarts a core does. Such tasks are
//! cancelled in a loop, since recursion would overflow the stack.

use std::cell::RefCell;
use std::collections::VecDeque;

use super::task::Task;

/// After this many refused tasks in one chain have spawned others, the chain is taken to be endless.
const MOST_RESTARTS: usize = 1_000;

thread_local! {
    /// The tasks that are yet to be cancelled, while a call of `refuse` is on the stack.
    static WAITING: RefCell<Option<VecDeque<Task>>> = const { RefCell::new(None) };
}

/// Drops the future of a task that was never polled, and resolves its handle as cancelled.
///
/// The only way to end an endless chain is not to drop its last futures, so those are leaked.
#[cold]
pub(crate) fn refuse(task: Task) {
    let mut next = Some(task);
    // On a thread that is ending there is no queue, and this one task is cancelled.
    let _ = WAITING.try_with(|waiting| match &mut *waiting.borrow_mut() {
        Some(queue) => queue.extend(next.take()),
        outermost => *outermost = Some(VecDeque::new()),
    });
    let Some(first) = next else { return };
    first.cancel();
    let _ = WAITING.try_with(|waiting| {
        let pop = || waiting.borrow_mut().as_mut()?.pop_front();
        let count = || waiting.borrow().as_ref().map_or(0, VecDeque::len);
        let mut restarts = 0;
        while restarts < MOST_RESTARTS
            && let Some(task) = pop()
        {
            let before = count();
            task.cancel();
            restarts += usize::from(count() > before);
        }
        waiting.take().into_iter().flatten().for_each(std::mem::forget);
    });
}
