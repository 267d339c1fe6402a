//! Whether the predictions that `quantime tune` makes from a recording come true.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use clap::{Args, value_parser};
use serde_json::{Value, json};

use crate::client::Client;
use crate::costs::Costs;
use crate::host::CoreTimes;
use crate::http::{Answers, Request, Route};
use crate::latency::{LIMITS, POOL};
use crate::open_loop::{Arrival, drive};
use crate::server::{Rig, build};
use crate::stats::{mean, quantile, spread};
use crate::{Result, seconds, traffic};

const LOAD: f64 = 0.65;
const HEAVY: [Route; 3] = [Route::COMPRESS, Route::HASH, Route::RESIZE];
const PATHS: [&str; 4] = ["/ping", HEAVY[0].path, HEAVY[1].path, HEAVY[2].path];
const WAYS: [&str; 2] = ["long-polls", "preemptive"];
/// Several times the interval at which a recorder writes.
const UNTIL_WRITTEN: Duration = Duration::from_millis(300);

#[derive(Args)]
pub struct Settings {
    /// The length of each recording
    #[arg(long, default_value = "10", value_parser = seconds)]
    seconds: Duration,
    /// How many seeds
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u64).range(1..=100))]
    rounds: u64,
    /// The first of the seeds
    #[arg(long, default_value_t = 0, value_parser = value_parser!(u64).range(..1_000_000))]
    seed: u64,
}

/// The mean and the p99 of some response times, in seconds.
type Figures = [f64; 2];

/// One route in one recording.
struct Outcome {
    measured_by_client: Figures,
    /// The route's entry in the output of `tune`.
    tuned: Value,
}

impl Outcome {
    fn figures(&self, key: &str) -> Figures {
        ["mean_response_s", "p99_response_s"]
            .map(|figure| self.tuned[key][figure].as_f64().unwrap_or(f64::NAN))
    }
}

/// The outcomes of one seed, by way and then by route.
type Round = [Vec<Outcome>; 2];

pub fn build_command() -> Result<PathBuf> {
    build(&["quantime-cli", "--bin", "quantime"])
}

pub fn run(rig: &Rig, settings: &Settings) -> Result<()> {
    let command = build_command()?;
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("advice");
    fs::create_dir_all(&folder)?;
    let costs = Costs::measure(rig, &HEAVY)?;
    let mut rounds = Vec::new();
    for seed in settings.seed..settings.seed + settings.rounds {
        let arrivals = traffic::arrivals(&costs, LOAD, settings.seconds, seed);
        let mut round = Round::default();
        // The seed decides which way goes first.
        for way in [seed as usize % 2, 1 - seed as usize % 2] {
            let file = folder.join(format!("{}-{seed}.jsonl", WAYS[way]));
            let clients = record(rig, WAYS[way], &file, &arrivals, settings.seconds)?;
            let advice = tune(&command, &file)?;
            for (path, measured_by_client) in PATHS.into_iter().zip(clients) {
                let mut routes = advice["recording"]["routes"].as_array().into_iter().flatten();
                let tuned = routes.find(|route| route["name"] == path).cloned().unwrap_or_default();
                round[way].push(Outcome { measured_by_client, tuned });
            }
        }
        rounds.push(round);
    }
    println!("{costs} Load {LOAD}; {} seeds of {:?}.", settings.rounds, settings.seconds);
    println!("The recordings, and what the client measured, are in {}.", folder.display());
    print_tables(&rounds);
    Ok(())
}

