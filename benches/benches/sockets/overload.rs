//! The layer, with the service's default limits, before, during and after an overload.

use std::iter;
use std::time::Duration;

use clap::Args;

use crate::client::{Client, Reply};
use crate::costs::Costs;
use crate::host::CoreTimes;
use crate::http::{Answers, Request, Response, Route};
use crate::open_loop::{Arrival, drive};
use crate::server::Rig;
use crate::stats::{median, quantile};
use crate::{Result, seconds, traffic};

const CALM: f64 = 0.5;
const OVERLOAD: f64 = 2.0;
/// The first row after the overload holds its backlog, and the second shows the recovery.
const ROWS_AFTER: usize = 2;
const PANICS_IN_A_ROW: u32 = 2;
const HANG_UPS_IN_A_ROW: u32 = 20;

#[derive(Args)]
pub struct Settings {
    /// The length of the overload, rounded up to whole rows
    #[arg(long, default_value = "60", value_parser = seconds)]
    seconds: Duration,
    /// The seconds that each row of the table covers
    #[arg(long, default_value = "10", value_parser = seconds)]
    every: Duration,
}

/// What became of the requests that arrived in one spell.
#[derive(Default)]
struct Row {
    sent: usize,
    refused: usize,
    panicked: usize,
    hung_up: usize,
    ping_ms: Vec<f64>,
    heavy_ms: Vec<f64>,
}

impl Row {
    fn add(&mut self, reply: &Reply, answers: &mut Answers) -> Result<()> {
        match (reply.request, &reply.response) {
            (_, None) => {}
            (_, Some(Response { status: 503, has_retry_after: true, .. })) => self.refused += 1,
            (Request::Panic, Some(Response { status: 500, .. })) => self.panicked += 1,
            (request, Some(response)) => {
                answers.check(request, Some(response))?;
                let times =
                    if request == Request::Ping { &mut self.ping_ms } else { &mut self.heavy_ms };
                times.push(reply.took.as_secs_f64() * 1e3);
            }
        }
        Ok(())
    }

    fn served(&self) -> usize {
        self.ping_ms.len() + self.heavy_ms.len()
    }

    fn unanswered(&self) -> usize {
        self.sent - self.served() - self.refused - self.panicked - self.hung_up
    }
}

/// The usual mix for one row, with panics and clients that leave spread through it.
fn row_arrivals(costs: &Costs, load: f64, span: Duration, row: u32) -> Vec<Arrival> {
    let evenly = |count: u32, request, hangs_up| {
        (0..count).map(move |index| Arrival { at: span * index / count, request, hangs_up })
    };
    let mut arrivals = traffic::arrivals(costs, load, span, row.into());
    arrivals.extend(evenly(PANICS_IN_A_ROW, Request::Panic, false));
    arrivals.extend(evenly(HANG_UPS_IN_A_ROW, costs.request_costing(traffic::MOST, 0), true));
    arrivals.sort_by_key(|arrival| arrival.at);
    arrivals.iter_mut().for_each(|arrival| arrival.at += span * row);
    arrivals
}

pub fn run(rig: &Rig, &Settings { seconds, every }: &Settings) -> Result<()> {
    let costs = Costs::measure(rig, &[Route::COMPRESS])?;
    let overloaded =
        iter::repeat_n(OVERLOAD, seconds.as_nanos().div_ceil(every.as_nanos()) as usize);
    let loads = Vec::from_iter(iter::once(CALM).chain(overloaded).chain([CALM; ROWS_AFTER]));
    let arrivals =
        (0..).zip(&loads).flat_map(|(row, &load)| row_arrivals(&costs, load, every, row));
    let arrivals = Vec::from_iter(arrivals);

    let server = rig.start("--way layer", every * loads.len() as u32)?;
    let mut client = Client::connect(server.address, 512)?;
    let sample = || Result::Ok((server.resident_mib()?, CoreTimes::read(rig.server_core)?));
    // One at the start of each row, and one at the end of the last.
    let mut samples = Vec::new();
    let outcome = drive(&mut client, &arrivals, |now| {
        if samples.len() <= loads.len() && now >= every * samples.len() as u32 {
            samples.push(sample()?);
        }
        Ok(())
    })?;
    samples.resize(loads.len() + 1, sample()?);

    let mut rows = Vec::from_iter(loads.iter().map(|_| Row::default()));
    let row_at = |at: Duration| ((at.as_nanos() / every.as_nanos()) as usize).min(loads.len() - 1);
    arrivals.iter().for_each(|arrival| rows[row_at(arrival.at)].sent += 1);
    outcome.hung_up.iter().for_each(|&at| rows[row_at(at)].hung_up += 1);
    let mut answers = Answers::default();
    for reply in &outcome.replies {
        rows[row_at(reply.due - outcome.start)].add(reply, &mut answers)?;
    }

    println!("{costs} A request counts in the row in which it arrived. RSS is at the row's end.\n");
    println!(
        "| until, s | load | RSS, MiB | sent | 200 | 503 | 500 for /panic | hung up | unanswered \
         | ping p99, ms | heavy p50, ms | steal, % |"
    );
    println!("|{}", "--:|".repeat(12));
    for (index, (row, load)) in rows.iter().zip(&loads).enumerate() {
        let Row { sent, refused, panicked, hung_up, .. } = row;
        let ((_, before), (resident, after)) = (samples[index], samples[index + 1]);
        println!(
            "| {} | {load} | {resident:.1} | {sent} | {} | {refused} | {panicked} | {hung_up} | {} \
             | {:.3} | {:.1} | {:.1} |",
            (every * (index as u32 + 1)).as_secs_f64(),
            row.served(),
            row.unanswered(),
            quantile(row.ping_ms.iter().copied(), 0.99),
            median(row.heavy_ms.iter().copied()),
            100.0 * after.since(before).steal,
        );
    }
    println!(
        "\nEach 503 had Retry-After. The client lost {:.1}% of its time in gaps, of at most {:.1?}.",
        100.0 * client.gaps.share(),
        client.gaps.longest
    );
    match rows.iter().map(Row::unanswered).sum() {
        0_usize => Ok(()),
        unanswered => Err(format!("{unanswered} requests got no answer").into()),
    }
}
