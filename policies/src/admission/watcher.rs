//! The wrapper that reports one core's jobs to the backlog, and sheds those that start too late.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::backlog::{Departure, Promise, Refusals, SharedBacklog};
use super::class_load::Kind;
use crate::{Cause, ClassId, JobId, JobState, Nanos, Policy, ReservationId, Turn};

/// A job reports its progress once its age has grown by an eighth and by this much, so that few
/// switches take the lock.
const LEAST_PROGRESS: Nanos = Nanos::from_micros(50);

/// A time that all cores agree on.
pub type Clock = Arc<dyn Fn() -> Nanos + Send + Sync>;

pub(super) struct Watcher {
    inner: Box<dyn Policy>,
    backlog: Arc<SharedBacklog>,
    clock: Option<Clock>,
    /// The driver's time, as of its last pick or charge.
    now: Nanos,
    /// By class id, its place in the backlog.
    classes: Vec<usize>,
    /// By place in the backlog, as of the last arrival or departure.
    likely_sizes: Vec<Nanos>,
    /// By job id.
    jobs: Vec<Option<Watched>>,
    /// The admitted jobs that have not started, by their latest start as it was on arrival.
    unstarted: BTreeMap<(Nanos, JobId), JobState>,
    /// The jobs whose waits end at the next pick, since the time of their wakes is not known.
    woken: Vec<ReservationId>,
    /// A job that has been charged, whose progress is reported unless it ends.
    unreported: Option<(JobId, Nanos)>,
    /// The refused work that the policy has been told of.
    refused: Nanos,
}

#[derive(Clone, Copy)]
struct Watched {
    id: ReservationId,
    /// The place of its kind in the backlog.
    kind: usize,
    promise: Option<Promise>,
    /// Whether any of its own code has run, after which it is not dropped.
    has_run: bool,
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
    pub(super) fn new(
        inner: Box<dyn Policy>,
        backlog: Arc<SharedBacklog>,
        clock: Option<Clock>,
    ) -> Self {
        let (now, classes, likely_sizes, jobs, unstarted, woken, unreported, refused) =
            Default::default();
        Self {
            inner,
            backlog,
            clock,
            now,
            classes,
            likely_sizes,
            jobs,
            unstarted,
            woken,
            unreported,
            refused,
        }
    }

    fn exact_time(&self) -> Option<Nanos> {
        self.clock.as_ref().map(|clock| clock())
    }

    fn job(&mut self, job: JobId) -> &mut Watched {
        self.jobs[job.index()].as_mut().expect("a policy hears only of jobs that have arrived")
    }

    fn add(&mut self, job: &JobState) {
        let mut backlog = self.backlog.lock();
        let unhinted = Kind::new(job.variant, None, None);
        let unhinted = backlog.kind_of(self.classes[job.class.index()], unhinted);
        let (id, kind, promise) = backlog.arrived(job.reservation, unhinted);
        self.likely_sizes.resize(self.likely_sizes.len().max(kind + 1), Nanos::ZERO);
        self.likely_sizes[kind] = backlog.likely_size(kind);
        drop(backlog);
        let has_started = job.age > Nanos::ZERO || job.is_parallel;
        if self.jobs.len() <= job.id.index() {
            self.jobs.resize(job.id.index() + 1, None);
        }
        self.jobs[job.id.index()] = Some(Watched {
            id,
            kind,
            promise,
            has_run: has_started,
            latest_start: None,
            has_started,
            is_runnable: true,
            report_from: Nanos::ZERO,
            ran: Nanos::ZERO,
        });
        if has_started {
            // A parallel job may go on here after a wait elsewhere.
            self.woken.push(id);
        }
    }

    /// The time after which `job` is dropped, if it may be.
    fn latest_start(&mut self, job: JobId) -> Option<Nanos> {
        let Watched { promise, kind, has_run, .. } = *self.job(job);
        Some(promise.filter(|_| !has_run)?.latest_start(self.likely_sizes[kind]))
    }

