//! The parts of a parallel job, one on each core that holds any of its tasks.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use quantime_policies::admission::Reservation;
use quantime_policies::{JobId, Nanos};

use super::ledger::Fate;

/// What the parts of one job share.
pub(super) struct ParallelJob {
    /// The time of the turns that have ended, on all cores.
    pub(super) age: Nanos,
    /// The core on which the job started. Its part there holds all of the spare tasks.
    pub(super) home: usize,
    /// The id of its part on each core that has one.
    pub(super) parts: BTreeMap<usize, JobId>,
    /// It is `Finished` until any part is cancelled.
    pub(super) fate: Fate,
    /// It holds the job's place in the backlog until the last part leaves.
    _reservation: Option<Reservation>,
}

/// The tasks that a job has on one core: the one that runs in its turns, and any spare ones.
pub(super) struct Part {
    pub(super) job: Rc<RefCell<ParallelJob>>,
    spare_tasks: u32,
    spare_work: Nanos,
}

impl Part {
    /// The first part of a job, with all of its `tasks` spare.
    pub(super) fn first(
        home: usize,
        tasks: u32,
        work: Nanos,
        reservation: Option<Reservation>,
    ) -> Self {
        let job = ParallelJob {
            age: Nanos::ZERO,
            home,
            parts: BTreeMap::new(),
            fate: Fate::Finished,
            _reservation: reservation,
        };
        Self { job: Rc::new(RefCell::new(job)), spare_tasks: tasks, spare_work: work }
    }

    /// Another part of the same job, with no spare task.
    pub(super) fn sibling(&self) -> Self {
        Self { job: Rc::clone(&self.job), spare_tasks: 0, spare_work: Nanos::ZERO }
    }

    pub(super) fn has_spare(&self) -> bool {
        self.spare_tasks > 0
    }

    /// Takes a spare task, and gives its size. Sizes differ by at most 1 ns, and add up to the job's.
    pub(super) fn pop_spare(&mut self) -> Option<Nanos> {
        let size = Nanos::new(self.spare_work.get().checked_div(self.spare_tasks.into())?);
        self.spare_tasks -= 1;
        self.spare_work = self.spare_work - size;
        Some(size)
    }
}
