//! The recorder. The command's tests read its format.

use std::future::pending;
use std::io::{self, Write};
use std::sync::Arc;

use futures::StreamExt;
use futures::channel::mpsc;
use parking_lot::Mutex;
use quantime::time::sleep;
use quantime::{Executor, Job, JobHandle, Recorder, spawn};
use serde_json::{Value, json};

use crate::rig::{Rig, ms, run};

fn lines(text: &[u8]) -> Vec<Value> {
    str::from_utf8(text).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Holding its lock stalls the writer, and `None` is a full disk.
#[derive(Clone)]
struct Disk(Arc<Mutex<Option<Vec<u8>>>>);

impl Write for Disk {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().as_mut().ok_or(io::ErrorKind::StorageFull)?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn recording() -> (Rig, Recorder, Disk) {
    let disk = Disk(Arc::new(Mutex::new(Some(Vec::new()))));
    let recorder = Recorder::new(disk.clone()).unwrap();
    (Rig::with("fcfs", |builder| builder.recorder(recorder.clone())), recorder, disk)
}

fn run_jobs(rig: &Rig, count: u64) {
    rig.block_on(async {
        for _ in 0..count {
            spawn(async {}).await.unwrap();
        }
    });
}

#[test]
fn each_job_is_written_by_the_time_the_executor_is_gone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("jobs.jsonl");
    let rig = Rig::with("fcfs", |builder| builder.recorder(Recorder::create(&path).unwrap()));
    let awkward = "a \"b\",\\\n\u{1b}[2J é";
    rig.block_on(async {
        sleep(ms(1_500)).await;
        Job::new().class(awkward).spawn(rig.cpu.work('a', ms(2))).await.unwrap();
        Job::new().class("007").spawn(pending::<()>());
    });
    drop(rig);
    let error = Recorder::create(&path).unwrap_err();
    assert!(
        error.kind() == io::ErrorKind::AlreadyExists && error.to_string().contains("jobs.jsonl")
    );
    let lines = lines(&std::fs::read(&path).unwrap());
    assert_eq!(
        (&lines[0]["format"], &lines[0]["version"]),
        (&json!("quantime-recording"), &json!(1))
    );
    assert_eq!(
        lines[1..],
        [
            json!({
                "arrival_s": 1.5, "size_s": 0.002, "longest_poll_s": lines[1]["longest_poll_s"],
                "response_s": 0.002, "class": awkward
            }),
            json!({
                "arrival_s": 1.502, "size_s": 0.0, "longest_poll_s": 0.0, "response_s": 0.0,
                "class": "007", "cancelled": true
            }),
        ]
    );
    // Its checkpoints are 10 µs apart, although most of them do not end the poll.
    assert!((9e-6..=10e-6).contains(&lines[1]["longest_poll_s"].as_f64().unwrap()));
}

fn written(recorder: &Recorder, disk: &Disk) -> Vec<Value> {
    recorder.flush().unwrap();
    lines(disk.0.lock().as_ref().unwrap())
}

#[test]
fn each_job_has_its_own_longest_poll_and_its_wait_for_io() {
    let (rig, recorder, disk) = recording();
    rig.block_on(async {
        for polls in [[2, 7, 3], [1, 1, 1]] {
            let clock = rig.cpu.clock.clone();
            let job = spawn(async move {
                for poll in polls {
                    sleep(ms(10)).await;
                    clock.advance(ms(poll));
                }
            });
            job.await.unwrap();
        }
    });
    let times = |job: &Value| {
        ["longest_poll_s", "response_s", "io_s"].map(|key| job[key].as_f64().unwrap())
    };
    let jobs = Vec::from_iter(written(&recorder, &disk)[1..].iter().map(times));
    assert_eq!(jobs, [[0.007, 0.042, 0.03], [0.001, 0.033, 0.03]]);
}

#[test]
fn waits_are_written_with_their_stretches_and_queueing_is_no_wait() {
    let (rig, recorder, disk) = recording();
    let cpu = rig.cpu.clone();
    let job = async move {
        cpu.work('a', ms(1)).await;
        sleep(ms(10)).await;
        // The job becomes parallel, and waits only for the 2 ms by which the sleep outlasts its task.
        let task = JobHandle::current().unwrap().spawn(cpu.work('a', ms(3)));
        sleep(ms(5)).await;
        task.await.unwrap();
        cpu.work('a', ms(1)).await;
    };
    let clock = rig.cpu.clock.clone();
    rig.block_on(async {
        spawn(async move { clock.advance(ms(4)) });
        spawn(job).await.unwrap();
    });
    let lines = written(&recorder, &disk);
    assert_eq!(lines[1].get("waits_s"), None);
    assert_eq!(lines[2]["waits_s"], json!([[0.001, 0.01], [0.003, 0.002]]));
}

/// The sums of a job's stretches before its waits, and of those waits.
fn sums(job: &Value) -> [f64; 2] {
    let waits = job["waits_s"].as_array().map_or(&[][..], Vec::as_slice);
    [0, 1].map(|place| waits.iter().map(|wait| wait[place].as_f64().unwrap()).sum())
}

#[test]
fn thousands_of_waits_are_merged_evenly() {
    let (rig, recorder, disk) = recording();
    let clock = rig.cpu.clock.clone();
    let job = async move {
        for _ in 0..3_000 {
            clock.advance(ms(1));
            sleep(ms(2)).await;
        }
    };
    rig.block_on(async { spawn(job).await.unwrap() });
    let job = &written(&recorder, &disk)[1];
    let waits = job["waits_s"].as_array().unwrap();
    assert_eq!((waits.len(), sums(job).map(|sum| (sum * 1e6).round())), (32, [3e6, 6e6]));
    assert!(waits.iter().all(|wait| wait[0].as_f64().unwrap() < 0.3), "{job}");
}

#[test]
#[cfg(all(target_os = "linux", not(quantime_portable)))]
fn a_blocking_call_is_a_wait_and_work_on_another_core_is_not() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    let disk = Disk(Arc::new(Mutex::new(Some(Vec::new()))));
    let recorder = Recorder::new(disk.clone()).unwrap();
    let builder = Executor::builder().unpinned().cores(2).preemptive().recorder(recorder.clone());
    let executor = builder.build().unwrap();
    let is_done = Arc::new(AtomicBool::new(false));
    let sleep_beside_work = async move {
        let seen = Arc::clone(&is_done);
        let work = quantime::spawn_sync(move || while !seen.load(Relaxed) {});
        sleep(ms(30)).await;
        is_done.store(true, Relaxed);
        work.await.unwrap();
    };
    executor.block_on(async {
        Job::new().class("call").spawn(async { std::thread::sleep(ms(100)) }).await.unwrap();
        Job::new().class("work").spawn(sleep_beside_work).await.unwrap();
    });
    drop(executor);
    let lines = written(&recorder, &disk);
    let waited = |class: &str| sums(lines.iter().find(|job| job["class"] == class).unwrap())[1];
    // On a busy machine, some of the call passes for time in which the system had the CPU.
    assert!(waited("call") > 0.01 && waited("work") < 0.025, "{lines:?}");
}

