//! Runnable jobs that are kept from the policy for a moment, so that others get the core.
//!
//! A policy such as FCFS would pick a job that spins, or a pair that wake each other, for ever,
//! even if they are waiting for the job behind them. To the policy a throttled job is blocked, and
//! it returns with its original order of arrival.

use quantime_policies::{Fifo, JobId, Nanos};

use super::job_time::JobTime;

/// How often a job may yield or wake before it is taken for a spinner.
const MOST_YIELDS: u8 = 64;
/// The job time for which a yielder is throttled, and spinners at first.
const BACK_OFF: Nanos = Nanos::from_micros(100);

/// How often a job has yielded or woken since it was last checked for spinning.
#[derive(Clone, Copy, Default)]
pub(super) struct YieldCount(u8);

impl YieldCount {
    #[inline]
    pub(super) fn add(&mut self) {
        self.0 = self.0.saturating_add(1);
    }

    /// Adds one unless that would reach the limit. Returns whether it did.
    #[inline]
    pub(super) fn add_below_limit(&mut self) -> bool {
        let has_room = self.0 < MOST_YIELDS - 1;
        self.0 += u8::from(has_room);
        has_room
    }

    #[inline]
    pub(super) fn is_at_limit(self) -> bool {
        self.0 >= MOST_YIELDS
    }
}

pub(super) struct Throttle {
    /// A job that the policy picked again straight after its `yield_now`. It returns after the
    /// back-off, or once a turn ends with its job unfinished.
    yielder: Option<JobId>,
    yielder_until: JobTime,
    /// Jobs that reached the limit on yields. One returns whenever a job finishes, and all do after
    /// the back-off or once nothing else can run.
    spinners: Fifo<JobId>,
    spinners_until: JobTime,
    /// The spinners' back-off. It doubles each time that it runs out, until even many slow spinners
    /// are all throttled together and the job that they wait for gets the core.
    back_off: Nanos,
}

impl Throttle {
    pub(super) fn new() -> Self {
        Self {
            yielder: None,
            yielder_until: JobTime::NEVER,
            spinners: Fifo::default(),
            spinners_until: JobTime::NEVER,
            back_off: BACK_OFF,
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.yielder.is_none() && !self.any_spinner()
    }

    #[inline]
    pub(super) fn any_spinner(&self) -> bool {
        !self.spinners.is_empty()
    }

    /// Whether a turn that ends at `now` would release no job.
    #[inline]
    pub(super) fn is_quiet_at(&self, now: JobTime) -> bool {
        self.yielder.is_none() && now < self.spinners_until
    }

    /// When the next back-off runs out.
    #[inline]
    pub(super) fn due_at(&self) -> JobTime {
        self.yielder_until.min(self.spinners_until)
    }

    /// There must be no other yielder.
    pub(super) fn add_yielder(&mut self, job: JobId, now: JobTime) {
        self.yielder = Some(job);
        self.yielder_until = now.after(BACK_OFF);
    }

    pub(super) fn add_spinner(&mut self, job: JobId, now: JobTime) {
        if self.spinners.is_empty() {
            self.spinners_until = now.after(self.back_off);
        }
        self.spinners.push(job);
    }

    pub(super) fn remove(&mut self, job: JobId) {
        if self.yielder == Some(job) {
            self.pop_yielder();
        } else {
            self.spinners.remove(job);
            self.reset_if_no_spinners(BACK_OFF);
        }
    }

    #[inline]
    pub(super) fn pop_yielder(&mut self) -> Option<JobId> {
        let job = self.yielder.take()?;
        self.yielder_until = JobTime::NEVER;
        Some(job)
    }

    #[inline(always)]
    pub(super) fn pop_spinner(&mut self) -> Option<JobId> {
        let job = if self.any_spinner() { self.spinners.pop()? } else { return None };
        self.reset_if_no_spinners(BACK_OFF);
        Some(job)
    }

    /// Takes a job whose back-off has run out by `now`.
    pub(super) fn pop_due(&mut self, now: JobTime) -> Option<JobId> {
        if now >= self.yielder_until {
            return self.pop_yielder();
        }
        let job = if now >= self.spinners_until { self.spinners.pop()? } else { return None };
        self.reset_if_no_spinners(self.back_off + self.back_off);
        Some(job)
    }

    fn reset_if_no_spinners(&mut self, back_off: Nanos) {
        if self.spinners.is_empty() {
            self.spinners_until = JobTime::NEVER;
            self.back_off = back_off;
        }
    }
}
