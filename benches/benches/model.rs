//! How fast the simulator and the solvers are.
//!
//! The peer is SimPy: `pip install simpy`, and set `PYTHON` if that is not for `python3`.

use std::error::Error;
use std::hint::black_box;
use std::process::Command;
use std::time::{Duration, Instant};

use quantime::policy::{Class, SizeProfile, Soap};
use quantime_model::{Arrival, JobClass, Simulation, Sizes, Speed, Workload, predict};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const ROUNDS: usize = 5;

fn seconds<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<f64> {
    let start = Instant::now();
    black_box(work()?);
    Ok(start.elapsed().as_secs_f64())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn median_seconds<T>(work: impl Fn() -> Outcome<T>) -> Outcome<f64> {
    (0..ROUNDS).map(|_| seconds(&work)).collect::<Outcome<_>>().map(median)
}

fn simpy_jobs_a_second() -> Outcome<f64> {
    const JOBS: u32 = 100_000;
    let python = std::env::var_os("PYTHON").unwrap_or("python3".into());
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/simpy_mm1.py");
    let output = Command::new(python).args([script, &JOBS.to_string()]).output()?;
    let text = String::from_utf8(output.stdout)?;
    let (elapsed, _mean) = text.split_once(' ').ok_or("SimPy did not run: `pip install simpy`")?;
    Ok(f64::from(JOBS) / elapsed.parse::<f64>()?)
}

fn against_simpy() -> Outcome {
    const JOBS: u32 = 3_000_000;
    let workload = Workload::new("exp:1s".parse()?, 0.8)?;
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let peer = simpy_jobs_a_second()?;
        let run = || Ok(Simulation::new().jobs(JOBS.into()).run(&workload, &"fcfs".parse()?)?);
        let ours = f64::from(JOBS) / seconds(run)?;
        rounds.push([ours, peer, ours / peer]);
    }
    let [ours, peer, ratio] =
        [0, 1, 2].map(|column| median(rounds.iter().map(|round| round[column]).collect()));
    println!("M/M/1, jobs a second: {ours:.0} against SimPy's {peer:.0}, ratio {ratio:.1}");
    Ok(())
}

/// The jobs arrive in bursts, so that the queue is as long as a burst.
fn cost_by_queue_length() -> Outcome {
    const JOBS: usize = 1_000_000;
    const BURSTS: [usize; 3] = [100, 10_000, 1_000_000];
    let mut class = JobClass::new("default", "bimodal:1ms,3ms,0.3".parse()?);
    class.deadline = Some(Duration::from_secs(1_000));
    let classes = Workload::from_classes(vec![class], 0.5)?;
    println!("\nns a job, with a queue of {BURSTS:?}");
    for policy in [
        "fcfs",
        "ps",
        "las",
        "rr:quantum=1ms",
        "wfq:quantum=1ms",
        "random",
        "srpt",
        "gittins",
        "dlh",
    ] {
        print!("{policy:<16}");
        for burst in BURSTS {
            let jobs = classes.arrivals(1).take(JOBS).enumerate();
            let jobs = jobs
                .map(|(index, job)| Arrival::new((index - index % burst) as f64 * 0.01, job.size));
            let workload = classes.clone().replaying(jobs.collect())?;
            let time = median_seconds(|| Ok(Simulation::new().run(&workload, &policy.parse()?)?))?;
            print!("{:>8.0}", time * 1e9 / JOBS as f64);
        }
        println!();
    }
    Ok(())
}

fn memory_by_jobs() -> Outcome {
    let (workload, policy) = (Workload::new("exp:1ms".parse()?, 0.8)?, "srpt".parse()?);
    println!("\npeak bytes of a simulation");
    for jobs in [100_000, 1_000_000, 10_000_000] {
        let peak = allocation_counter::measure(|| {
            drop(Simulation::new().jobs(jobs).run(&workload, &policy))
        });
        println!("{jobs:>10} jobs{:>10}", peak.bytes_max);
    }
    Ok(())
}

fn solvers() -> Outcome {
    println!("\nseconds");
    for (name, sizes) in [("mild", "cox:0.5s,0.2,2.5s"), ("stiff", "cox:5.4s,0.000001,217391s")] {
        let workload = Workload::new(sizes.parse()?, 0.8)?;
        let solve = |cap: u32| {
            Ok(predict(&workload, &format!("ps-fcfs:{cap}").parse()?, &Speed::default())?)
        };
        let time = median_seconds(|| (1..=60).map(solve).collect::<Outcome<Vec<_>>>())?;
        println!("{time:>8.3}  ps-fcfs for N = 1 to 60, {name}");
    }
    let source = Workload::new("lognormal:1ms,10".parse()?, 0.8)?;
    let samples: Vec<f64> = source.arrivals(1).take(100_000).map(|job| job.size).collect();
    let time = median_seconds(|| {
        let sizes =
            SizeProfile::from_samples(samples.iter().copied().map(Duration::from_secs_f64))?;
        let policy = Soap::gittins().class(Class::new("default").sizes(sizes));
        Ok(quantime::Executor::builder().policy(policy).build()?)
    })?;
    println!("{time:>8.3}  an executor under gittins, from 100,000 samples");
    let time = median_seconds(|| {
        let workload = Workload::new(Sizes::from_samples(samples.clone())?, 0.8)?;
        Ok(predict(&workload, &"gittins".parse()?, &Speed::default())?)
    })?;
    println!("{time:>8.3}  a prediction for gittins, from the same");
    Ok(())
}

fn main() -> Outcome {
    if let Err(error) = against_simpy() {
        println!("M/M/1 against SimPy was skipped: {error}");
    }
    cost_by_queue_length()?;
    memory_by_jobs()?;
    solvers()
}
