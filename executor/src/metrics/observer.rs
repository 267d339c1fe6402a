//! Turns one scheduler's events into counts.

use std::sync::Arc;

use parking_lot::Mutex;
use quantime_policies::{ClassId, Nanos};

use super::recorder::{Entry, Recorder};
use super::registry::{Counters, Registry};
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
            Event::Ended { job, cpu, times, waits, arrival, now } => {
                let counters = self.counters(job.class);
                let entry = Entry {
                    arrival,
                    size: cpu,
                    longest_poll: times.longest_poll,
                    response: now - arrival,
                    waiting: times.waiting,
                    waits: waits.to_vec(),
                    is_cancelled: job.is_cancelled,
                    ..Entry::default()
                };
                count_end(&self.registry, counters, self.recorder.as_ref(), entry);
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

    #[inline]
    fn counters(&self, class: ClassId) -> &Counters {
        self.classes[class.index()].as_ref().expect("a class is known from its first arrival")
    }
}

/// Counts a job of the class of `counters`, which gives the `entry` its name.
#[inline]
fn count_end(
    registry: &Registry,
    counters: &Counters,
    recorder: Option<&Recorder>,
    mut entry: Entry,
) {
    if entry.is_cancelled {
        counters.cancelled.add(1);
    } else {
        counters.waiting.record(entry.waiting);
        counters.size.record(entry.size);
        counters.response.record(entry.response);
    }
    if let Some(recorder) = recorder {
        entry.class = Arc::clone(&counters.name);
        registry.unrecorded.add((!recorder.try_record(entry)).into());
    }
}

/// Counts the jobs that tokio schedules. They end on any thread, so the counters are written under its lock.
pub(crate) struct Tally {
    registry: Arc<Registry>,
    recorder: Mutex<Option<Recorder>>,
}

impl Tally {
    pub(crate) fn new(registry: Arc<Registry>, recorder: Option<Recorder>) -> Self {
        Self { registry, recorder: Mutex::new(recorder) }
    }

    /// Gives the name under which the job is counted.
    pub(crate) fn arrived(&self, class: &str) -> Arc<str> {
        let (counters, _writing) = (self.registry.class(class), self.recorder.lock());
        counters.arrived.add(1);
        Arc::clone(&counters.name)
    }

    pub(crate) fn ended(&self, entry: Entry) {
        let (counters, recorder) = (self.registry.class(&entry.class), self.recorder.lock());
        counters.cpu.add(entry.size.get());
        count_end(&self.registry, &counters, recorder.as_ref(), entry);
    }

    /// Lets go of the recorder, which writes its last lines once nobody has it.
    pub(crate) fn close(&self) {
        let _recorder = self.recorder.lock().take();
    }
}
