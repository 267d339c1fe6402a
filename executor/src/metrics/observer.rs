//! Turns one scheduler's events into counts.

use std::sync::Arc;

use quantime_policies::{ClassId, JobState, Nanos};

use super::recorder::{Entry, Recorder};
use super::registry::{Counters, Registry};
use crate::account::Times;
use crate::scheduler::{Event, Listener};

/// Counts events in `registry`, and gives each job that ends to the `recorder`.
pub(crate) fn listener(registry: Arc<Registry>, recorder: Option<Recorder>) -> Listener {
    let mut observer = Observer { registry, recorder, classes: Vec::new(), last_polled: 0 };
    Box::new(move |event| observer.observe(event))
}

struct Observer {
    registry: Arc<Registry>,
    recorder: Option<Recorder>,
    /// By class id.
    classes: Vec<Option<Arc<Counters>>>,
    /// The order of the job that was polled last.
    last_polled: u64,
}

impl Observer {
    #[inline]
    fn observe(&mut self, event: Event<'_>) {
        match event {
            Event::Arrived { class, name } => self.add(class, name).arrived.add(1),
            Event::Joined { class, name } => _ = self.add(class, name),
            Event::Polled { job: None, is_overrun, .. } => {
                self.registry.service_overruns.add(is_overrun.into())
            }
            Event::Polled { job: Some(job), cpu, blocked, is_overrun } => {
                let follows_another =
                    std::mem::replace(&mut self.last_polled, job.order) != job.order;
                let counters = self.counters(job.class);
                counters.cpu.add(cpu.get());
                counters.blocked.add(blocked.get());
                counters.switches.add((follows_another && job.age > Nanos::ZERO).into());
                counters.overruns.add(is_overrun.into());
            }
            Event::Traced { .. } => {}
            Event::Blocked { class, time } => self.counters(class).blocked.add(time.get()),
            Event::Shed { class } => self.counters(class).shed.add(1),
            Event::Moved { class } => self.counters(class).moved.add(1),
            Event::Ended { job, cpu, times, arrival, now } => {
                self.ended(job, cpu, times, arrival, now)
            }
        }
    }

    /// Gives the counters of a class, which may be new to this core.
    #[inline]
    fn add(&mut self, class: ClassId, name: &str) -> &Counters {
        if self.classes.len() <= class.index() {
            self.classes.resize(class.index() + 1, None);
        }
        self.classes[class.index()].get_or_insert_with(|| self.registry.class(name))
    }

    fn ended(&self, job: &JobState, cpu: Nanos, times: Times, arrival: Nanos, now: Nanos) {
        let Times { waiting, longest_poll, .. } = times;
        let is_cancelled = job.is_cancelled;
        let counters = self.counters(job.class);
        if is_cancelled {
            counters.cancelled.add(1);
        } else {
            counters.waiting.record(waiting);
            counters.size.record(cpu);
            counters.response.record(now - arrival);
        }
        if let Some(recorder) = &self.recorder {
            let class = Arc::clone(&counters.name);
            let response = now - arrival;
            let entry =
                Entry { arrival, size: cpu, longest_poll, response, waiting, class, is_cancelled };
            if !recorder.try_record(entry) {
                self.registry.unrecorded.add(1);
            }
        }
    }

    #[inline]
    fn counters(&self, class: ClassId) -> &Counters {
        self.classes[class.index()].as_ref().expect("a class is known from its first arrival")
    }
}
