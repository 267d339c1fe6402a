//! Serving the job of least rank.

use std::collections::HashMap;

use super::guard::Guard;
use super::rule::{ClassRanks, Rule};
use super::{Rank, Soap};
use crate::heap::JobHeap;
use crate::settings::above_zero;
use crate::theory::RankModel;
use crate::{Cause, Class, ClassId, JobState, Nanos, Policy, PolicyError, Settings, Turn};

/// A rank, and what breaks a tie.
type Key = (Rank, u64);

#[derive(Clone, Debug, Default)]
pub(super) struct State {
    quantum: Nanos,
    checkpoint: Option<Nanos>,
    /// Worked out before the first job, since a table can take milliseconds.
    described: HashMap<String, ClassRanks>,
    classes: Vec<ClassRanks>,
    queue: JobHeap<Key>,
    /// Each queued job, by id.
    jobs: Vec<JobState>,
    guard: Option<Guard>,
    /// The order of the job that ran last, and its age when it took the core from another.
    took_core: Option<(u64, Nanos)>,
    /// The age at which the running job is to be ranked again.
    turn_ends: Nanos,
}

impl Soap {
    fn key(&self, job: &JobState) -> Key {
        let State { classes, quantum, .. } = &self.state;
        let size = job.size.map(Nanos::seconds);
        let (rank, _) =
            self.rule.rank(&classes[job.class.index()], size, job.age.seconds(), *quantum);
        (rank, if matches!(self.rule, Rule::Newest) { !job.order } else { job.order })
    }

    fn holds_until(&self, job: &JobState) -> Nanos {
        let State { classes, quantum, queue, .. } = &self.state;
        // An equal rank loses to an older job.
        let limit = queue.first().map(|((rank, order), _)| {
            if order < job.order { rank.parts()[0].next_down() } else { rank.parts()[0] }
        });
        let end = self.rule.holds_until(&classes[job.class.index()], job, limit, *quantum);
        match (&self.rule, self.state.took_core) {
            // A table from many samples may jump every few nanoseconds.
            (Rule::Serpt | Rule::Gittins, Some((_, age))) => end.max(age + *quantum),
            _ => end,
        }
    }

    fn turn_end(&self, job: &JobState) -> Nanos {
        let quantum = self.state.quantum;
        match (self.state.checkpoint, &self.state.guard) {
            (Some(Nanos::MAX), _) => self.rule.trusted_until(job, quantum),
            (Some(checkpoint), _) => job.age.next_multiple_of(checkpoint),
            (None, None) => self.holds_until(job),
            (None, Some(guard)) if guard.is_rescuing() => job.age + quantum,
            (None, Some(guard)) => {
                self.holds_until(job).min(job.age + guard.next_rescue_in().max(quantum))
            }
        }
    }

    fn can_be_preempted(&self) -> bool {
        self.state.checkpoint.is_none()
            && !self.state.guard.as_ref().is_some_and(Guard::is_rescuing)
    }
}

impl Policy for Soap {
    fn configure(&mut self, settings: &Settings) -> Result<(), PolicyError> {
        if !(0.0..=10.0).contains(&self.margin) {
            return Err(PolicyError::invalid("margin", self.margin, "a number from 0 to 10"));
        }
        let describe =
            |class: Class| Ok((class.name.clone(), self.rule.class(&class, self.margin)?));
        self.state = State {
            quantum: settings.quantum_or(self.own_quantum)?,
            checkpoint: self.checkpoint.map(|span| above_zero("checkpoint", span)).transpose()?,
            described: settings
                .classes_with(&self.own_classes)
                .map(describe)
                .collect::<Result<_, _>>()?,
            guard: self.patience.map(|span| above_zero("guard", span)).transpose()?.map(Guard::new),
            ..State::default()
        };
        Ok(())
    }

    fn declared_classes(&self) -> Vec<String> {
        self.own_classes.names()
    }

    fn class_added(&mut self, _class: ClassId, name: &str) {
        let plain =
            || self.rule.class(&Class::new(name), 0.0).expect("the default facts are valid");
        self.state.classes.push(self.state.described.remove(name).unwrap_or_else(plain));
    }

    fn enqueue(&mut self, job: &JobState, _cause: Cause) {
        let key = self.key(job);
        let State { jobs, queue, guard, .. } = &mut self.state;
        jobs.resize(jobs.len().max(job.id.index() + 1), *job);
        jobs[job.id.index()] = *job;
        queue.insert(key, job.id);
        if let Some(guard) = guard {
            guard.start_waiting(job);
        }
    }

    fn pick(&mut self, _now: Nanos) -> Option<Turn> {
        let (_, best) = self.state.queue.first()?;
        let job = self.state.guard.as_mut().map_or(best, |guard| guard.choose(best));
        self.state.queue.remove(job);
        let chosen = self.state.jobs[job.index()];
        if self.state.took_core.is_none_or(|(order, _)| order != chosen.order) {
            self.state.took_core = Some((chosen.order, chosen.age));
        }
        self.state.turn_ends = self.turn_end(&chosen);
        Some(Turn::until_age(job, self.state.turn_ends))
    }

    fn remove(&mut self, job: &JobState) {
        self.state.queue.remove(job.id);
        if let Some(guard) = &mut self.state.guard {
            guard.stop_waiting(job.id);
        }
    }

    fn preempts(&self, running: &JobState, newcomer: &JobState) -> bool {
        // A newcomer that is not better now may be so before the turn ends, which needs a new turn.
        self.can_be_preempted()
            && self.state.queue.first().is_some_and(|(key, job)| {
                job == newcomer.id
                    && (key < self.key(running) || self.holds_until(running) < self.state.turn_ends)
            })
    }

    fn heeds_size(&self) -> bool {
        self.can_be_preempted()
            && matches!(self.rule, Rule::Closure(_) | Rule::Size | Rule::Remaining)
    }

    fn charge(&mut self, _job: &JobState, ran: Nanos) {
        if let Some(guard) = &mut self.state.guard {
            guard.charge(ran);
        }
    }

    fn holds_back(&self) -> bool {
        self.state.queue.first().is_some()
    }

    fn rank_model(&self) -> Option<&dyn RankModel> {
        // The theory breaks ties in favour of the older job.
        (!matches!(self.rule, Rule::Newest)).then_some(self)
    }

    fn fork(&mut self) -> Option<Box<dyn Policy>> {
        Some(Box::new(self.clone()))
    }
}

impl RankModel for Soap {
    fn rank(&self, class: ClassId, size: f64, age: f64) -> (Rank, bool) {
        self.rule.rank(&self.state.classes[class.index()], Some(size), age, self.state.quantum)
    }

    fn breaks(&self, class: ClassId) -> Option<Vec<f64>> {
        let table = &self.state.classes[class.index()].table;
        (!matches!(self.rule, Rule::Closure(_)))
            .then(|| table.starts().chain([table.end()]).collect())
    }

    fn checkpoint(&self) -> Option<Nanos> {
        self.state.checkpoint
    }

    fn is_guarded(&self) -> bool {
        self.patience.is_some()
    }
}
