//! `JobHandle` on one core. `tests/pool/parallel_jobs.rs` has what needs several.

use std::future::pending;

use futures::channel::oneshot;
use futures::future::BoxFuture;
use quantime::time::sleep;
use quantime::{Job, JobHandle, JoinHandle, SubmitError, job_times, spawn, spawn_child};

use crate::rig::{Cpu, Rig, join_all, ms, run, us};

for_each_policy!(
    all_tasks_are_one_job_in_the_metrics,
    a_task_from_another_thread_joins_the_job,
    a_task_after_the_end_starts_a_job_of_the_same_class,
    an_abort_cancels_every_task_and_no_other_job,
    an_aborted_job_cannot_spawn_itself_on,
    aborting_one_task_leaves_the_others,
    the_place_is_held_until_the_last_task_ends,
    a_job_that_spins_on_a_parallel_one_ends,
);

fn measured(rig: &Rig) -> Rig {
    Rig::with(rig.policy, |builder| builder.enable_metrics())
}

fn current() -> JobHandle {
    JobHandle::current().unwrap()
}

/// Starts a job of the class `search` that waits for ever, and gives a handle of it.
async fn waiting_job() -> (JobHandle, JoinHandle<()>) {
    let (sender, handle) = oneshot::channel();
    let lead = Job::new().class("search").spawn(async {
        sender.send(current()).unwrap();
        pending().await
    });
    (handle.await.unwrap(), lead)
}

/// A job whose `tasks` each work for `micros`.
async fn fan_out(cpu: Cpu, name: char, tasks: usize, micros: u64) {
    join_all((0..tasks).map(|_| current().spawn(cpu.work(name, us(micros))))).await;
}

fn all_tasks_are_one_job_in_the_metrics(rig: &Rig) {
    let rig = measured(rig);
    let cpu = rig.cpu.clone();
    let job = async move {
        cpu.burn('a', us(100));
        let child = spawn_child(cpu.work('a', us(100)));
        fan_out(cpu, 'a', 8, 100).await;
        child.await.unwrap();
        job_times().unwrap().cpu
    };
    assert_eq!(rig.block_on(async { Job::new().class("search").spawn(job).await }).unwrap(), ms(1));
    let metrics = rig.executor.handle().metrics().unwrap();
    let [class] = &metrics.classes[..] else { panic!("{metrics:?}") };
    assert_eq!((class.finished, class.cancelled, class.queue_length), (1, 0, 0));
    assert_eq!((class.cpu, class.size.sum()), (ms(1), ms(1)));
}

fn a_task_from_another_thread_joins_the_job(rig: &Rig) {
    rig.block_on(async {
        let (job, _lead) = waiting_job().await;
        job.spawn(rig.cpu.work('a', us(300))).await.unwrap();
        let add = move || job.spawn(async { job_times().unwrap().cpu });
        assert_eq!(std::thread::spawn(add).join().unwrap().await.unwrap(), us(300));
    });
}

fn a_task_after_the_end_starts_a_job_of_the_same_class(rig: &Rig) {
    let rig = measured(rig);
    rig.block_on(async {
        let work = rig.cpu.work('a', us(300));
        let job = Job::new().class("search").spawn(async { (current(), work.await).0 });
        let job = job.await.unwrap();
        job.abort();
        let age = job.spawn(async { job_times().unwrap().cpu });
        assert_eq!(age.await.unwrap(), us(0));
        assert_eq!(job.spawn_sync(|| 7).await.unwrap(), 7);
    });
    assert_eq!(rig.executor.handle().metrics().unwrap().class("search").unwrap().finished, 3);
}

fn an_abort_cancels_every_task_and_no_other_job(rig: &Rig) {
    let rig = measured(rig);
    rig.block_on(async {
        let (sender, started) = oneshot::channel();
        let lead = Job::new().class("search").spawn(async {
            // This child is older than the handle.
            let child = spawn_child(pending::<()>());
            sender.send((current(), child)).unwrap();
            pending().await
        });
        let (job, child) = started.await.unwrap();
        let work = rig.cpu.work('a', ms(1_000));
        let busy = job.spawn(async { _ = work.await });
        let other = rig.cpu.spawn('b', ms(2));
        sleep(us(500)).await;
        let unstarted = job.spawn(async {});
        job.abort();
        let used = rig.cpu.used_by('a');
        for task in [lead, child, busy, unstarted] {
            let error = task.await.unwrap_err();
            assert!(error.is_cancelled() && !error.is_hopeless());
        }
        other.await.unwrap();
        assert_eq!(rig.cpu.used_by('a'), used);
        assert_eq!(job.spawn(async { 7 }).await.unwrap(), 7);
    });
    let metrics = rig.executor.handle().metrics().unwrap();
    let search = metrics.class("search").unwrap();
    assert_eq!((search.cancelled, search.finished, search.dropped), (1, 1, 0));
}

fn an_aborted_job_cannot_spawn_itself_on(rig: &Rig) {
    fn chain(left: u32, alive: oneshot::Sender<()>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            if left == 5 {
                current().abort();
            }
            match left {
                0 => alive.send(()).unwrap(),
                _ => drop(current().spawn(chain(left - 1, alive))),
            }
        })
    }
    let (alive, ended) = oneshot::channel();
    rig.block_on(async {
        spawn(chain(10, alive));
        assert_eq!(ended.await, Err(oneshot::Canceled));
    });
}

