//! A pool of guarded stacks, since mapping one takes two system calls and fresh pages.

use std::cell::RefCell;

use corosensei::stack::DefaultStack;

/// An idle stack keeps the pages that it has used, so few are kept.
const MOST_IDLE: usize = 32;
/// Enough to unwind and to print a panic.
const LEAST_BYTES: usize = 64 << 10;

thread_local! {
    /// With the size that each was asked for. The last one in has the warmest cache.
    static IDLE: RefCell<Vec<(usize, DefaultStack)>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn take(bytes: usize) -> DefaultStack {
    let reused = IDLE.try_with(|idle| {
        let mut idle = idle.borrow_mut();
        let index = idle.iter().rposition(|&(size, _)| size == bytes)?;
        Some(idle.remove(index).1)
    });
    reused.ok().flatten().unwrap_or_else(|| {
        DefaultStack::new(bytes.max(LEAST_BYTES))
            .unwrap_or_else(|error| panic!("cannot map a stack of {bytes} bytes: {error}"))
    })
}

pub(super) fn give_back(bytes: usize, stack: DefaultStack) {
    let _thread_is_ending = IDLE.try_with(|idle| {
        let mut idle = idle.borrow_mut();
        if idle.len() == MOST_IDLE {
            idle.remove(0);
        }
        idle.push((bytes, stack));
    });
}
