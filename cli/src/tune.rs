//! `quantime tune`: a cap N, a quantum and a policy for a workload.

mod basis;
mod charts;
mod findings;
mod html;
mod json;
mod plan;
mod replay;
mod routes;
mod switch;
mod verdict;
mod verify;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};
use quantime_model::{Goal, Tuning, Workload};

use self::basis::Basis;
use self::findings::Findings;
use self::plan::Plan;
use self::verdict::Verdict;
use crate::bench::placement::Placement;
use crate::cores::CoresOption;
use crate::error::Error;
use crate::files;
use crate::output::Output;
use crate::progress::{live_progress, note};
use crate::speed::SpeedSource;
use crate::switcher::Switcher;
use crate::units::{parse_duration, parse_working_set, show_number};
use crate::workload::{Recording, WorkloadOptions};

/// Arrivals whose counts vary this many times as much as Poisson ones are far burstier.
const BURSTY: f64 = 4.0;

#[derive(Args)]
pub struct Options {
    /// s(n): 1, ratio:A,B for A/(B+n), table:1,0.91, or a file from `calibrate` [default: calibrate now]
    #[arg(long, allow_hyphen_values = true)]
    speed: Option<SpeedSource>,

    /// The memory that a job keeps going over, such as 512KiB [default: the profile's, or 256KiB to calibrate]
    ///
    /// With this flag, an executor's calibration takes half a minute. Without it, a rough one takes a few seconds.
    #[arg(long, value_name = "BYTES", allow_hyphen_values = true, value_parser = parse_working_set)]
    working_set: Option<usize>,

    /// Use this quantum [default: the best of the profile's]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = parse_duration)]
    quantum: Option<Duration>,

    /// Choose N for quantime::Threads, a pool of OS threads on one core, in place of an executor's policy
    #[arg(long)]
    threads: bool,

    /// Choose max_long_polls for code with no checkpoints on a preemptive executor, in place of a policy
    #[arg(long, conflicts_with = "threads")]
    no_checkpoints: bool,

    /// What the policy should make small
    #[arg(long, value_enum, default_value_t = Measure::Mean)]
    goal: Measure,

    /// Find the least N whose mean is within this many percent of processor sharing's
    #[arg(long, value_name = "PERCENT", default_value = "5", allow_hyphen_values = true, value_parser = parse_percent)]
    within: f64,

    /// Jobs come with good size hints, so srpt may be recommended
    #[arg(long)]
    hints: bool,

    /// The policy under which a recording was made [default: the one that it names, or auto]
    #[arg(long, value_name = "POLICY", requires = "trace", conflicts_with_all = ["threads", "no_checkpoints"])]
    recorded_policy: Option<String>,

    /// Jobs in each simulation [default: 30000 to 300000, as the sizes and the load need]
    #[arg(long, allow_negative_numbers = true, value_parser = value_parser!(u64).range(1..=1_000_000_000))]
    jobs: Option<u64>,

    /// Chooses the arrivals
    #[arg(long, default_value_t = 1, allow_negative_numbers = true)]
    seed: u64,

    /// Run the candidates on the executor too, and show predicted beside measured
    #[arg(long)]
    verify: bool,

    /// Write a page of charts, as HTML
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// Print one JSON object in place of the text
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    cores: CoresOption,

    #[command(flatten)]
    workload: WorkloadOptions,
}

