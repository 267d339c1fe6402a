//! The times at which no task of a job could run. They are noted only for a recorder.

use quantime_policies::Nanos;

/// A job with more has its shortest neighbours merged.
const MOST_WAITS: usize = 32;
/// Passing work to another thread can take this long.
const LEAST_WAIT: Nanos = Nanos::from_micros(20);

#[derive(Clone, Copy)]
pub(crate) struct Wait {
    /// The job's CPU time before it.
    pub(crate) cpu: Nanos,
    pub(crate) length: Nanos,
    end: Nanos,
}

#[derive(Default)]
pub(crate) struct Waits {
    pub(crate) list: Vec<Wait>,
    last_poll_end: Nanos,
}

impl Waits {
    /// Notes a poll that was `ready` from the first time, and ended at the second. The job had used
    /// `cpu` before it.
    pub(crate) fn note_poll(&mut self, arrival: Nanos, (ready, end): (Nanos, Nanos), cpu: Nanos) {
        // What other tasks took for a wait was none, if this one was queued or running.
        while let Some(wait) = self.list.last_mut().filter(|wait| wait.end > ready) {
            (wait.length, wait.end) = (wait.length - (wait.end - ready), ready);
            self.list.pop_if(|wait| wait.length < LEAST_WAIT);
        }
        let length = ready - self.last_poll_end.max(arrival);
        self.last_poll_end = self.last_poll_end.max(end);
        if length < LEAST_WAIT {
            return;
        }
        let list = &mut self.list;
        if list.len() == MOST_WAITS
            && let Some(at) =
                (1..MOST_WAITS).min_by_key(|&at| list[at - 1].length + list[at].length)
        {
            let earlier = list.remove(at - 1);
            list[at - 1].length += earlier.length;
        }
        list.push(Wait { cpu, length, end: ready });
    }
}
