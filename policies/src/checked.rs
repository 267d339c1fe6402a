//! A wrapper that enforces the contract between a policy and its driver.

use std::collections::HashMap;

use crate::{Cause, ClassId, JobId, JobState, Nanos, Policy, Turn};

/// Wraps a policy for tests, and panics on any call or answer that breaks the contract of [`Policy`].
///
/// It follows each job through the documented states. It checks that the policy picks a queued job
/// whenever there is one, and sheds only queued jobs that have a deadline. It also checks what the
/// driver promises, such as that a [`JobState`] does not change while its job is queued. It never
/// changes the order of jobs.
///
/// ```
/// use quantime_policies::{Cause, Checked, Fcfs, JobId, JobState, Nanos, Policy};
///
/// // Give `Checked::new(your_policy)` to an executor's builder, or drive it by hand.
/// let mut policy = Checked::new(Fcfs::new());
/// # policy.class_added(quantime_policies::ClassId::DEFAULT, "default");
/// policy.enqueue(&JobState::new(JobId::new(0), 1), Cause::Arrived);
/// assert_eq!(policy.pick(Nanos::ZERO).unwrap().job(), JobId::new(0));
/// ```
#[derive(Clone, Debug)]
pub struct Checked<P> {
    inner: P,
    /// Each job's stage, and its state when that began.
    jobs: HashMap<JobId, (Stage, JobState)>,
    queued: usize,
    /// The job that is running, or that has been charged and must be placed by the next call.
    current: Option<JobId>,
    classes: usize,
    last_order: Option<u64>,
    now: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Queued,
    Running,
    Charged,
    Blocked,
}

impl<P: Policy> Checked<P> {
    /// Wraps `policy`, which must not have seen a class or a job yet.
    pub fn new(policy: P) -> Self {
        Self {
            inner: policy,
            jobs: HashMap::new(),
            queued: 0,
            current: None,
            classes: 0,
            last_order: None,
            now: Nanos::ZERO,
        }
    }

    /// Returns the stored state of `job`, which `call` needs to be in one of the `allowed` stages.
    fn expect(&self, call: &str, job: JobId, allowed: &[Stage]) -> JobState {
        match self.jobs.get(&job) {
            Some((stage, state)) if allowed.contains(stage) => *state,
            Some((stage, _)) => {
                panic!("`{call}` named {job:?}, which is {stage:?}, not {allowed:?}")
            }
            None => panic!("`{call}` named {job:?}, which was never enqueued or has left"),
        }
    }

    /// Moves `job` from one of the stages `from` to the stage `to`, and gives its earlier state.
    fn advance(&mut self, call: &str, job: &JobState, from: &[Stage], to: Stage) -> JobState {
        let before = self.expect(call, job.id, from);
        let identity = |job: &JobState| (job.order, job.class, job.deadline, job.units);
        assert_eq!(identity(job), identity(&before), "`{call}` changed what identifies {job:?}");
        if job.is_parallel {
            assert!(job.age >= before.age, "`{call}` made {job:?} younger");
        } else if to != Stage::Charged {
            assert_eq!(job.age, before.age, "`{call}` changed the age of {job:?} with no charge");
        }
        self.set(*job, to);
        before
    }

    /// Stores the state and the stage of `job`, and keeps `queued` and `current` in step.
    fn set(&mut self, job: JobState, stage: Stage) {
        if let Some(other) = self.current.filter(|&current| current != job.id) {
            assert_eq!(
                self.jobs[&other].0,
                Stage::Running,
                "{other:?} was charged, but not placed"
            );
        }
        let before = self.jobs.insert(job.id, (stage, job)).map(|(stage, _)| stage);
        self.queued -= usize::from(before == Some(Stage::Queued));
        self.queued += usize::from(stage == Stage::Queued);
        if matches!(stage, Stage::Running | Stage::Charged) {
            self.current = Some(job.id);
        } else {
            self.current.take_if(|current| *current == job.id);
        }
    }

    fn check_enqueue(&mut self, job: &JobState, cause: Cause) {
        match cause {
            Cause::Arrived => {
                assert!(!self.jobs.contains_key(&job.id), "{job:?} arrived with an id in use");
                assert!(job.class.index() < self.classes, "{job:?} arrived before its class");
                if job.is_parallel {
                    let is_unique = self.jobs.values().all(|(_, other)| other.order != job.order);
                    assert!(is_unique, "{job:?} arrived with an order in use");
                } else {
                    assert!(Some(job.order) > self.last_order, "{job:?} arrived out of order");
                }
                self.last_order = self.last_order.max(Some(job.order));
                self.set(*job, Stage::Queued);
            }
            Cause::Woke => _ = self.advance("enqueue", job, &[Stage::Blocked], Stage::Queued),
            _ => _ = self.advance("enqueue", job, &[Stage::Charged], Stage::Queued),
        }
    }

