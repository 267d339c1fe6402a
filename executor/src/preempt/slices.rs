//! How long a carrier may keep the core, and how often it looks whether its worker is due.

use quantime_policies::Nanos;

/// The time between ticks while other jobs come and go. A tick costs about 15 µs in a virtual machine.
/// The variable is for stress tests, which then meet rare interleavings sooner.
const TICK: Nanos =
    Nanos::from_micros(if option_env!("QUANTIME_SHORT_TICKS").is_some() { 40 } else { 600 });
/// It bounds the delay of tokio's timers, which no poller can see.
const LONGEST_SLICE: Nanos = Nanos::from_micros(2_000);
/// A poll that has had the core to itself for this long gets one tick in each slice.
const ALONE_AFTER: Nanos = Nanos::from_micros(50_000);
/// A slice that is revoked sooner than this has been cut short.
const LEAST_PROGRESS: Nanos = Nanos::from_micros(50);
/// After this many such slices in a row the next cannot be revoked, or a flood of I/O would starve the poll.
const MOST_CUT_SHORT: u32 = 6;

/// What else wants a worker's core.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    pub(crate) now: Nanos,
    /// The time until the turn ends or a timer is due.
    pub(crate) time_left: Nanos,
    pub(crate) has_rivals: bool,
    /// Whether the slice is to be one tick, which cannot be revoked.
    pub(crate) is_whole_tick: bool,
    /// The arrival number of the worker's newest job.
    pub(crate) last_order: u64,
}

/// One loan of the core to a carrier.
#[derive(Clone, Copy)]
pub(crate) struct Slice {
    /// It ends at the tick that is nearest to this.
    pub(crate) length: Nanos,
    pub(crate) tick: Nanos,
    /// Whether I/O or a message lets the worker take the core back between ticks.
    pub(crate) is_revocable: bool,
}

/// What one worker remembers of its recent slices.
#[derive(Default)]
pub(super) struct Slices {
    last_order: u64,
    contended_at: Nanos,
    cut_short: u32,
}

impl Slices {
    /// `misses_io` says that the worker has sockets which its poller cannot see.
    pub(super) fn next(&mut self, demand: Demand, misses_io: bool) -> Slice {
        let Demand { now, time_left, has_rivals, is_whole_tick, last_order } = demand;
        if std::mem::replace(&mut self.last_order, last_order) != last_order || has_rivals {
            self.contended_at = now;
        }
        let is_revocable = !is_whole_tick && self.cut_short < MOST_CUT_SHORT;
        let length = time_left.min(LONGEST_SLICE);
        let is_alone = now - self.contended_at >= ALONE_AFTER;
        let tick = if is_alone && is_revocable { length.max(TICK) } else { TICK };
        let length = if is_revocable && !misses_io { length } else { Nanos::ZERO };
        Slice { length, tick, is_revocable }
    }

    /// Notes the end of a slice in which the carrier used `cpu`.
    pub(super) fn ended(&mut self, was_revoked: bool, cpu: Nanos) {
        self.cut_short = if was_revoked && cpu < LEAST_PROGRESS { self.cut_short + 1 } else { 0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alone_at(now: Nanos) -> Demand {
        Demand {
            now,
            time_left: Nanos::MAX,
            has_rivals: false,
            is_whole_tick: false,
            last_order: 0,
        }
    }

    #[test]
    fn ticks_are_rare_only_while_no_other_job_comes() {
        let mut slices = Slices::default();
        assert_eq!(slices.next(alone_at(TICK), false).tick, TICK);
        assert_eq!(slices.next(alone_at(ALONE_AFTER), false).tick, LONGEST_SLICE);
        assert_eq!(
            slices.next(Demand { last_order: 1, ..alone_at(ALONE_AFTER) }, false).tick,
            TICK
        );
    }

    #[test]
    fn a_poll_that_made_no_progress_gets_a_whole_tick() {
        let mut slices = Slices::default();
        let mut flood = || {
            let is_revocable = slices.next(alone_at(TICK), false).is_revocable;
            slices.ended(is_revocable, Nanos::ZERO);
            is_revocable
        };
        let whole = Vec::from_iter((0..2 * MOST_CUT_SHORT + 2).filter(|_| !flood()));
        assert_eq!(whole, [MOST_CUT_SHORT, 2 * MOST_CUT_SHORT + 1]);
    }
}
