//! The rings of all cores, and the listener that fills each.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use quantime_policies::{ClassId, Nanos};

use super::breakdown::{Breakdown, held_by};
use super::ring::{JobKey, Ring, Turn};
use crate::metrics::snapshot::JobTimes;
use crate::scheduler::{Event, Listener, TracedJob, TurnEnd};

/// Polls of one turn that are no further apart than this are kept as one stretch.
const LONGEST_GAP: Nanos = Nanos::from_micros(20);

/// A shorter wait is not worth a look at the ring, which would cost a request with a long life more.
const LEAST_WAIT: Duration = Duration::from_micros(100);

pub(crate) struct Flight {
    pub(super) rings: Box<[Ring]>,
    /// A job that takes this many nanoseconds goes to `slow_job`.
    pub(super) slow_from: AtomicU64,
    pub(super) slow_job: Mutex<Option<SlowJob>>,
}

/// A job at the start of one of its polls.
#[derive(Clone, Copy)]
pub(crate) struct JobMark {
    pub(crate) core: usize,
    pub(crate) job: TracedJob,
}

/// A job that has ended late.
pub(super) struct SlowJob {
    pub(super) core: usize,
    pub(super) key: JobKey,
    pub(super) class: ClassId,
    pub(super) arrival: Nanos,
    pub(super) end: Nanos,
    pub(super) times: JobTimes,
    pub(super) is_cancelled: bool,
}

impl Flight {
    pub(crate) fn new(cores: usize, turns: usize) -> Self {
        Self {
            rings: (0..cores).map(|_| Ring::new(turns)).collect(),
            slow_from: AtomicU64::new(u64::MAX),
            slow_job: Mutex::new(None),
        }
    }

    /// Orders are of one core. In a pool, the time of arrival is what a job keeps as it moves.
    fn key(&self, order: u64, arrival: Nanos) -> JobKey {
        JobKey(if self.rings.len() == 1 { order } else { arrival.get() })
    }

    pub(crate) fn listener(self: &Arc<Self>, core: usize) -> Listener {
        let mut writer = Writer { flight: Arc::clone(self), core, newest: None };
        Box::new(move |event| writer.observe(event))
    }

    /// Explains a job that is in a poll `now`, and has these `times`.
    pub(crate) fn breakdown(&self, mark: JobMark, times: JobTimes, now: Nanos) -> Breakdown {
        let (ring, TracedJob { class, order, arrival, ready_since }) =
            (&self.rings[mark.core], mark.job);
        let has_waited = times.waiting.saturating_sub(times.blocked) >= LEAST_WAIT;
        let look_back = || held_by(ring, self.key(order, arrival), arrival..now, ready_since);
        let held_by = has_waited.then(look_back).unwrap_or_default();
        Breakdown::new(ring.name(Some(class)), times, (now - arrival).into(), held_by)
    }
}

struct Writer {
    flight: Arc<Flight>,
    core: usize,
    newest: Option<Turn>,
}

impl Writer {
    #[inline]
    fn observe(&mut self, event: Event<'_>) {
        let (flight, core) = (&*self.flight, self.core);
        match event {
            Event::Traced { job: Some(job), start, end, why } => {
                let TracedJob { class, order, arrival, ready_since } = job;
                self.add(Turn {
                    job: flight.key(order, arrival),
                    class,
                    ready_since,
                    start,
                    end,
                    why,
                });
            }
            Event::Traced { job: None, start, end, why } => {
                let (job, class) = (JobKey::SERVICE, ClassId::DEFAULT);
                self.add(Turn { job, class, ready_since: start, start, end, why });
            }
            Event::Arrived { class, name } | Event::Joined { class, name } => {
                flight.rings[core].name_class(class, name);
            }
            Event::Ended { job, cpu, times, arrival, now, .. }
                if (now - arrival).get() >= flight.slow_from.load(Relaxed) =>
            {
                // If the slot is taken, an earlier job's timeline is about to be written.
                let Some(mut slot) = flight.slow_job.try_lock() else { return };
                slot.get_or_insert(SlowJob {
                    core,
                    key: flight.key(job.order, arrival),
                    class: job.class,
                    arrival,
                    end: now,
                    times: JobTimes {
                        waiting: times.waiting.into(),
                        cpu: cpu.into(),
                        blocked: times.in_calls().into(),
                    },
                    is_cancelled: job.is_cancelled,
                });
            }
            _ => {}
        }
    }

    #[inline]
    fn add(&mut self, turn: Turn) {
        let ring = &self.flight.rings[self.core];
        let goes_on = |newest: &&mut Turn| {
            newest.job == turn.job
                && (newest.why == TurnEnd::Paused || turn.job == JobKey::SERVICE)
                && turn.start - newest.end <= LONGEST_GAP
        };
        if let Some(newest) = self.newest.as_mut().filter(goes_on) {
            newest.end = turn.end;
            newest.why = turn.why;
            ring.extend_newest(newest);
        } else {
            ring.push(self.newest.insert(turn));
        }
    }
}
