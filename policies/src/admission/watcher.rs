//! The wrapper that reports one core's jobs to the backlog, and sheds those that start too late.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::backlog::{Departure, Promise, Refusals, SharedBacklog};
use crate::{Cause, ClassId, JobId, JobState, Nanos, Policy, ReservationId, Turn, Variant};

/// A job reports its progress once its age has grown by an eighth and by this much, so that few
/// switches take the lock.
const LEAST_PROGRESS: Nanos = Nanos::from_micros(50);

pub(super) struct Watcher {
    inner: Box<dyn Policy>,
    backlog: Arc<SharedBacklog>,
    /// By class id.
    classes: Vec<WatchedClass>,
    /// By job id.
    jobs: Vec<Option<Watched>>,
    /// The admitted jobs that have not started, by their latest start as it was on arrival.
    unstarted: BTreeMap<(Nanos, JobId), (JobState, Promise)>,
    /// A job that has been charged, whose progress is reported unless it ends.
    unreported: Option<(JobId, Nanos)>,
    /// The refused work that the policy has been told of.
    refused: Nanos,
}

struct WatchedClass {
    /// Its place in the backlog.
    index: usize,
    /// By variant, as of its last arrival or departure.
    likely_sizes: [Nanos; Variant::COUNT],
}

#[derive(Clone, Copy)]
struct Watched {
    id: ReservationId,
    variant: Variant,
    /// It is set while the job is in `unstarted`.
    latest_start: Option<Nanos>,
    has_started: bool,
    /// Whether the backlog counts it for this core.
    is_runnable: bool,
    /// The age from which it reports again.
    report_from: Nanos,
    /// Its time on this core since its last report.
    ran: Nanos,
}

impl Watcher {
    pub(super) fn new(inner: Box<dyn Policy>, backlog: Arc<SharedBacklog>) -> Self {
        let (classes, jobs, unstarted) = Default::default();
        Self { inner, backlog, classes, jobs, unstarted, unreported: None, refused: Nanos::ZERO }
    }

    fn job(&mut self, job: JobId) -> &mut Watched {
        self.jobs[job.index()].as_mut().expect("a policy hears only of jobs that have arrived")
    }

    fn add(&mut self, job: &JobState) {
        let (class, mut backlog) = (&mut self.classes[job.class.index()], self.backlog.lock());
        let index = backlog.variant_of(class.index, job.variant);
        let (id, promise) = backlog.arrived(job.reservation, index);
        let likely_size = backlog.likely_size(index);
        drop(backlog);
        class.likely_sizes[job.variant as usize] = likely_size;
        let has_started = job.age > Nanos::ZERO || job.is_parallel;
        let promise = promise.filter(|_| !has_started);
        let latest_start = promise.map(|promise| promise.latest_start(likely_size));
        self.unstarted
            .extend(latest_start.zip(promise).map(|(time, own)| ((time, job.id), (*job, own))));
        if self.jobs.len() <= job.id.index() {
            self.jobs.resize(job.id.index() + 1, None);
        }
        self.jobs[job.id.index()] = Some(Watched {
            id,
            variant: job.variant,
            latest_start,
            has_started,
            is_runnable: true,
            report_from: Nanos::ZERO,
            ran: Nanos::ZERO,
        });
    }

    /// Call it when `job` leaves the policy's queue.
    fn dequeued(&mut self, job: JobId) {
        if let Some(time) = self.job(job).latest_start.take() {
            self.unstarted.remove(&(time, job));
        }
    }

    fn set_runnable(&mut self, job: JobId, is_runnable: bool) {
        let job = self.job(job);
        let id = job.id;
        match (std::mem::replace(&mut job.is_runnable, is_runnable), is_runnable) {
            (false, true) => self.backlog.lock().woke(id),
            (true, false) => self.backlog.lock().blocked(id),
            _ => {}
        }
    }

    fn report_progress(&mut self) {
        if let Some((job, age)) = self.unreported.take() {
            let watched = self.job(job);
            let (id, ran) = (watched.id, std::mem::take(&mut watched.ran));
            self.backlog.lock().progressed(id, age, ran);
        }
    }
}

impl Policy for Watcher {
    fn wrapped(&self) -> Option<&dyn Policy> {
        Some(&*self.inner)
    }

    fn wrapped_mut(&mut self) -> Option<&mut dyn Policy> {
        Some(&mut *self.inner)
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(Self::new(self.inner.fork()?, Arc::clone(&self.backlog))))
    }

    fn class_added(&mut self, class: ClassId, name: &str) {
        let index = self.backlog.lock().class_named(name);
        self.classes.push(WatchedClass { index, likely_sizes: Default::default() });
        self.inner.class_added(class, name);
    }

    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        match cause {
            Cause::Arrived => self.add(job),
            Cause::Woke => self.set_runnable(job.id, true),
            _ => self.report_progress(),
        }
        self.inner.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        let turn = self.inner.pick(now)?;
        self.dequeued(turn.job());
        let job = self.job(turn.job());
        if !std::mem::replace(&mut job.has_started, true) {
            let id = job.id;
            let Refusals { work, target } = self.backlog.lock().started(id, now);
            if work > self.refused {
                self.inner.work_refused(work - std::mem::replace(&mut self.refused, work), target);
            }
        }
        Some(turn)
    }

    fn remove(&mut self, job: &JobState) {
        self.dequeued(job.id);
        self.set_runnable(job.id, false);
        self.inner.remove(job);
    }

    fn shed(&mut self, now: Nanos) -> Option<JobId> {
        if let Some((_, &(job, promise))) = self.unstarted.first_key_value()
            && let size = self.classes[job.class.index()].likely_sizes[job.variant as usize]
            && promise.latest_start(size) < now
        {
            self.remove(&job);
            return Some(job.id);
        }
        let job = self.inner.shed(now)?;
        self.dequeued(job);
        Some(job)
    }

    fn charge(&mut self, job: &JobState, ran: Nanos) {
        let watched = self.job(job.id);
        watched.ran += ran;
        if job.age >= watched.report_from {
            watched.report_from = job.age + Nanos::new(job.age.get() / 8).max(LEAST_PROGRESS);
            self.unreported = Some((job.id, job.age));
        }
        self.inner.charge(job, ran);
    }

    fn blocked(&mut self, job: &JobState) {
        self.report_progress();
        self.set_runnable(job.id, job.awaits_permit);
        self.inner.blocked(job);
    }

    fn left(&mut self, job: &JobState) {
        let Watched { id, variant, is_runnable, ran, .. } = *self.job(job.id);
        self.unreported.take_if(|(unreported, _)| *unreported == job.id);
        let how = match (job.is_moving, job.is_cancelled) {
            (true, _) => Departure::Moved,
            (false, true) => Departure::Cancelled,
            (false, false) => Departure::Finished,
        };
        let (class, mut backlog) = (&mut self.classes[job.class.index()], self.backlog.lock());
        backlog.left(id, job.age, ran, how, is_runnable);
        let index = backlog.variant_of(class.index, variant);
        class.likely_sizes[variant as usize] = backlog.likely_size(index);
        drop(backlog);
        self.inner.left(job);
    }
}
