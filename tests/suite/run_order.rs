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

#[test]
fn wrr_gives_each_class_its_share_in_one_run() {
    let jobs = [('a', 0, 600), ('b', 0, 400)];
    assert_eq!(order("wrr:weight.a=3:weight.b=2", &jobs), "a300 b200 a300 b200");
    assert_eq!(
        order("wfq:weight.a=3:weight.b=2", &jobs),
        "a100 b100 a200 b100 a100 b100 a200 b100"
    );
}

#[test]
fn last_come_is_served_first() {
    let jobs = [('a', 0, 300), ('b', 100, 100), ('c', 150, 100)];
    assert_eq!(order("lcfs", &jobs), "a300 c100 b100");
    assert_eq!(order("plcfs", &jobs), "a100 b50 c100 b50 a200");
}

#[test]
fn priority_and_cmu_go_by_class() {
    let jobs = [('a', 0, 300), ('b', 100, 100), ('c', 150, 100)];
    assert_eq!(order("prio:priority.c=1:priority.b=2", &jobs), "a300 c100 b100");
    assert_eq!(order("pprio:priority.b=1:priority.c=2", &jobs), "a100 b100 c100 a200");
    assert_eq!(order("cmu:sizes.b=1ms:sizes.c=2ms", &jobs), "a300 b100 c100");
    assert_eq!(order("cmu:sizes.b=1ms:sizes.c=2ms:cost.c=3", &jobs), "a300 c100 b100");
}

#[test]
fn sizes_order_jobs_in_three_ways() {
    let jobs = [('a', 0, 400), ('b', 200, 300), ('c', 250, 50)];
    assert_eq!(order("sjf", &jobs), "a400 c50 b300");
    assert_eq!(order("psjf", &jobs), "a200 b50 c50 b250 a200");
    assert_eq!(order("srpt", &jobs), "a250 c50 a150 b300");
    assert_eq!(order("srpt:checkpoint=300us", &jobs), "a300 c50 a100 b300");
}

#[test]
fn a_rank_that_jumps_ends_the_turn() {
    // Both classes have sizes of 200 or 1,400 µs. At 200 µs a job shows itself to be long.
    let jobs = [('a', 0, 1400), ('b', 0, 200), ('b', 1100, 200)];
    let serpt = "serpt:margin=0:sizes.a=200us/1400us:sizes.b=200us/1400us";
    let gittins = "gittins:margin=0:sizes.a=200us/1400us:sizes.b=200us/1400us";
    // At 1,100 µs the long job has 500 left: less than a newcomer's mean of 800, more than its index of 400.
    assert_eq!(order(serpt, &jobs), "a200 b200 a1200 b200");
    assert_eq!(order(gittins, &jobs), "a200 b200 a700 b200 a500");
}
