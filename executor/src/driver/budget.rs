//! Lowering tokio's cooperative budget, through its public API.
//!
//! `poll_proceed` takes one unit, and gives a guard whose drop restores the budget to what it was
//! before that call. So holding a guard for each unit lets us count the units, and stop at any level.

use std::task::{Context, Poll, Waker};

use tokio::task::coop::{RestoreOnPending, has_budget_remaining, poll_proceed};

/// What tokio gives a task for each poll. It is not documented, and only speed depends on it.
pub(crate) const FULL: u32 = 128;

/// Dropping it puts the budget back to what it was before [`lower_to`].
pub(crate) struct Lowered {
    /// The units that were left, which may be fewer than were asked for.
    pub(crate) units: u32,
    _restore: Option<RestoreOnPending>,
}

/// Leaves at most `units` in the budget.
pub(crate) fn lower_to(units: u32) -> Lowered {
    let mut cx = Context::from_waker(Waker::noop());
    let mut guards: [Option<RestoreOnPending>; FULL as usize] = [const { None }; _];
    let mut taken = 0;
    // An unconstrained task's budget never runs out.
    while taken < guards.len()
        && has_budget_remaining()
        && let Poll::Ready(guard) = poll_proceed(&mut cx)
    {
        guards[taken] = Some(guard);
        taken += 1;
    }
    let left = taken.min(units as usize);
    let first_left = taken - left;
    let _restore = guards[0].take_if(|_| first_left > 0);
    let to_level = guards.get_mut(first_left).and_then(Option::take);
    guards.iter().flatten().for_each(RestoreOnPending::made_progress);
    drop(to_level);
    Lowered { units: left as u32, _restore }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn remaining() -> u32 {
        lower_to(FULL).units
    }

    #[test]
    fn the_budget_is_lowered_and_restored() {
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            tokio::task::consume_budget().await;
            assert_eq!([remaining(), remaining()], [FULL - 1; 2]);
            for (asked, given) in [(1, 1), (5, 5), (FULL, FULL - 1)] {
                let lowered = lower_to(asked);
                assert_eq!([lowered.units, remaining()], [given; 2]);
                drop(lowered);
                assert_eq!(remaining(), FULL - 1);
            }
            let _lowered = lower_to(1);
            tokio::task::consume_budget().await;
            assert!(!has_budget_remaining());
        });
    }
}
