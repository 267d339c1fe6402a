//! Describing each poll for the flight recorder.

use quantime_policies::Nanos;

use super::event::TracedJob;
use super::record::JobEntry;

/// How long `job` has waited up to `now`, without the blocking calls in which it left the core to others.
fn waited(job: &JobEntry<'_>, now: Nanos) -> Nanos {
    let times = job.times(now);
    times.waiting - times.blocked_off_core
}

#[derive(Default)]
pub(super) struct Tracer {
    /// By job id, a job's order and how long it had waited in all when its last poll ended.
    waited: Vec<(u64, Nanos)>,
}

impl Tracer {
    /// Describes `job`, whose poll began at `start`. Its age must not include that poll yet.
    pub(super) fn describe(&self, job: &JobEntry<'_>, arrival: Nanos, start: Nanos) -> TracedJob {
        let (class, order) = (job.record.class, job.record.order);
        let earlier = self.waited.get(job.id.index()).filter(|&&(own, _)| own == order);
        let wait = waited(job, start) - earlier.map_or(Nanos::ZERO, |&(_, waited)| waited);
        TracedJob { class, order, arrival, ready_since: start - wait }
    }

    /// Notes that a poll of `job` has ended at `end`, after using `cpu`.
    pub(super) fn poll_ended(&mut self, job: &JobEntry<'_>, end: Nanos, cpu: Nanos) {
        if self.waited.len() <= job.id.index() {
            self.waited.resize(job.id.index() + 1, (0, Nanos::ZERO));
        }
        self.waited[job.id.index()] = (job.record.order, waited(job, end) - cpu);
    }
}