#[test]
fn a_parallel_job_has_the_longest_poll_of_its_tasks() {
    let (rig, recorder, disk) = recording();
    let clock = rig.cpu.clock.clone();
    let job = async move {
        for poll in [2, 6, 3] {
            let clock = clock.clone();
            let task = async move { clock.advance(ms(poll)) };
            JobHandle::current().unwrap().spawn(task).await.unwrap();
        }
    };
    rig.block_on(async { spawn(job).await.unwrap() });
    assert_eq!(written(&recorder, &disk)[1]["longest_poll_s"], 0.006);
}

#[test]
#[cfg(all(target_os = "linux", not(quantime_portable)))]
fn a_preempted_poll_counts_whole() {
    let disk = Disk(Arc::new(Mutex::new(Some(Vec::new()))));
    let recorder = Recorder::new(disk.clone()).unwrap();
    let builder = Executor::builder().unpinned().preemptive().recorder(recorder.clone());
    let compute = async {
        while quantime::job_times().unwrap().cpu < ms(30) {
            std::hint::spin_loop();
        }
    };
    builder.build().unwrap().block_on(async { spawn(compute).await.unwrap() });
    // A slice lasts about 2 ms at most.
    assert!(written(&recorder, &disk)[1]["longest_poll_s"].as_f64().unwrap() > 0.015);
}