    /// Call it when `job` leaves the policy's queue.
    fn dequeued(&mut self, job: JobId) {
        if let Some(time) = self.job(job).latest_start.take() {
            self.unstarted.remove(&(time, job));
        }
    }

    fn woke(&mut self, job: JobId) {
        if !std::mem::replace(&mut self.job(job).is_runnable, true) {
            let (id, now) = (self.job(job).id, self.exact_time());
            self.backlog.lock().woke(id, now);
            self.woken.extend(now.is_none().then_some(id));
        }
    }

    fn set_blocked(&mut self, job: JobId, wait: Option<(Nanos, Nanos)>) {
        if std::mem::take(&mut self.job(job).is_runnable) {
            let id = self.job(job).id;
            self.backlog.lock().blocked(id, wait);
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
        Some(Box::new(Self::new(self.inner.fork()?, Arc::clone(&self.backlog), self.clock.clone())))
    }

    fn class_added(&mut self, class: ClassId, name: &str) {
        let index = self.backlog.lock().class_named(name);
        self.classes.push(index);
        self.inner.class_added(class, name);
    }

    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        match cause {
            Cause::Arrived => self.add(job),
            Cause::Woke => self.woke(job.id),
            _ => self.report_progress(),
        }
        if let Some(time) = self.latest_start(job.id) {
            self.job(job.id).latest_start = Some(time);
            self.unstarted.insert((time, job.id), *job);
        }
        self.inner.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        let turn = self.inner.pick(now)?;
        self.now = now;
        while let Some(id) = self.woken.pop() {
            let now = self.exact_time().unwrap_or(now);
            self.backlog.lock().end_wait(id, now);
        }
        self.dequeued(turn.job());
        let job = self.job(turn.job());
        if !std::mem::replace(&mut job.has_started, true) {
            let (id, now) = (job.id, self.exact_time().unwrap_or(now));
            let Refusals { work, target } = self.backlog.lock().started(id, now);
            if work > self.refused {
                self.inner.work_refused(work - std::mem::replace(&mut self.refused, work), target);
            }
        }
        Some(turn)
    }

    fn remove(&mut self, job: &JobState) {
        self.dequeued(job.id);
        self.set_blocked(job.id, None);
        self.inner.remove(job);
    }

    fn shed(&mut self, now: Nanos) -> Option<JobId> {
        if let Some((_, &job)) = self.unstarted.first_key_value()
            && let now = self.exact_time().unwrap_or(now)
            && self.latest_start(job.id).is_some_and(|time| time < now)
        {
            self.remove(&job);
            return Some(job.id);
        }
        let job = self.inner.shed(now)?;
        self.dequeued(job);
        Some(job)
    }

    fn charge(&mut self, job: &JobState, ran: Nanos) {
        self.now += ran;
        let watched = self.job(job.id);
        watched.has_run = true;
        watched.ran += ran;
        if job.age >= watched.report_from {
            watched.report_from = job.age + Nanos::new(job.age.get() / 8).max(LEAST_PROGRESS);
            self.unreported = Some((job.id, job.age));
        }
        self.inner.charge(job, ran);
    }

    fn blocked(&mut self, job: &JobState) {
        self.report_progress();
        if job.awaits_permit {
            self.job(job.id).has_run = job.reservation.is_none();
        } else {
            self.set_blocked(job.id, Some((self.exact_time().unwrap_or(self.now), job.age)));
        }
        self.inner.blocked(job);
    }

    fn left(&mut self, job: &JobState) {
        let Watched { id, kind, is_runnable, ran, .. } = *self.job(job.id);
        self.unreported.take_if(|(unreported, _)| *unreported == job.id);
        let how = match (job.is_moving, job.is_cancelled) {
            (true, _) => Departure::Moved,
            (false, true) => Departure::Cancelled,
            (false, false) => Departure::Finished,
        };
        let mut backlog = self.backlog.lock();
        backlog.left(id, job.age, ran, how, is_runnable);
        self.likely_sizes[kind] = backlog.likely_size(kind);
        drop(backlog);
        self.inner.left(job);
    }
}