    fn check_pick(&mut self, turn: Option<Turn>) -> Option<Turn> {
        match turn {
            Some(turn) => {
                self.set(self.expect("pick", turn.job(), &[Stage::Queued]), Stage::Running)
            }
            None => {
                assert_eq!(self.queued, 0, "the policy picked no job, though it has some queued")
            }
        }
        turn
    }

    fn check_charge(&mut self, job: &JobState, ran: Nanos) {
        let picked = self.advance("charge", job, &[Stage::Running], Stage::Charged);
        let is_right =
            job.age == picked.age + ran || (job.is_parallel && job.age > picked.age + ran);
        assert!(is_right, "the age of {job:?} does not match its charges");
    }

    /// Checks a call that must come between turns, at the time `now`.
    fn between_turns(&mut self, call: &str, now: Nanos) {
        assert_eq!(self.current, None, "`{call}` was called during a turn");
        assert!(now >= self.now, "`{call}` was given {now:?} after {:?}", self.now);
        self.now = now;
    }
}

impl<P: Policy> Policy for Checked<P> {
    fn wrapped(&self) -> Option<&dyn Policy> {
        Some(&self.inner)
    }

    fn wrapped_mut(&mut self) -> Option<&mut dyn Policy> {
        Some(&mut self.inner)
    }

    fn class_added(&mut self, class: ClassId, name: &str) {
        assert_eq!(class.index(), self.classes, "the class {name:?} was added out of order");
        self.classes += 1;
        self.inner.class_added(class, name);
    }

    fn enqueue(&mut self, job: &JobState, cause: Cause) {
        self.check_enqueue(job, cause);
        self.inner.enqueue(job, cause);
    }

    fn pick(&mut self, now: Nanos) -> Option<Turn> {
        self.between_turns("pick", now);
        let turn = self.inner.pick(now);
        self.check_pick(turn)
    }

    fn switch(&mut self, job: &JobState, ran: Nanos, cause: Cause, now: Nanos) -> Option<Turn> {
        self.check_charge(job, ran);
        self.check_enqueue(job, cause);
        self.between_turns("pick", now);
        let turn = self.inner.switch(job, ran, cause, now);
        self.check_pick(turn)
    }

    fn remove(&mut self, job: &JobState) {
        let enqueued = self.advance("remove", job, &[Stage::Queued], Stage::Blocked);
        assert_eq!(*job, enqueued, "a job's state changed while it was queued");
        self.inner.remove(job);
    }

    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        self.expect("preempts", running.id, &[Stage::Running]);
        let enqueued = self.expect("preempts", newcomer.id, &[Stage::Queued]);
        assert_eq!(*newcomer, enqueued, "a job's state changed while it was queued");
        self.inner.preempts(running, newcomer)
    }

    fn shed(&mut self, now: Nanos) -> Option<JobId> {
        self.between_turns("shed", now);
        let id = self.inner.shed(now)?;
        let job = self.expect("shed", id, &[Stage::Queued]);
        assert!(job.deadline.is_some(), "the policy shed {job:?}, which has no deadline");
        self.set(job, Stage::Blocked);
        Some(job.id)
    }

    fn progressed(&mut self, checkpoints: u32) {
        let job = self.current.expect("`progressed` was called between turns");
        self.expect("progressed", job, &[Stage::Running]);
        self.inner.progressed(checkpoints);
    }

    fn handed_over(&mut self, cost: Nanos) {
        let job = self.current.expect("`handed_over` was called between turns");
        self.expect("handed_over", job, &[Stage::Running]);
        self.inner.handed_over(cost);
    }

    fn charge(&mut self, job: &JobState, ran: Nanos) {
        self.check_charge(job, ran);
        self.inner.charge(job, ran);
    }

    fn blocked(&mut self, job: &JobState) {
        self.advance("blocked", job, &[Stage::Charged], Stage::Blocked);
        self.inner.blocked(job);
    }

    fn left(&mut self, job: &JobState) {
        self.advance("left", job, &[Stage::Charged, Stage::Blocked], Stage::Blocked);
        self.jobs.remove(&job.id);
        self.inner.left(job);
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(Checked::new(self.inner.fork()?)))
    }
}
