//! The timeline, and the breakdown of a job's time.

use std::time::Duration;
use std::{fs, io, thread};

use quantime::time::sleep;
use quantime::{Breakdown, FlightRecorder, Job, job_breakdown, spawn, yield_now};
use serde_json::Value;

use crate::rig::{Rig, ms, run, us};

for_each_policy!(
    the_timeline_and_the_breakdown_name_a_planted_slow_job,
    turns_add_up_to_each_job_s_time
);

/// A complete event of the timeline.
#[derive(Debug)]
struct Slice {
    track: String,
    name: String,
    start: Duration,
    length: Duration,
    args: Value,
}

/// Reads a timeline, and checks it against Google's "Trace Event Format": the object form, metadata
/// events that name threads, and complete events whose times are in microseconds and do not overlap.
fn slices(text: &[u8]) -> Vec<Slice> {
    let file: Value = serde_json::from_slice(text).unwrap();
    let events = file["traceEvents"].as_array().unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let time = |value: &Value| Duration::from_nanos((value.as_f64().unwrap() * 1e3).round() as u64);
    let mut slices = Vec::<Slice>::new();
    for event in events {
        assert!(event["pid"].is_u64() && event["args"].is_object(), "{event}");
        if event["ph"] == "M" {
            assert!(["process_name", "thread_name"].contains(&&*text(&event["name"])), "{event}");
            continue;
        }
        assert!(event["ph"] == "X" && event["tid"].is_u64(), "{event}");
        let names_track =
            |other: &&Value| other["name"] == "thread_name" && other["tid"] == event["tid"];
        let slice = Slice {
            track: text(&events.iter().find(names_track).unwrap()["args"]["name"]),
            name: text(&event["name"]),
            start: time(&event["ts"]),
            length: time(&event["dur"]),
            args: event["args"].clone(),
        };
        let before = slices.last().filter(|before| before.track == slice.track);
        assert!(before.is_none_or(|before| before.start + before.length <= slice.start), "{event}");
        slices.push(slice);
    }
    slices
}

fn start(rig: &Rig) -> FlightRecorder {
    FlightRecorder::start(&rig.executor.handle())
}

fn timeline(recorder: &FlightRecorder) -> Vec<Slice> {
    let mut text = Vec::new();
    recorder.write_timeline(&mut text).unwrap();
    slices(&text)
}

/// A job that is woken after 2 ms, at the start of a poll of 30 ms of the class `hog`.
fn run_victim(rig: &Rig, hog: &'static str) -> Breakdown {
    let (own, hogs) = (rig.cpu.clone(), rig.cpu.clone());
    rig.block_on(async {
        let victim = Job::new().class("victim").spawn(async move {
            own.burn('v', us(50));
            let (wake, woken) = futures::channel::oneshot::channel();
            Job::new().class(hog).spawn(async move {
                sleep(ms(2)).await;
                wake.send(()).unwrap();
                hogs.burn('h', ms(30));
            });
            woken.await.unwrap();
            own.burn('v', us(50));
            job_breakdown().unwrap()
        });
        victim.await.unwrap()
    })
}

fn the_timeline_and_the_breakdown_name_a_planted_slow_job(rig: &Rig) {
    let recorder = start(rig);
    let breakdown = run_victim(rig, "hog");
    assert_eq!((breakdown.running, breakdown.waiting, breakdown.io), (us(100), ms(30), ms(2)));
    assert_eq!(
        (&*breakdown.class, &breakdown.held_by[..]),
        ("victim", &[("hog".to_owned(), ms(30))][..])
    );
    assert_eq!(
        breakdown.to_string(),
        r#"ran 100.0µs, waited 30.0ms for the core ("hog" 30.0ms) and 2.0ms for I/O"#
    );

    let slices = timeline(&recorder);
    let longest = slices.iter().max_by_key(|slice| slice.length).unwrap();
    assert_eq!((&*longest.track, &*longest.name, longest.length), ("core 0", "hog", ms(30)));
    let victims = Vec::from_iter(slices.iter().filter(|slice| slice.name == "victim"));
    let [first, second] = victims[..] else { panic!("{victims:?}") };
    assert!(first.args["ended"] == "blocked" && second.args["ended"] == "finished");
    assert!(first.args["job"] == second.args["job"] && first.args["job"] != longest.args["job"]);
    assert_eq!(second.args["waited_us"], 30_000.0);
}

fn turns_add_up_to_each_job_s_time(rig: &Rig) {
    let recorder = start(rig);
    let job = |class: &'static str, size: Duration| {
        let work = rig.cpu.work('a', size);
        Job::new().class(class).spawn(async { (work.await, job_breakdown().unwrap()) })
    };
    let sizes = [("a", ms(3)), ("b", ms(1)), ("c", ms(2))];
    let ends = rig.block_on(async {
        crate::rig::join_all(sizes.map(|(class, size)| job(class, size))).await
    });
    let slices = timeline(&recorder);
    for ((class, size), (end, breakdown)) in sizes.into_iter().zip(ends) {
        let own = slices.iter().filter(|slice| slice.name == class);
        assert_eq!(own.map(|slice| slice.length).sum::<Duration>(), size);
        assert_eq!((breakdown.running, breakdown.waiting, breakdown.io), (size, end - size, us(0)));
        assert_eq!(breakdown.held_by.iter().map(|held| held.1).sum::<Duration>(), end - size);
        assert!(breakdown.held_by.iter().all(|held| held.0 != class));
    }
}

