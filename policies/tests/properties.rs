//! What must hold under any sequence of events, checked against a plain ledger of the jobs.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use quantime_policies::{Cause, ClassId, JobId, JobState, Nanos, Policy, parse};

const POLICIES: &[&str] = &[
    "auto",
    "auto:guard=200us:switch=30us",
    "auto:guard=off:hints=off",
    "fcfs",
    "rr",
    "las",
    "las:guard=off",
    "las:levels=2:guard=200us",
    "las:levels=64:factor=1e9",
    "cbs",
    "cbs:weight.a=1e-9:weight.b=1e12:unit=job",
    "ps-fcfs:1",
    "ps-fcfs:3",
    "ps-fcfs:1000",
    "wfq",
    "wfq:weight.a=1e-9:weight.b=1e12:unit=job",
    "wrr:weight.a=2.5",
    "wrr:weight.a=1e-9:weight.b=1e12",
    "lcfs",
    "plcfs:guard=200us",
    "random",
    "prio:priority.a=1",
    "pprio:priority.b=0:guard=1ms",
    "cmu:cost.a=3:sizes.b=1ms",
    "sjf:guard=200us",
    "psjf",
    "srpt:guard=off",
    "srpt:checkpoint=70us:guard=1ms",
    "las:checkpoint=50us",
    "serpt:sizes.a=20us/140us",
    "gittins:sizes.a=20us/140us/150us/1ms:sizes.b=1ns:cost.b=9:guard=1ms",
    "edf",
    "dih",
    "dlh",
];

#[derive(Clone, Copy, Debug)]
enum Ending {
    Requeue(Cause),
    Block,
    Finish,
}

#[derive(Clone, Copy, Debug)]
enum Event {
    Arrive { class: u16, size: Option<u64>, deadline: Option<u64> },
    Wake(usize),
    CancelQueued(usize),
    CancelBlocked(usize),
    Switch { ran: u64, ending: Ending },
    SetCap(usize),
}

fn spans() -> impl Strategy<Value = u64> {
    prop_oneof![1 => Just(0), 30 => 0..400_000u64, 1 => any::<u64>()]
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let ending = prop::sample::select(vec![
        Ending::Requeue(Cause::Expired),
        Ending::Requeue(Cause::Preempted),
        Ending::Requeue(Cause::Yielded),
        Ending::Block,
        Ending::Finish,
    ]);
    let event = prop_oneof![
        5 => (0..3u16, prop::option::of(spans()), prop::option::of(spans()))
            .prop_map(|(class, size, deadline)| Event::Arrive { class, size, deadline }),
        2 => any::<usize>().prop_map(Event::Wake),
        1 => any::<usize>().prop_map(Event::CancelQueued),
        1 => any::<usize>().prop_map(Event::CancelBlocked),
        10 => (spans(), ending).prop_map(|(ran, ending)| Event::Switch { ran, ending }),
        1 => (1..6usize).prop_map(Event::SetCap),
    ];
    prop::collection::vec(event, 0..300)
}

/// Drives a policy, and knows for itself where each job is. Maps are keyed by arrival order.
struct Ledger {
    policy: Box<dyn Policy>,
    queued: BTreeMap<u64, JobState>,
    blocked: BTreeMap<u64, JobState>,
    running: Option<JobState>,
    free_ids: Vec<JobId>,
    arrivals: u32,
    now: Nanos,
}

fn take_any(jobs: &mut BTreeMap<u64, JobState>, choice: usize) -> Option<JobState> {
    let order = *jobs.keys().nth(choice.checked_rem(jobs.len())?)?;
    jobs.remove(&order)
}

impl Ledger {
    fn new(text: &str) -> Self {
        let mut policy = parse(text).unwrap();
        for (index, name) in (0..).zip(["default", "a", "b"]) {
            policy.class_added(ClassId::new(index), name);
        }
        let (queued, blocked) = Default::default();
        Self {
            policy,
            queued,
            blocked,
            running: None,
            free_ids: Vec::new(),
            arrivals: 0,
            now: Nanos::ZERO,
        }
    }

    fn enqueue(&mut self, job: JobState, cause: Cause) {
        self.policy.enqueue(&job, cause);
        self.queued.insert(job.order, job);
        // Any answer is allowed, but it must not panic.
        self.running.inspect(|running| _ = self.policy.preempts(running, &job));
    }

    fn leave(&mut self, job: JobState) {
        self.policy.left(&job);
        self.free_ids.push(job.id);
    }

    /// Ends the current turn, if any, and starts the next.
    fn switch(&mut self, ran: u64, ending: Ending) {
        if let Some(mut job) = self.running.take() {
            job.age += Nanos::new(ran);
            self.now += Nanos::new(ran);
            self.policy.charge(&job, Nanos::new(ran));
            match ending {
                Ending::Requeue(cause) => self.enqueue(job, cause),
                Ending::Finish => self.leave(job),
                Ending::Block => {
                    self.policy.blocked(&job);
                    self.blocked.insert(job.order, job);
                }
            }
        }
        while let Some(id) = self.policy.shed(self.now) {
            let job = self.queued.extract_if(.., |_, job| job.id == id).next();
            let (_, job) = job.expect("dropped a job that is not queued");
            assert!(job.deadline.is_some(), "dropped a job that has no deadline");
            self.leave(job);
        }
        let Some(turn) = self.policy.pick(self.now) else {
            return assert!(self.queued.is_empty(), "idles while a job is runnable");
        };
        let rank = self.queued.values().position(|job| job.id == turn.job());
        let rank = rank.expect("picked a job that is not queued");
        assert!(self.policy.cap().is_none_or(|cap| rank < cap.get()), "not among the N oldest");
        self.running = take_any(&mut self.queued, rank);
    }

    fn apply(&mut self, event: Event) {
        match event {
            Event::Arrive { class, size, deadline } => {
                let id = self.free_ids.pop().unwrap_or(JobId::new(self.arrivals));
                let mut job = JobState::new(id, self.arrivals.into());
                (job.class, job.size) = (ClassId::new(class), size.map(Nanos::new));
                job.deadline = deadline.map(|span| self.now + Nanos::new(span));
                self.arrivals += 1;
                self.enqueue(job, Cause::Arrived);
            }
            Event::Wake(choice) => {
                if let Some(job) = take_any(&mut self.blocked, choice) {
                    self.enqueue(job, Cause::Woke);
                }
            }
            Event::CancelQueued(choice) => {
                if let Some(job) = take_any(&mut self.queued, choice) {
                    self.policy.remove(&job);
                    self.leave(job);
                }
            }
            Event::CancelBlocked(choice) => {
                if let Some(job) = take_any(&mut self.blocked, choice) {
                    self.leave(job);
                }
            }
            Event::Switch { ran, ending } => self.switch(ran, ending),
            Event::SetCap(cap) => self.policy.set_cap(NonZeroUsize::new(cap).unwrap()),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_policy_loses_or_repeats_a_job_or_idles_while_one_is_runnable(events in events()) {
        for text in POLICIES {
            println!("{text}");
            let mut ledger = Ledger::new(text);
            events.iter().for_each(|&event| ledger.apply(event));
            for _ in 0..=ledger.queued.len() {
                ledger.switch(1, Ending::Finish);
            }
            prop_assert!(ledger.queued.is_empty() && ledger.running.is_none());
        }
    }
}