/// Records the service to `file`, and gives the client's figures for each of the `PATHS`.
fn record(
    rig: &Rig,
    way: &str,
    file: &Path,
    arrivals: &[Arrival],
    span: Duration,
) -> Result<[Figures; 4]> {
    if file.exists() {
        fs::remove_file(file)?;
    }
    let server = rig.start(&format!("--way {way} {LIMITS} --record={}", file.display()), span)?;
    let mut client = Client::connect(server.address, POOL)?;
    HEAVY.iter().try_for_each(|&route| client.call(Request::Heavy { route, kib: 128 }, 8))?;
    thread::sleep(UNTIL_WRITTEN);
    let warm_up_lines = fs::read_to_string(file)?.lines().count();

    let before = CoreTimes::read(rig.server_core)?;
    let outcome = drive(&mut client, arrivals, None, |_| Ok(()))?;
    let core = CoreTimes::read(rig.server_core)?.since(before);
    eprintln!(
        "{}: core busy {:.0}%, steal {:.1}%, client gaps {:.1}%",
        file.file_stem().unwrap_or_default().display(),
        100.0 * core.busy,
        100.0 * core.steal,
        100.0 * client.gaps.share()
    );
    thread::sleep(UNTIL_WRITTEN);
    drop(server);
    if outcome.replies.len() < arrivals.len() {
        return Err(format!("{way}: some requests got no answer").into());
    }
    // The client does not time the warm-up, so the recording must not have it either.
    let text = fs::read_to_string(file)?;
    let lines = || text.split_inclusive('\n');
    fs::write(file, String::from_iter(lines().take(1).chain(lines().skip(warm_up_lines))))?;

    let (mut answers, mut timed) = (Answers::default(), Vec::new());
    for reply in outcome.replies {
        answers.check(reply.request, reply.response.as_ref())?;
        let path = match reply.request {
            Request::Ping => PATHS[0],
            Request::Heavy { route, .. } => route.path,
            Request::Synthetic { path, .. } => path,
        };
        timed.push((path, (reply.due - outcome.start).as_secs_f64(), reply.took.as_secs_f64()));
    }
    fs::write(file.with_extension("client.json"), json!(timed).to_string())?;
    Ok(PATHS.map(|path| {
        let times = Vec::from_iter(timed.iter().filter(|row| row.0 == path).map(|row| row.2));
        [mean(&times), quantile(times, 0.99)]
    }))
}

fn tune(command: &Path, file: &Path) -> Result<Value> {
    // The table by route replays the recording, so `--jobs` only shortens the search for a policy.
    let flags =
        ["tune", "--speed", "1", "--quantum", "1ms", "--jobs", "10000", "--json", "--trace"];
    let output = Command::new(command).args(flags).arg(file).stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(format!("tune refused {}", file.display()).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn print_tables(rounds: &[Round]) {
    println!("Each figure is the median of the seeds, with the range in brackets.");
    for (way, name) in WAYS.into_iter().enumerate() {
        print_table(
            &format!("{name}: in the executor, from spawn to end"),
            rounds,
            |round, path| {
                let outcome = &round[way][path];
                (outcome.figures("present"), outcome.figures("measured"))
            },
        );
        print_table(&format!("{name}: for the client"), rounds, |round, path| {
            let outcome = &round[way][path];
            (outcome.figures("present_for_clients"), outcome.measured_by_client)
        });
    }
    let title = "preemptive: for the client, as predicted from the recording of long-polls";
    print_table(title, rounds, |[without, with], path| {
        (without[path].figures("other_preemption"), with[path].measured_by_client)
    });
    let title = "long-polls: for the client, as predicted from the recording of preemptive";
    print_table(title, rounds, |[without, with], path| {
        (with[path].figures("other_preemption"), without[path].measured_by_client)
    });
}

/// `compare` gives the predicted and the measured figures of a route.
fn print_table(
    title: &str,
    rounds: &[Round],
    compare: impl Fn(&Round, usize) -> (Figures, Figures),
) {
    println!("\n{title}\n");
    println!(
        "| route | measured mean, ms | predicted / measured | measured p99, ms | predicted / measured |"
    );
    println!("|---|{}", "--:|".repeat(4));
    for (index, path) in PATHS.into_iter().enumerate() {
        let pairs = || rounds.iter().map(|round| compare(round, index));
        let [mean, p99] = [0, 1].map(|figure| {
            let measured = pairs().map(|(_, measured)| 1e3 * measured[figure]);
            let ratios = pairs().map(|(predicted, measured)| predicted[figure] / measured[figure]);
            format!("{} | {}", spread(measured, 0.0, 3), spread(ratios, 0.0, 2))
        });
        println!("| `{path}` | {mean} | {p99} |");
    }
}