fn aborting_one_task_leaves_the_others(rig: &Rig) {
    let rig = measured(rig);
    let cpu = rig.cpu.clone();
    let job = async move {
        let [aborted, kept] = ['a', 'b'].map(|name| current().spawn(cpu.work(name, us(100))));
        aborted.abort();
        kept.await.unwrap();
        // As a query does with tasks that it no longer needs.
        current().spawn(pending::<()>()).abort();
    };
    rig.block_on(async {
        spawn(job).await.unwrap();
        sleep(ms(1)).await;
    });
    assert_eq!(rig.cpu.order(), "b100");
    let class = &rig.executor.handle().metrics().unwrap().classes[0];
    assert_eq!((class.finished, class.cancelled), (1, 0));
}

fn the_place_is_held_until_the_last_task_ends(rig: &Rig) {
    let rig = Rig::with(rig.policy, |builder| builder.max_per_class(1));
    let handle = rig.executor.handle();
    rig.block_on(async {
        let (finish, finished) = oneshot::channel::<()>();
        let lead = handle.try_submit(async { (current(), current().spawn(finished)) });
        let (_kept, task) = lead.unwrap().await.unwrap();
        sleep(ms(1)).await;
        assert_eq!(handle.try_submit(async {}).unwrap_err(), SubmitError::Full);
        finish.send(()).unwrap();
        task.await.unwrap().unwrap();
        handle.try_submit(async {}).unwrap();
    });
}

fn a_job_that_spins_on_a_parallel_one_ends(rig: &Rig) {
    rig.block_on(async {
        let (sender, mut done) = oneshot::channel();
        let spinner = spawn(async move {
            while done.try_recv() != Ok(Some(())) {
                quantime::yield_now().await;
            }
        });
        let work = fan_out(rig.cpu.clone(), 'a', 2, 1_000);
        spawn(async {
            work.await;
            sender.send(()).unwrap();
        });
        spinner.await.unwrap();
    });
    assert_eq!(rig.cpu.used_by('a'), ms(2));
}

#[test]
fn only_a_job_has_a_handle() {
    assert!(JobHandle::current().is_none());
    Rig::new("auto").block_on(async {
        assert!(JobHandle::current().is_none());
        assert!(
            Job::new().service().spawn(async { JobHandle::current() }).await.unwrap().is_none()
        );
    });
}

#[test]
fn two_hundred_tasks_get_as_much_as_two() {
    for policy in ["rr", "las", "ps-fcfs:2"] {
        run(policy, |rig| {
            rig.block_on(async {
                spawn(fan_out(rig.cpu.clone(), 'a', 200, 1_000_000));
                spawn(fan_out(rig.cpu.clone(), 'b', 2, 1_000_000));
                sleep(ms(400)).await;
            });
            let share = rig.cpu.used_by('a').div_duration_f64(rig.cpu.now());
            assert!((0.45..=0.55).contains(&share), "{}: {share}", rig.policy);
        });
    }
}

#[test]
fn a_last_step_does_not_queue_as_a_newcomer() {
    let rig = Rig::new("fcfs");
    let cpu = rig.cpu.clone();
    rig.block_on(async {
        // The job's part ends before its last task, from another thread, has reached the worker.
        let job = spawn(async move {
            let (job, last) = (current(), cpu.work('a', us(10)));
            std::thread::spawn(move || drop(job.spawn(last))).join().unwrap();
        });
        let later = ['b', 'c'].map(|name| rig.cpu.spawn(name, us(100)));
        job.await.unwrap();
        join_all(later).await;
    });
    assert_eq!(rig.cpu.order(), "a10 b100 c100");
}

#[test]
fn a_missed_deadline_drops_every_task() {
    let rig = Rig::with("dih", |builder| builder.enable_metrics());
    let cpu = rig.cpu.clone();
    rig.block_on(async {
        let job = Job::new().size(ms(1)).deadline(ms(2)).spawn(async move {
            let late = async move {
                sleep(ms(5)).await;
                cpu.work('a', ms(1)).await;
            };
            [current().spawn(late), current().spawn(pending())]
        });
        for task in job.await.unwrap() {
            assert!(task.await.unwrap_err().is_hopeless());
        }
    });
    let class = &rig.executor.handle().metrics().unwrap().classes[0];
    assert_eq!((class.dropped, class.cancelled, class.queue_length), (1, 1, 0));
}

#[test]
fn a_job_whose_only_task_is_shed_counts_as_dropped() {
    let rig = Rig::with("dih", |builder| builder.enable_metrics());
    let job = Job::new().size(ms(1)).deadline(ms(2));
    let job = job.spawn_on(&rig.executor.handle(), async { [current().spawn(sleep(ms(5)))] });
    let [task] = rig.block_on(job).unwrap();
    assert!(rig.block_on(task).unwrap_err().is_hopeless());
    let class = &rig.executor.handle().metrics().unwrap().classes[0];
    assert_eq!((class.dropped, class.finished), (1, 0));
}

#[test]
fn auto_learns_the_size_of_the_whole_job() {
    let rig = Rig::new("auto");
    rig.block_on(async {
        for _ in 0..200 {
            Job::new().class("search").spawn(fan_out(rig.cpu.clone(), 'a', 10, 100)).await.unwrap();
        }
    });
    let explanation = rig.block_on(rig.executor.handle().explain()).unwrap();
    let [kind] = &explanation.kinds[..] else { panic!("{explanation:?}") };
    assert_eq!(kind.jobs, 200);
    assert!((us(800)..us(1_200)).contains(&kind.median), "{kind:?}");
}
