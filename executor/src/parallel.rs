//! Adding tasks to a parallel job, and aborting it, from any thread.
//!
//! Only a worker can make a job parallel, and code on a carrier cannot reach its worker. So a
//! [`JobRef`] that is made there is *bound* at the next hand-back, and keeps what it is asked until then.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::account::{Account, Membership};
use crate::job_spec::{JobSpec, Site};
use crate::message::{Message, NewTask};
use crate::shared::{Shared, Task};
use crate::sync::critical::critical;
use crate::{raw_task, worker};

pub(crate) struct JobRef {
    pub(crate) shared: Arc<Shared>,
    /// It holds `None` if the job was cancelled before it could be bound.
    account: OnceLock<Option<Arc<Account>>>,
    early: Mutex<Early>,
}

/// What was asked before the job was bound.
#[derive(Default)]
struct Early {
    tasks: Vec<(Task, Site)>,
    is_aborted: bool,
    /// The tasks that came from outside the job after its abort.
    new_jobs: Vec<(Task, Site)>,
}

impl JobRef {
    /// Without an `account`, `bind` must follow.
    pub(crate) fn new(shared: Arc<Shared>, account: Option<Arc<Account>>) -> Arc<Self> {
        let account = account.map_or_else(OnceLock::new, |account| Some(account).into());
        Arc::new(Self { shared, account, early: Mutex::default() })
    }

    /// Gives the job its `account`, and does what was asked meanwhile.
    pub(crate) fn bind(&self, account: Option<Arc<Account>>) {
        let Early { tasks, is_aborted, new_jobs } = critical(|| {
            let mut early = self.early.lock();
            self.account.get_or_init(|| account);
            std::mem::take(&mut *early)
        });
        if is_aborted {
            tasks.into_iter().for_each(|(task, _)| raw_task::refuse(task));
            self.abort();
        } else {
            tasks.into_iter().for_each(|(task, site)| self.join(task, site));
        }
        new_jobs.into_iter().for_each(|(task, site)| self.start_anew(task, site));
    }

    pub(crate) fn account(&self) -> Option<&Arc<Account>> {
        self.account.get()?.as_ref()
    }

    /// If the job is not bound yet, keeps a request with `keep`. Otherwise it gives `request` back.
    fn unless_early<T>(&self, request: T, keep: impl FnOnce(&mut Early, T)) -> Option<T> {
        if self.account.get().is_some() {
            return Some(request);
        }
        let request = critical(|| {
            let mut early = self.early.lock();
            if self.account.get().is_some() {
                return Some(request);
            }
            keep(&mut early, request);
            None
        });
        if request.is_none() {
            // A message cuts the carrier's slice short, whichever worker has lent it.
            critical(|| self.shared.inboxes.tell_all(|| Message::Notify));
        }
        request
    }

    /// Adds `task` to the job, which cancels it if the job has been cut off. If the job has ended, it
    /// starts one of the same class.
    pub(crate) fn join(&self, task: Task, site: Site) {
        let Some(task) = self.unless_early(task, |early, task| early.tasks.push((task, site)))
        else {
            return;
        };
        let Some(of) = self.account().and_then(|account| Membership::new(account, false)) else {
            return self.start_anew(task, site);
        };
        let (shared, at) = (&self.shared, self.shared.clock.read());
        worker::with_current(|worker| match worker.filter(|worker| worker.belongs_to(shared)) {
            Some(worker) => worker.spawn_member(task, of, site, at),
            None => shared.spawn_member(NewTask::of_member(task, of, site, at)),
        });
    }

    /// Makes `task` a new job of this one's class.
    pub(crate) fn start_anew(&self, task: Task, site: Site) {
        let Some(task) = self.unless_early(task, |early, task| early.new_jobs.push((task, site)))
        else {
            return;
        };
        let class = self.account().and_then(|account| account.job.class.clone());
        let (shared, mut job) = (&self.shared, JobSpec { class, ..JobSpec::default() });
        worker::with_current(|worker| match worker.filter(|worker| worker.belongs_to(shared)) {
            Some(worker) => worker.spawn(task, &mut job, site, false),
            None => shared.spawn(task, job, site),
        });
    }

    pub(crate) fn abort(&self) {
        if self.unless_early((), |early, ()| early.is_aborted = true).is_some()
            && let Some(account) = self.account()
        {
            self.shared.abort(account);
        }
    }

    /// Whether the job has been aborted or shed, or is about to be.
    pub(crate) fn is_cut_off(&self) -> bool {
        match self.account.get() {
            Some(account) => account.as_ref().is_none_or(|account| account.why_cut_off().is_some()),
            None => critical(|| self.early.lock().is_aborted),
        }
    }
}
