//! The contract between a policy and whatever drives it.

use std::num::NonZeroUsize;

use crate::theory::RankModel;
use crate::{ClassId, Explanation, JobId, JobState, Nanos, PolicyError, Settings};

/// Decides which job runs next, and for how long.
///
/// A job is *queued*, *running* or *blocked*, and at most one is running:
///
/// ```text
/// new, blocked ── enqueue ──────────► queued
/// queued ──────── pick ─────────────► running
/// queued ──────── remove, shed ─────► blocked
/// running ─────── charge, enqueue ──► queued
/// running ─────── charge, blocked ──► blocked
/// running ─────── charge, left ─────► gone
/// blocked ─────── left ─────────────► gone
/// ```
///
/// Only [`enqueue`](Self::enqueue), [`pick`](Self::pick) and
/// [`remove`](Self::remove) are required. Methods run on the executor's
/// thread, between or inside polls: keep them short, and do not spawn, wake or
/// panic in them. [`Checked`](crate::Checked) tests a policy against this contract.
///
/// A policy that wraps another implements [`wrapped`](Self::wrapped) and
/// [`wrapped_mut`](Self::wrapped_mut). Every optional method but [`fork`](Self::fork) and
/// [`switch`](Self::switch) then goes to the inner policy unless the wrapper overrides it.
#[doc(alias = "scheduler")]
pub trait Policy: Send + 'static {
    /// `job` can run. Keep it until it is picked or removed.
    fn enqueue(&mut self, job: &JobState, cause: Cause);

    /// Takes the next job out of the queue. It must return one if any is queued.
    ///
    /// `now` is the time since the driver started. It never decreases.
    fn pick(&mut self, now: Nanos) -> Option<Turn>;

    /// Takes `job`, which is queued, out of the queue: it was aborted, or goes to another core.
    fn remove(&mut self, job: &JobState);

    /// The policy inside this one, if this is a wrapper.
    ///
    /// Methods that later releases add reach it too. Formulas predict the wrapper as they would
    /// the inner policy, so simulate a wrapper that changes the order of jobs.
    #[inline]
    fn wrapped(&self) -> Option<&dyn Policy> {
        None
    }

    /// The same policy as [`wrapped`](Self::wrapped) gives.
    #[inline]
    fn wrapped_mut(&mut self) -> Option<&mut dyn Policy> {
        None
    }

    /// Whether `running` should give way at its next checkpoint, now that
    /// `newcomer` has been enqueued.
    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        self.wrapped().is_some_and(|inner| inner.preempts(running, newcomer))
    }

    /// Whether the running job's turn should end when it changes its size hint.
    #[doc(alias = "uses_size_hint")]
    fn heeds_size(&self) -> bool {
        self.wrapped().is_some_and(Policy::heeds_size)
    }

    /// Takes a job that is to be dropped, since it would miss its deadline or its latency target, out of the queue.
    ///
    /// While any job has a deadline or a latency target, this is called between turns until it returns `None`.
    fn shed(&mut self, now: Nanos) -> Option<JobId> {
        self.wrapped_mut()?.shed(now)
    }

    /// The running job has passed that many more checkpoints. Their rate shows how fast it runs.
    fn progressed(&mut self, checkpoints: u32) {
        if let Some(inner) = self.wrapped_mut() {
            inner.progressed(checkpoints);
        }
    }

    /// The running job is being stopped in the middle of a poll, which keeps a thread of its own. Running
    /// another job in its place has lately cost the core this much time.
    #[doc(alias = "context_switch")]
    fn handed_over(&mut self, cost: Nanos) {
        if let Some(inner) = self.wrapped_mut() {
            inner.handed_over(cost);
        }
    }

    /// The turn of `job` is over, and held the core for `ran`, which `job.age` includes.
    ///
    /// That may be more than the turn allowed, since a job stops only at an await point.
    #[doc(alias = "account")]
    fn charge(&mut self, job: &JobState, ran: Nanos) {
        if let Some(inner) = self.wrapped_mut() {
            inner.charge(job, ran);
        }
    }

    /// `job`, just charged, waits for something other than the core.
    fn blocked(&mut self, job: &JobState) {
        if let Some(inner) = self.wrapped_mut() {
            inner.blocked(job);
        }
    }

    /// `job` has finished or was cancelled, and its id may be reused.
    ///
    /// It is called only for a job that has been enqueued.
    #[doc(alias("on_exit", "completed"))]
    fn left(&mut self, job: &JobState) {
        if let Some(inner) = self.wrapped_mut() {
            inner.left(job);
        }
    }

    /// Checks the policy's own settings and takes the shared ones. Called before any job arrives.
    ///
    /// # Errors
    ///
    /// If a setting is out of range.
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        self.wrapped_mut().map_or(Ok(()), |inner| inner.configure(settings))
    }

    /// The names of the classes that the policy's own settings mention.
    ///
    /// An executor keeps a bounded number of class names. It always has room for these, and for
    /// those in its [`Settings`].
    fn declared_classes(&self) -> Vec<String> {
        self.wrapped().map_or_else(Vec::new, Policy::declared_classes)
    }

    /// Gives the name of a class, in order of id and before its first job.
    ///
    /// A driver must call it for every class, starting with `default`. [`Settings::class`] has
    /// the weight and other facts that go with a name.
    fn class_added(&mut self, class: ClassId, name: &str) {
        if let Some(inner) = self.wrapped_mut() {
            inner.class_added(class, name);
        }
    }

    /// Whether some queued job would wait for ever if the jobs ahead of it never finished.
    ///
    /// While this is true the executor throttles jobs that keep yielding or
    /// waking each other, since they may be waiting for the one held back.
    /// `true` is always safe, and is the default.
    #[doc(alias = "can_starve")]
    fn holds_back(&self) -> bool {
        self.wrapped().is_none_or(Policy::holds_back)
    }

    /// The most jobs that share the core at once, if the policy has such a cap.
    #[doc(alias = "concurrency_limit")]
    fn cap(&self) -> Option<NonZeroUsize> {
        self.wrapped()?.cap()
    }

    /// Changes the [`cap`](Self::cap), at any time.
    fn set_cap(&mut self, cap: NonZeroUsize) {
        if let Some(inner) = self.wrapped_mut() {
            inner.set_cap(cap);
        }
    }

    /// What the policy has learned, if it is [`Auto`](crate::Auto) or wraps it.
    fn explain(&self) -> Option<Explanation> {
        self.wrapped()?.explain()
    }

    /// A policy with the same settings, for another core of a pool. Without one, it runs on one core only.
    ///
    /// It is called after [`configure`](Self::configure), and before any class or job. For most
    /// policies it is `Some(Box::new(self.clone()))`. A wrapper wraps the inner policy's fork.
    ///
    /// In a pool, a job may [move](JobState::is_moving) to another core, where it arrives with the
    /// age that it had.
    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        None
    }

    /// Whether the policy shares the core by class weights.
    ///
    /// If so, a pool spreads each class over its cores and calls
    /// [`used_elsewhere`](Self::used_elsewhere), so that the weights can hold for the whole pool.
    fn weighs_classes(&self) -> bool {
        self.wrapped().is_some_and(Policy::weighs_classes)
    }

    /// The jobs of `class` have had that much more `time` on the other cores of a pool of `cores`.
    #[doc(alias = "remote_usage")]
    fn used_elsewhere(&mut self, class: ClassId, time: Nanos, cores: usize) {
        if let Some(inner) = self.wrapped_mut() {
            inner.used_elsewhere(class, time, cores);
        }
    }

    /// The CPU time that a job loses to a cold cache, if the policy knows.
    ///
    /// A pool moves a started job to an idle core only after it has waited for this long.
    fn measured_switch_cost(&self) -> Option<Nanos> {
        self.wrapped()?.measured_switch_cost()
    }

    /// Jobs that would have needed this much of the core have been refused, for a latency `target`.
    #[doc(hidden)]
    fn work_refused(&mut self, work: Nanos, target: Nanos) {
        if let Some(inner) = self.wrapped_mut() {
            inner.work_refused(work, target);
        }
    }

    /// The policy as a rank function, if it is one.
    #[doc(hidden)]
    fn rank_model(&self) -> Option<&dyn RankModel> {
        self.wrapped()?.rank_model()
    }

    /// Calls [`charge`](Self::charge), [`enqueue`](Self::enqueue) and [`pick`](Self::pick), in that order.
    ///
    /// A driver may call it in place of those three when the running job stays runnable. Override it
    /// only for speed, such as to skip the queue when the same job would be picked again. The
    /// result must be the one that the three calls would give.
    fn switch(&mut self, job: &JobState, ran: Nanos, cause: Cause, now: Nanos) -> Option<Turn> {
        self.charge(job, ran);
        self.enqueue(job, cause);
        self.pick(now)
    }
}