#[test]
fn each_turn_says_why_it_ended() {
    let ends = |policy: &'static str, class: &str| {
        let rig = Rig::new(policy);
        let (recorder, work) = (start(&rig), rig.cpu.work('a', us(250)));
        rig.block_on(async {
            let long = Job::new().class("long").spawn(work);
            sleep(us(150)).await;
            Job::new().class("short").spawn(yield_now()).await.unwrap();
            long.await.unwrap();
        });
        let own = timeline(&recorder).into_iter().filter(|slice| slice.name == class);
        Vec::from_iter(own.map(|slice| slice.args["ended"].as_str().unwrap().to_owned()))
    };
    assert_eq!(ends("rr", "short"), ["yielded", "finished"]);
    assert_eq!(ends("rr", "long")[0], "expired");
    assert!(ends("plcfs", "long").contains(&"preempted".to_owned()));
    assert_eq!(ends("fcfs", "long"), ["paused", "finished"]);
}

#[test]
fn time_at_an_await_point_is_blamed_on_nobody() {
    let rig = Rig::new("las");
    start(&rig);
    let breakdown = rig.block_on(async {
        let sleeper = spawn(async { (sleep(ms(10)).await, job_breakdown().unwrap()).1 });
        rig.cpu.spawn('b', ms(5));
        sleeper.await.unwrap()
    });
    assert_eq!((breakdown.io, breakdown.held_by), (ms(10), vec![]));
}

#[test]
fn class_names_stay_text() {
    const NAME: &str = "\"}],\n<script>\\u0000\0\u{2028}é";
    let rig = Rig::new("auto");
    let recorder = start(&rig);
    assert!(!run_victim(&rig, NAME).to_string().contains(['\n', '\0']));
    assert!(timeline(&recorder).iter().any(|slice| slice.name == NAME));
}

#[test]
fn the_ring_keeps_only_the_latest_turns() {
    let rig = Rig::new("rr");
    let recorder = FlightRecorder::start_with_capacity(&rig.executor.handle(), 64);
    for class in ["old", "new"] {
        let job = || Job::new().class(class).spawn(rig.cpu.work('a', us(10)));
        rig.block_on(async { crate::rig::join_all((0..1_000).map(|_| job())).await });
    }
    let slices = timeline(&recorder);
    assert!((32..=64).contains(&slices.len()) && slices.iter().all(|slice| slice.name != "old"));
}

#[test]
fn it_can_start_while_jobs_run_and_gives_nothing_before() {
    let rig = Rig::new("auto");
    let (cpu, handle) = (rig.cpu.clone(), rig.executor.handle());
    let job = Job::new().class("early").spawn_on(&handle.clone(), async move {
        cpu.work('a', ms(1)).await;
        assert_eq!(job_breakdown(), None);
        let recorder = FlightRecorder::start(&handle);
        cpu.work('a', ms(1)).await;
        (recorder, job_breakdown().unwrap())
    });
    let (recorder, breakdown) = rig.block_on(job).unwrap();
    assert_eq!((&*breakdown.class, breakdown.running, breakdown.io), ("early", ms(2), us(0)));
    assert!(timeline(&recorder).iter().any(|slice| slice.name == "early"));
    assert_eq!(rig.block_on(async { job_breakdown() }), None);
}

#[test]
fn a_job_past_the_threshold_saves_a_timeline_with_its_breakdown() {
    run("auto", |rig| {
        let folder = tempfile::tempdir().unwrap();
        let recorder = start(rig);
        recorder.save_slow_jobs(us(32_080), folder.path().join("new")).unwrap();
        let again = recorder.save_slow_jobs(ms(1), folder.path()).unwrap_err();
        assert_eq!(again.kind(), io::ErrorKind::AlreadyExists);
        run_victim(rig, "hog");
        let file = loop {
            let mut files =
                fs::read_dir(folder.path().join("new")).unwrap().map(|it| it.unwrap().path());
            match files.find(|file| file.extension().unwrap() == "json") {
                Some(file) => break file,
                None => thread::sleep(ms(5)),
            }
        };
        let slices = slices(&fs::read(file).unwrap());
        let slow = slices.iter().find(|slice| slice.track == "slow job").unwrap();
        assert_eq!((&*slow.name, slow.length), ("victim", us(32_100)));
        assert!(slow.args["why"].as_str().unwrap().contains(r#"("hog" 30.0ms)"#), "{slow:?}");
        let own = slices.iter().filter(|slice| slice.args["job"] == slow.args["job"]);
        assert_eq!(own.count(), 3);
    });
}

#[test]
fn a_folder_that_cannot_be_made_is_an_error_that_names_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let error = start(&Rig::new("auto")).save_slow_jobs(ms(1), file.path()).unwrap_err();
    assert!(error.to_string().contains(file.path().to_str().unwrap()), "{error}");
}

#[test]
fn a_pool_has_a_track_for_each_core_and_one_number_for_a_parallel_job() {
    run("auto", |_| {
        let executor = quantime::Executor::builder().unpinned().cores(2).build().unwrap();
        let recorder = FlightRecorder::start(&executor.handle());
        let both_run = std::sync::Arc::new(std::sync::Barrier::new(2));
        let job = Job::new().class("wide").spawn_on(&executor.handle(), async move {
            let other = std::sync::Arc::clone(&both_run);
            let task = quantime::JobHandle::current().unwrap().spawn(async move { other.wait() });
            both_run.wait();
            task.await.unwrap();
        });
        executor.block_on(job).unwrap();
        drop(executor);
        let own =
            Vec::from_iter(timeline(&recorder).into_iter().filter(|slice| slice.name == "wide"));
        assert!(
            ["core 0", "core 1"].iter().all(|&core| own.iter().any(|slice| slice.track == core))
        );
        assert!(own.iter().all(|slice| slice.args["job"] == own[0].args["job"]));
    });
}
