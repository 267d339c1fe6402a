//! Dropping every future of a core exactly once, on its own thread.
//!
//! 1. The core closes admission and its steal queue, and refuses new tasks from then on.
//! 2. The scheduler gives up a waker for each unfinished task, and the tasks that are ready.
//! 3. The inbox is closed. That waits for senders that were accepted, so no new task is missed.
//! 4. A blocked task can be reached only by waking it, which sends it to the inbox. Another thread
//!    may have woken it first and be about to send it, so the teardown counts tasks and waits for
//!    the last.
//! 5. A stopped poll cannot be dropped. Its thread is released, and drops the future when the poll ends.

use std::cell::RefCell;

use quantime_policies::Nanos;

use crate::job_spec::{JobSpec, Site};
use crate::message::{Message, NewTask};
use crate::raw_task::Task;
use crate::scheduler::{Dismantled, JobReport, Scheduler};
use crate::shared::Shared;

pub(super) struct Teardown<'a> {
    shared: &'a Shared,
    core: usize,
    scheduler: &'a RefCell<Scheduler>,
    /// The scheduler's tasks that are yet to be dropped.
    tasks_left: usize,
    jobs_ended: usize,
}

impl<'a> Teardown<'a> {
    /// Takes steps 2 to 5. `unscheduled` are jobs that the scheduler never heard of, and `in_hand`
    /// are tasks of the scheduler's that the core holds.
    pub(super) fn run(
        shared: &'a Shared,
        core: usize,
        scheduler: &'a RefCell<Scheduler>,
        unscheduled: Vec<NewTask>,
        in_hand: Vec<Task>,
    ) {
        let Dismantled { wakers, ready, jobs } = scheduler.borrow_mut().dismantle();
        let mut teardown =
            Self { shared, core, scheduler, tasks_left: wakers.len(), jobs_ended: jobs };
        let inbox = shared.inboxes.of(core);
        inbox.close(|message| teardown.handle(message));
        unscheduled.into_iter().for_each(|new| teardown.handle(Message::Spawn(new)));
        let mut tasks = Vec::from_iter(ready.into_iter().chain(in_hand));
        // A destructor may need a lock that a stopped poll holds.
        tasks.sort_by_key(|task| !task.is_stopped());
        tasks.into_iter().for_each(|task| teardown.drop_task(task));
        for waker in wakers {
            waker.wake();
            inbox.receive(|message| teardown.handle(message));
        }
        while teardown.tasks_left > 0 {
            inbox.park(None);
            inbox.receive(|message| teardown.handle(message));
        }
        if let Some(pool) = &shared.pool {
            pool.jobs_ended(teardown.jobs_ended);
        }
        shared.cancel_log.core_ended();
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Wake { task, .. } => self.drop_task(task),
            Message::Spawn(NewTask { task, membership: Some(of), site, .. }) => {
                of.account.note_lead_cancelled();
                if of.account.claim_report() {
                    self.report_unscheduled(&of.account.job, site, of.account.age());
                }
                self.drop_unscheduled(task);
            }
            Message::Spawn(new) if new.job.is_service => new.task.cancel(),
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
            self.shared.cancel_log.record(self.core, &job, true);
        }
        self.tasks_left -= 1;
        task.cancel();
    }

    /// Logs a job that is not in the scheduler, as the youngest.
    fn report_unscheduled(&self, job: &JobSpec, site: Site, cpu: Nanos) {
        let class = self.shared.declared.shorten(job.class_name());
        self.shared.cancel_log.record(
            self.core,
            &JobReport { order: u64::MAX, class, site, cpu, is_running: false },
            true,
        );
    }

    fn drop_unscheduled(&mut self, task: Task) {
        task.cancel();
        self.jobs_ended += 1;
    }
}