/// Why a job is being enqueued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// It is new.
    Arrived,
    /// It was blocked.
    Woke,
    /// It was running, and used up its turn.
    Expired,
    /// It was running, and the policy said that a newcomer preempts it.
    Preempted,
    /// It was running, and gave up the rest of its turn.
    Yielded,
}

/// A policy's answer: who runs, and for how long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias("time_slice", "timeslice"))]
pub struct Turn {
    job: JobId,
    /// The age at which the turn ends. The turn lasts no less than `least` and no more than `most`.
    end: Nanos,
    least: Nanos,
    most: Nanos,
}

impl Turn {
    /// `job` runs until it finishes, blocks, yields or is preempted.
    #[inline]
    pub const fn unlimited(job: JobId) -> Self {
        Self::slice(job, Nanos::MAX)
    }

    /// `job` runs for up to `slice` of CPU time.
    #[inline]
    pub const fn slice(job: JobId, slice: Nanos) -> Self {
        Self { job, end: Nanos::ZERO, least: slice, most: slice }
    }

    /// `job` runs until it has used `age` of CPU time in its whole life.
    #[inline]
    pub const fn until_age(job: JobId, age: Nanos) -> Self {
        Self { job, end: age, least: Nanos::ZERO, most: Nanos::MAX }
    }

    /// Returns the same turn, but no shorter than `least` and no longer than `most`.
    #[inline]
    pub(crate) const fn within(self, least: Nanos, most: Nanos) -> Self {
        Self { least, most, ..self }
    }

    /// Returns the job that runs.
    #[inline]
    pub const fn job(self) -> JobId {
        self.job
    }

    /// Returns how long the turn may last, for a job that starts it at `age`.
    #[inline]
    pub fn limit(self, age: Nanos) -> Nanos {
        (self.end - age).max(self.least).min(self.most)
    }
}

impl std::fmt::Debug for dyn Policy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Policy").finish_non_exhaustive()
    }
}
