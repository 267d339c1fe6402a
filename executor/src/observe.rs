//! Watching jobs, for metrics and the recorder.
//!
//! Each core has counters that only its thread writes, rejections apart. So it uses
//! plain loads and stores, and a snapshot never makes it wait.

mod counters;
#[cfg(feature = "metrics")]
mod export;
mod histogram;
mod recorder;
mod snapshot;

use std::sync::Arc;

use quantime_policies::{ClassId, JobId, JobState, Nanos};

use self::counters::Counters;
pub(crate) use self::counters::Registry;
pub use self::histogram::Histogram;
use self::recorder::Entry;
pub use self::recorder::Recorder;
pub(crate) use self::snapshot::snapshot;
pub use self::snapshot::{ClassMetrics, Metrics};
use crate::runtime::Lap;

pub(crate) struct Observer {
    registry: Arc<Registry>,
    recorder: Option<Recorder>,
    /// By class id.
    classes: Vec<Option<Arc<Counters>>>,
    /// By job id.
    arrivals: Vec<Nanos>,
    /// The order of the job that was polled last.
    last_polled: u64,
}

impl Observer {
    pub(crate) fn new(registry: Arc<Registry>, recorder: Option<Recorder>) -> Self {
        Self { registry, recorder, classes: Vec::new(), arrivals: Vec::new(), last_polled: 0 }
    }

    pub(crate) fn arrived(&mut self, job: JobId, class: ClassId, name: &str, at: Nanos) {
        *grown(&mut self.arrivals, job.index()) = at;
        let counters = grown(&mut self.classes, class.index());
        counters.get_or_insert_with(|| self.registry.class(name)).arrived.add(1);
    }

    /// Counts a poll of `job`, or of a service.
    #[inline]
    pub(crate) fn polled(&mut self, job: Option<&JobState>, lap: Lap, is_overrun: bool) {
        let Some(job) = job else {
            return self.registry.service_overruns.add(is_overrun.into());
        };
        let follows_another = std::mem::replace(&mut self.last_polled, job.order) != job.order;
        let counters = self.counters(job.class);
        counters.cpu.add(lap.cpu().get());
        counters.blocked.add(lap.blocked.get());
        counters.switches.add((follows_another && job.age > Nanos::ZERO).into());
        counters.overruns.add(is_overrun.into());
    }

    /// `job` goes on on another core. Gives the time of its arrival.
    pub(crate) fn moved(&mut self, job: &JobState) -> Nanos {
        self.counters(job.class).moved.add(1);
        self.arrivals[job.id.index()]
    }

    pub(crate) fn ended(&mut self, job: &JobState, cpu: Nanos, waiting: Nanos, now: Nanos) {
        let (arrival, is_cancelled) = (self.arrivals[job.id.index()], job.is_cancelled);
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
            if !recorder.offer(Entry { arrival, size: cpu, class, is_cancelled }) {
                self.registry.unrecorded.add(1);
            }
        }
    }

    #[inline]
    fn counters(&self, class: ClassId) -> &Counters {
        self.classes[class.index()].as_ref().expect("a class is known from its first arrival")
    }
}

fn grown<T: Clone + Default>(items: &mut Vec<T>, index: usize) -> &mut T {
    if items.len() <= index {
        items.resize(index + 1, T::default());
    }
    &mut items[index]
}