#[test]
fn the_first_line_has_the_settings() {
    for (policy, name) in [
        ("auto", json!("auto")),
        ("auto:goal=p99", json!("auto:goal=p99")),
        ("ps-fcfs:3", json!("ps-fcfs:3")),
        ("las", json!(null)),
    ] {
        let disk = Disk(Arc::new(Mutex::new(Some(Vec::new()))));
        let recorder = Recorder::new(disk.clone()).unwrap();
        let builder = Executor::builder().unpinned().cores(2).latency_target(ms(250));
        let builder = builder.policy(quantime::policy::parse(policy).unwrap());
        drop(builder.recorder(recorder.clone()).build().unwrap());
        let [header] = &written(&recorder, &disk)[..] else { panic!("one line") };
        let settings =
            ["policy", "cores", "preemptive", "latency_target_s"].map(|key| header[key].clone());
        assert_eq!(settings, [name, json!(2), json!(false), json!(0.25)]);
    }
}

#[test]
fn a_recorder_with_no_executor_still_ends_its_first_line() {
    let disk = Disk(Arc::new(Mutex::new(Some(Vec::new()))));
    drop(Recorder::new(disk.clone()).unwrap());
    assert_eq!(lines(disk.0.lock().as_ref().unwrap())[0]["version"], 1);
}

#[test]
fn a_stalled_disk_never_holds_up_the_core_and_drops_are_counted() {
    let (rig, recorder, disk) = recording();
    let stall = disk.0.lock();
    run_jobs(&rig, 70_000);
    drop(stall);
    recorder.flush().unwrap();
    let lines = lines(disk.0.lock().as_ref().unwrap());
    let dropped: u64 = lines.iter().filter_map(|line| line["dropped"].as_u64()).sum();
    let written = lines.iter().filter(|line| line["class"] == "default").count() as u64;
    assert!(dropped > 0);
    assert_eq!((written + dropped, recorder.unrecorded()), (70_000, dropped));
    assert_eq!(rig.executor.handle().metrics().unwrap().unrecorded, dropped);
}

#[test]
fn a_failed_write_is_reported_and_its_jobs_are_counted() {
    let (rig, recorder, disk) = recording();
    *disk.0.lock() = None;
    run_jobs(&rig, 10);
    assert_eq!(recorder.flush().unwrap_err().kind(), io::ErrorKind::StorageFull);
    assert_eq!(recorder.unrecorded(), 10);
}

#[test]
fn dropping_the_output_may_wake_a_task_of_the_executor() {
    struct Pipe(mpsc::UnboundedSender<Vec<u8>>);

    impl Write for Pipe {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.unbounded_send(bytes.to_vec()).map(|()| bytes.len()).map_err(io::Error::other)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    run("fcfs", |rig| {
        let (sender, lines) = mpsc::unbounded();
        let recorder = Recorder::new(Pipe(sender)).unwrap();
        let rig = Rig::with(rig.policy, |builder| builder.recorder(recorder));
        let reader = Job::new().service().spawn_on(&rig.executor.handle(), lines.count());
        rig.block_on(async { sleep(ms(1)).await });
        drop(rig);
        assert!(futures::executor::block_on(reader).unwrap_err().is_cancelled());
    });
}
