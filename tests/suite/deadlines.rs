//! Deadlines, and the jobs that are dropped for them.

use std::future::pending;
use std::sync::Arc;

use quantime::time::sleep;
use quantime::{Job, spawn_child};

use crate::rig::{Rig, ms, us};

for_each_policy!(a_late_job_is_dropped_whole_or_runs_to_its_end);

fn a_late_job_is_dropped_whole_or_runs_to_its_end(rig: &Rig) {
    let drops = ["dih", "dlh"].contains(&rig.policy);
    let (cpu, held) = (rig.cpu.clone(), Arc::new(()));
    let (tell, told) = std::sync::mpsc::channel();
    let for_child = Arc::clone(&held);
    let job = async move {
        tell.send(spawn_child(async move {
            let _held = for_child;
            pending::<()>().await;
        }))
        .unwrap();
        tell.send(spawn_child(async move { _ = cpu.work('c', ms(1)).await })).unwrap();
        sleep(ms(2)).await;
    };
    rig.block_on(async {
        let outcome = Job::new().deadline(us(300)).spawn(job).await;
        let [blocked, busy] = [(); 2].map(|()| told.recv().unwrap());
        if !drops {
            return assert!(outcome.is_ok() && busy.await.is_ok() && !blocked.is_finished());
        }
        for outcome in [outcome, blocked.await, busy.await] {
            let error = outcome.unwrap_err();
            assert!(error.is_hopeless() && error.is_cancelled() && !error.is_panic());
            let message = "job was dropped to keep a latency target or a deadline";
            assert_eq!(error.to_string(), message);
        }
        assert_eq!((rig.cpu.now(), Arc::strong_count(&held)), (us(300), 1));
        rig.cpu.spawn('a', us(50)).await.unwrap();
    });
}

/// The run order, and the jobs that met their deadlines. Jobs are (name, size, deadline) in µs.
fn outcome(policy: &'static str, jobs: &[(char, u64, u64)]) -> (String, String) {
    let rig = Rig::new(policy);
    let met = rig.block_on(async {
        let spawn = |&(name, size, deadline): &(char, u64, u64)| {
            Job::new().size(us(size)).deadline(us(deadline)).spawn(rig.cpu.work(name, us(size)))
        };
        let mut met = String::new();
        for (handle, (name, _, deadline)) in
            Vec::from_iter(jobs.iter().map(spawn)).into_iter().zip(jobs)
        {
            met.extend(handle.await.is_ok_and(|end| end <= us(*deadline)).then_some(name));
        }
        met
    });
    (rig.cpu.order(), met)
}

#[test]
fn each_way_of_dropping_meets_more_deadlines_than_the_last() {
    let jobs = [('d', 100, 530), ('c', 100, 520), ('b', 500, 500), ('a', 300, 200), ('e', 50, 600)];
    assert_eq!(outcome("edf", &jobs), ("a300 b500 c100 d100 e50".into(), String::new()));
    assert_eq!(outcome("dih", &jobs), ("b500 e50".into(), "be".into()));
    assert_eq!(outcome("dlh", &jobs), ("c100 d100 e50".into(), "dce".into()));
}

#[test]
fn an_abort_is_not_reported_as_hopeless() {
    Rig::new("dih").block_on(async {
        let job = Job::new().deadline(ms(1)).spawn(pending::<()>());
        job.abort();
        assert!(!job.await.unwrap_err().is_hopeless());
    });
}

#[test]
fn a_yield_passes_over_a_hopeless_job_to_the_next() {
    // The hopeless job is due before the yielder, and then after it.
    for (policy, hopeless_due) in [("dih", 500), ("dih", 2_000), ("dlh", 500)] {
        let rig = Rig::new(policy);
        let cpu = rig.cpu.clone();
        rig.block_on(async {
            let yielder = Job::new().deadline(ms(1)).spawn(async move {
                cpu.burn('a', us(10));
                let hopeless = Job::new().size(ms(9)).deadline(us(hopeless_due));
                let hopeless = hopeless.spawn(cpu.work('h', ms(9)));
                cpu.spawn('b', us(10));
                quantime::yield_now().await;
                cpu.burn('a', us(10));
                hopeless.await
            });
            assert!(yielder.await.unwrap().unwrap_err().is_hopeless());
        });
        assert_eq!(rig.cpu.order(), "a10 b10 a10", "{policy} {hopeless_due}");
    }
}
