//! The exact order in which each policy runs the same jobs. The quantum is 100 µs.

use quantime::time::sleep;
use quantime::{Job, spawn};

use crate::rig::{Rig, join_all, us};

/// Jobs as (name, arrival, size) in microseconds. A job's name is also its class.
fn order(policy: &'static str, jobs: &[(char, u64, u64)]) -> String {
    let rig = Rig::new(policy);
    rig.block_on(async {
        let mut handles = Vec::new();
        for &(name, arrival, size) in jobs {
            if let Some(wait) =
                us(arrival).checked_sub(rig.cpu.now()).filter(|wait| !wait.is_zero())
            {
                sleep(wait).await;
            }
            let job = Job::new().class(name.to_string()).size(us(size));
            handles.push(job.spawn(rig.cpu.work(name, us(size))));
        }
        join_all(handles).await;
    });
    rig.cpu.order()
}

const JOBS: [(char, u64, u64); 4] = [('a', 0, 450), ('b', 0, 250), ('c', 0, 50), ('d', 280, 120)];

#[test]
fn fcfs_runs_each_to_its_end() {
    assert_eq!(order("fcfs", &JOBS), "a450 b250 c50 d120");
}

#[test]
fn fcfs_returns_a_woken_job_to_its_place_without_preempting() {
    let rig = Rig::new("fcfs");
    let late_start = rig.cpu.work('a', us(100));
    rig.block_on(async {
        let a = spawn(async {
            sleep(us(50)).await;
            late_start.await
        });
        join_all([a, rig.cpu.spawn('b', us(300)), rig.cpu.spawn('c', us(300))]).await;
    });
    assert_eq!(rig.cpu.order(), "b300 a100 c300");
}

#[test]
fn rr_rotates_and_a_newcomer_joins_the_back() {
    assert_eq!(order("rr", &JOBS), "a100 b100 c50 a100 b100 d100 a100 b50 d20 a150");
    assert_eq!(order("rr:quantum=200us", &JOBS), "a200 b200 c50 a200 d120 b50 a50");
}

#[test]
fn las_serves_the_top_level_and_a_newcomer_preempts() {
    // Levels end at 100, 200, 400 and 800 µs. `a` is preempted at 280 µs, and keeps its place.
    assert_eq!(order("las", &JOBS), "a100 b100 c50 a30 d100 a70 b100 d20 a200 b50 a50");
}

#[test]
fn las_rotates_in_its_last_level() {
    let jobs = [('a', 0, 500), ('b', 0, 500)];
    assert_eq!(order("las:thresholds=50us/200us", &jobs), "a50 b50 a150 b150 a150 b150 a150 b150");
}

#[test]
fn ps_fcfs_shares_among_the_oldest() {
    assert_eq!(order("ps-fcfs:2", &JOBS), "a100 b100 a100 b100 a100 b50 a100 c50 a50 d120");
    assert_eq!(order("ps-fcfs:1", &JOBS), order("fcfs", &JOBS));
    assert_eq!(order("ps-fcfs:4", &JOBS), order("rr", &JOBS));
}

#[test]
fn cbs_gives_slices_by_weight() {
    // The slices of `a` end at virtual times 50, 100, 150…, and those of `b` at 100, 200, 300.
    let jobs = [('a', 0, 600), ('b', 0, 300)];
    assert_eq!(order("cbs:weight.a=2", &jobs), "a200 b100 a200 b100 a200 b100");
}

#[test]
fn cbs_on_whole_jobs_follows_the_credit_rule() {
    let jobs = [('a', 0, 400), ('a', 0, 400), ('b', 0, 150), ('b', 0, 150), ('c', 0, 350)];
    // (L − K)/φ for a, b, c: 200 150 350, then 50 150 200, then 200 100 150, then 100 - 50.
    assert_eq!(order("cbs:unit=job:weight.a=2", &jobs), "b150 a400 b150 c350 a400");
}
