//! Dropping every future of a worker exactly once, on its own thread.
//!
//! 1. The worker closes admission and its steal queue, and refuses new tasks from then on.
//! 2. The scheduler gives up a waker for each unfinished task, and the tasks that are ready.
//! 3. The inbox is closed. That waits for senders that were accepted, so no new task is missed.
//! 4. A blocked task can be reached only by waking it, which sends it to the inbox. Another thread
//!    may have woken it first and be about to send it, so the teardown counts tasks and waits for
//!    the last.
//! 5. A task that is in the middle of a poll on a carrier is dropped once that poll has run to its
//!    end. Those go last, since such a poll may be waiting for another task to be dropped. It may also
//!    be waiting for tokio, which nobody drives now, so that is ended first.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use quantime_policies::Nanos;

use crate::job_spec::{JobSpec, Site};
use crate::message::{Message, NewTask};
use crate::preempt::{Carriers, Status};
use crate::raw_task;
use crate::scheduler::{Dismantled, JobReport, Scheduler};
use crate::shared::{Shared, Task};

/// How often step 5 looks at the carriers.
const LOOK_EVERY: Duration = Duration::from_micros(500);

pub(super) struct Teardown<'a> {
    shared: &'a Shared,
    worker: usize,
    scheduler: &'a RefCell<Scheduler<Arc<Shared>>>,
    carriers: &'a Carriers,
    on_carriers: Vec<Task>,
    /// The scheduler's tasks that are yet to be dropped.
    tasks_left: usize,
    jobs_ended: usize,
}

impl<'a> Teardown<'a> {
    /// Takes steps 2 to 5. `unscheduled` are jobs that the scheduler never heard of, and `in_hand`
    /// are tasks of the scheduler's that the worker holds.
    pub(super) fn run(
        shared: &'a Shared,
        worker: usize,
        scheduler: &'a RefCell<Scheduler<Arc<Shared>>>,
        carriers: &'a Carriers,
        unscheduled: Vec<NewTask<Arc<Shared>>>,
        in_hand: Vec<Task>,
        end_tokio: &mut dyn FnMut(),
    ) {
        let Dismantled { wakers, ready, jobs } = scheduler.borrow_mut().dismantle();
        let mut teardown = Self {
            shared,
            worker,
            scheduler,
            carriers,
            on_carriers: Vec::new(),
            tasks_left: wakers.len(),
            jobs_ended: jobs,
        };
        let inbox = shared.inboxes.of(worker);
        inbox.unwatch();
        inbox.close(|message| teardown.handle(message));
        unscheduled.into_iter().for_each(|new| teardown.handle(Message::Spawn(new)));
        ready.into_iter().chain(in_hand).for_each(|task| teardown.drop_task(task));
        for waker in wakers {
            waker.wake();
            inbox.receive(|message| teardown.handle(message));
        }
        while teardown.tasks_left > 0 {
            inbox.park(None);
            inbox.receive(|message| teardown.handle(message));
        }
        // One poll may be waiting for the future of another to be dropped, so no order is assumed.
        let is_done = |task: &mut Task| {
            let carrier = carriers.of(task.metadata().address());
            carrier.is_none_or(|carrier| carrier.status() == Status::Done)
        };
        if !teardown.on_carriers.iter_mut().all(is_done) {
            end_tokio();
        }
        while !teardown.on_carriers.is_empty() {
            std::thread::sleep(LOOK_EVERY);
            teardown.on_carriers.extract_if(.., is_done).for_each(raw_task::cancel);
        }
        if let Some(pool) = &shared.pool {
            pool.jobs_ended(teardown.jobs_ended);
        }
        shared.cancel_log.worker_ended();
    }

    fn handle(&mut self, message: Message<Arc<Shared>>) {
        match message {
            Message::Wake { task, .. } => self.drop_task(task),
            Message::Spawn(NewTask { task, membership: Some(of), site, .. }) => {
                of.account.note_lead_cancelled();
                if of.account.claim_report() {
                    self.report_unscheduled(&of.account.job, site, of.account.age());
                }
                self.drop_unscheduled(task);
            }
            Message::Spawn(new) if new.job.is_service => raw_task::cancel(new.task),
            Message::Spawn(new) => {
                self.report_unscheduled(&new.job, new.site, Nanos::ZERO);
                self.drop_unscheduled(new.task);
            }
            Message::Migrate(moved) => {
                self.report_unscheduled(&moved.job, moved.site, moved.cpu);
                self.drop_unscheduled(moved.task);
            }
            // No other message holds a task.
            _ => {}
        }
    }

    fn drop_task(&mut self, task: Task) {
        let meta = task.metadata();
        if let Some(job) =
            self.scheduler.borrow_mut().report_at_teardown(meta.state.key(), meta.site())
        {
            self.shared.cancel_log.record(self.worker, &job, true);
        }
        self.tasks_left -= 1;
        self.cancel(task);
    }

    fn cancel(&mut self, task: Task) {
        match self.carriers.of(task.metadata().address()) {
            Some(carrier) => {
                carrier.release();
                self.on_carriers.push(task);
            }
            None => raw_task::cancel(task),
        }
    }

    /// Logs a job that is not in the scheduler, as the youngest.
    fn report_unscheduled(&self, job: &JobSpec, site: Site, cpu: Nanos) {
        let class = self.shared.declared.shorten(job.class_name());
        self.shared.cancel_log.record(
            self.worker,
            &JobReport { order: u64::MAX, class, site, cpu },
            true,
        );
    }

    fn drop_unscheduled(&mut self, task: Task) {
        self.cancel(task);
        self.jobs_ended += 1;
    }
}