impl Options {
    /// `None` if jobs have checkpoints.
    fn switcher(&self) -> Option<Switcher> {
        let preemption = self.no_checkpoints.then_some(Switcher::Preemption);
        self.threads.then_some(Switcher::Kernel).or(preemption)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Measure {
    /// The mean response time
    Mean,
    /// The 99th percentile of response time
    P99,
}

fn parse_percent(text: &str) -> Result<f64, &'static str> {
    let percent = text
        .trim_end_matches('%')
        .parse()
        .ok()
        .filter(|percent| (0.01..=1_000.0).contains(percent));
    percent.ok_or("expected a percentage from 0.01 to 1000")
}

fn check_flags_for_threads(options: &Options, switcher: Switcher) -> Result<(), Error> {
    let [on_quantum, on_cores, on_hints, on_verify] = match switcher {
        Switcher::Kernel => [
            "the kernel sets the time slice",
            "the threads share one core",
            "threads take jobs in order of arrival",
            "it runs an executor",
        ],
        Switcher::Preemption => [
            "the executor sets the time slice",
            "the cap is chosen for one core",
            "long polls start in order of arrival",
            "`bench --no-checkpoints --max-long-polls N` does that",
        ],
    };
    let flags = [
        (options.quantum.is_some(), "--quantum", on_quantum),
        (options.cores.count() > 1, "--cores", on_cores),
        (options.hints, "--hints", on_hints),
        (options.verify, "--verify", on_verify),
        (matches!(options.goal, Measure::P99), "--goal p99", "N is always chosen for the mean"),
    ];
    match flags.into_iter().find(|(is_given, ..)| *is_given) {
        Some((_, flag, reason)) => Err(Error::Flags(format!(
            "{flag} does not go with {}, since {reason}: leave it out",
            switcher.flag()
        ))),
        None => Ok(()),
    }
}

pub fn run(options: &Options) -> Result<Output, Error> {
    let switcher = options.switcher();
    if let Some(switcher) = switcher {
        check_flags_for_threads(options, switcher)?;
    }
    let inputs = [options.workload.input(), options.speed.as_ref().and_then(SpeedSource::input)];
    files::check_output("--report", options.report.as_deref(), inputs.into_iter().flatten())?;
    let (workloads, mut recording) = match switcher {
        Some(_) => (options.workload.workloads()?, None),
        None => options.workload.service_on(options.cores.given())?,
    };
    if let Some(policy) = &options.recorded_policy {
        quantime_policies::parse(policy)?;
        let unfit = "--recorded-policy needs a recording with the key response_s: leave it out";
        let recording = recording.as_mut().ok_or_else(|| Error::Flags(unfit.to_owned()))?;
        recording.setup.policy = Some(policy.clone());
    }
    let [workload] = &workloads[..] else {
        return Err(Error::Flags(format!(
            "{} loads: expected one, since the advice shows how N moves with load",
            workloads.len()
        )));
    };
    let unseen = recording.as_ref().and_then(|recording| recording.cpu_time.warning());
    // Advice would rest on a load that is too low, unless a flag gives the real one.
    let lacks_load = unseen.is_some() && !options.workload.has_load();
    if let Some(recording) =
        recording.take_if(|recording| recording.setup.is_observed || lacks_load)
    {
        return give_verdict(options, recording, workload);
    }
    let warning = workload.burstiness().filter(|&burstiness| burstiness > BURSTY).map(|burstiness| {
        format!(
            "Arrivals are far burstier than Poisson ones: their counts vary {} times as much. Real response \
             times will be longer than these. Tune for the load of the peaks, and replay the trace with `simulate`.",
            show_number(burstiness)
        )
    });
    warning
        .iter()
        .filter(|_| options.json)
        .for_each(|warning| note(format_args!("warning: {warning}")));
    let mut workload = workload.clone();
    let advised_cores = options.cores.given().unwrap_or_else(|| plan::cores_for(&workload));
    let mut replay = None;
    if let Some(recording) = recording {
        // Replayed afresh, the jobs keep their times on any number of cores.
        let (jobs, waits) = (workload.arrivals(0).collect(), workload.waits().to_vec());
        let traffic = workload.clone().replaying_with_waits(jobs, waits)?;
        if workload.load() >= 1.0 {
            workload = traffic.clone().on_cores(advised_cores)?;
        }
        replay = Some((recording, traffic));
    }
    let workload = workload.into_poisson()?;
    // Refused now, and not after a calibration.
    quantime_model::predict(&workload, &"fcfs".parse()?, &Default::default())?;
    if options.verify {
        Placement::choose(None, workload.cores())?;
        verify::check_length(&workload)?;
    }

    let speed = options.speed.as_ref();
    let Basis { tuning, source } = if let Some(switcher) = switcher {
        Basis::of_threads(speed, options.working_set, switcher)?
    } else {
        Basis::of_executor(speed, options.working_set, options.quantum)?
    };
    let tuning = with_aims(tuning, options);
    let progress = live_progress(None);
    let advice = tuning.run_watching(&workload, |stage| progress.set_message(stage.to_owned()));
    progress.finish_and_clear();
    let advice = advice?;
    let measured = source.measured(&advice);
    let working_set = options.working_set.or(measured.as_ref().and_then(|curve| curve.working_set));
    let verified = options.verify.then(|| {
        verify::run(
            &workload,
            &tuning,
            &advice,
            working_set.unwrap_or(0),
            options.seed,
            options.hints,
        )
    });
    let is_for_p99 = matches!(options.goal, Measure::P99);
    let plan = replay.map(|(recording, traffic)| {
        Plan::new(recording, &traffic, &advice.recommended().policy, advised_cores, is_for_p99)
    });
    let cores = CoresOption::of(workloads[0].cores());
    let findings = Findings {
        title: options.workload.describe(&workloads).title() + &cores.as_simulated(),
        plan: plan.transpose()?,
        is_scaled: options.workload.is_scaled(),
        measured,
        switcher,
        verified: verified.transpose()?.unwrap_or_default(),
        is_for_p99,
        within_percent: options.within,
        workload,
        advice,
        working_set,
        warning,
        unseen,
    };
    Ok(Output {
        text: if options.json { json::render(&findings) } else { findings.to_text() },
        file: options.report.clone().map(|path| (path, html::render(&findings))),
    })
}

/// In place of the search for a policy.
fn give_verdict(
    options: &Options,
    recording: Recording,
    traffic: &Workload,
) -> Result<Output, Error> {
    if options.verify || options.speed.is_some() {
        note(
            "note: no policies are compared for this recording, so --speed and --verify have no effect",
        );
    }
    let title = options.workload.describe(std::slice::from_ref(traffic)).title();
    let verdict = Verdict::new(title, recording, traffic)?;
    Ok(Output {
        text: if options.json { json::render_verdict(&verdict) } else { verdict.to_text() },
        file: options.report.clone().map(|path| (path, html::render_verdict(&verdict))),
    })
}

fn with_aims(tuning: Tuning, options: &Options) -> Tuning {
    let goal = match options.goal {
        Measure::Mean => Goal::Mean,
        Measure::P99 => Goal::P99,
    };
    let tuning = options.jobs.into_iter().fold(tuning, Tuning::jobs);
    tuning.goal(goal).near_sharing(options.within / 100.0).seed(options.seed).hints(options.hints)
}
