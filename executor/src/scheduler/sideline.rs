//! Runnable jobs that are kept from the policy for a moment, so that others get the core.
//!
//! A policy such as FCFS would pick a job that spins, or a pair that wake each
//! other, for ever, even if they are waiting for the job behind them. To the
//! policy, a sidelined job is blocked. It returns with its place in line.

use quantime_policies::{Fifo, JobId, Nanos};

use super::Scheduler;
use super::job_time::JobTime;
use super::record::Phase;

/// How often a job may yield or wake before it is sidelined once.
const COMEBACKS: u8 = 64;
/// The job time that a yielder stays for, and spinners at first.
const STAY: Nanos = Nanos::from_micros(100);

/// How often a job has yielded or woken since it was last judged.
#[derive(Clone, Copy, Default)]
pub(super) struct Comebacks(u8);

impl Comebacks {
    #[inline]
    pub(super) fn add(&mut self) {
        self.0 = self.0.saturating_add(1);
    }

    /// Says whether it added one. It does not if that would spend them.
    #[inline]
    pub(super) fn add_unless_last(&mut self) -> bool {
        let has_room = self.0 < COMEBACKS - 1;
        self.0 += u8::from(has_room);
        has_room
    }

    #[inline]
    pub(super) fn is_spent(self) -> bool {
        self.0 >= COMEBACKS
    }

    pub(super) fn reset(&mut self) {
        self.0 = 0;
    }
}

pub(super) struct Sideline {
    /// A job that the policy picked again straight after `yield_now`. It returns
    /// after a stay, or once a turn ends with its job unfinished.
    yielder: Option<JobId>,
    yielder_until: JobTime,
    /// Jobs that spent their comebacks. One returns whenever a job finishes, and
    /// all do after `spinners_stay` or once nothing else can run.
    spinners: Fifo<JobId>,
    spinners_until: JobTime,
    /// It doubles each time it runs out. So it grows until even many slow spinners
    /// are all sidelined together, and the job that they wait for gets the core.
    spinners_stay: Nanos,
}

impl Default for Sideline {
    fn default() -> Self {
        Self {
            yielder: None,
            yielder_until: JobTime::NEVER,
            spinners: Fifo::default(),
            spinners_until: JobTime::NEVER,
            spinners_stay: STAY,
        }
    }
}

impl Sideline {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.yielder.is_none() && self.spinners.is_empty()
    }

    /// Whether a turn that ends at `now` would recall nobody.
    #[inline]
    pub(super) fn is_quiet_at(&self, now: JobTime) -> bool {
        self.yielder.is_none() && now < self.spinners_until
    }

    /// When the next stay runs out.
    #[inline]
    pub(super) fn review_at(&self) -> JobTime {
        self.yielder_until.min(self.spinners_until)
    }

    pub(super) fn remove(&mut self, job: JobId) {
        if self.yielder == Some(job) {
            self.take_yielder();
        } else {
            self.spinners.remove(job);
            self.start_afresh_if_no_spinners();
        }
    }

    #[inline]
    fn take_yielder(&mut self) -> Option<JobId> {
        let job = self.yielder?;
        (self.yielder, self.yielder_until) = (None, JobTime::NEVER);
        Some(job)
    }

    #[inline]
    fn pop_spinner(&mut self) -> Option<JobId> {
        self.spinners.pop().inspect(|_| self.start_afresh_if_no_spinners())
    }

    fn start_afresh_if_no_spinners(&mut self) {
        if self.spinners.is_empty() {
            (self.spinners_until, self.spinners_stay) = (JobTime::NEVER, STAY);
        }
    }
}

impl Scheduler {
    /// Settles the spent comebacks of `job`, and says whether to sideline it.
    #[cold]
    pub(super) fn is_spinning(&mut self, job: JobId) -> bool {
        self.table.job(job).record.comebacks.reset();
        // With spinners away the policy may have room, yet they return only once this job stops.
        !self.sideline.spinners.is_empty() || self.policy.holds_back()
    }

    /// `job` is runnable, but blocked as far as the policy knows.
    pub(super) fn sideline_spinner(&mut self, job: JobId) {
        self.table.job(job).record.phase = Phase::Sidelined;
        if self.sideline.spinners.is_empty() {
            self.sideline.spinners_until = self.job_time.after(self.sideline.spinners_stay);
        }
        self.sideline.spinners.push(job);
    }

    /// As for a spinner. The end of the turn in which `job` yielded recalled any other yielder.
    pub(super) fn sideline_yielder(&mut self, job: JobId) {
        self.table.job(job).record.phase = Phase::Sidelined;
        self.sideline.yielder = Some(job);
        self.sideline.yielder_until = self.job_time.after(STAY);
    }

    /// Recalls the jobs whose stay has run out.
    #[cold]
    pub(super) fn review_sideline(&mut self) {
        if self.job_time >= self.sideline.yielder_until {
            self.recall_yielder();
        }
        if self.job_time >= self.sideline.spinners_until {
            let stay = self.sideline.spinners_stay;
            while self.recall_spinner() {}
            self.sideline.spinners_stay = stay + stay;
        }
    }

    #[inline]
    pub(super) fn recall_yielder(&mut self) {
        if let Some(job) = self.sideline.take_yielder() {
            self.recall(job);
        }
    }

    /// Says whether there was one.
    #[inline]
    pub(super) fn recall_spinner(&mut self) -> bool {
        self.sideline.pop_spinner().map(|job| self.recall(job)).is_some()
    }

    /// Says whether there was any job to recall.
    pub(super) fn recall_all(&mut self) -> bool {
        let any = !self.sideline.is_empty();
        self.recall_yielder();
        while self.recall_spinner() {}
        any
    }

    #[inline(never)]
    fn recall(&mut self, job: JobId) {
        self.offer(job, self.now);
    }
}
