//! Sending each request at its time, whatever became of those before it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use quantime_load::Pacer;

use crate::Result;
use crate::client::{Client, PATIENCE, Reply, Ticket};
use crate::host::Gaps;
use crate::http::{Answers, Request};

pub type Arrival = quantime_load::Arrival<Request>;

pub struct Outcome {
    pub start: Instant,
    pub replies: Vec<Reply>,
    /// The requests whose clients left.
    pub hung_up: Vec<Arrival>,
}

/// As [`drive`], but fails unless every request gets the right answer.
pub fn drive_checked(
    client: &mut Client,
    arrivals: &[Arrival],
    answers: &mut Answers,
) -> Result<Vec<Reply>> {
    let replies = drive(client, arrivals, None, |_| Ok(()))?.replies;
    if replies.len() < arrivals.len() {
        return Err(format!("{} requests got no answer", arrivals.len() - replies.len()).into());
    }
    replies.iter().try_for_each(|reply| answers.check(reply.request, reply.response.as_ref()))?;
    Ok(replies)
}

/// Runs until all is answered or patience ends. `on_spin` is told the time since the start.
///
/// With `hang_up_after`, a request that has had no answer for that long closes its connection.
pub fn drive(
    client: &mut Client,
    arrivals: &[Arrival],
    hang_up_after: Option<Duration>,
    mut on_spin: impl FnMut(Duration) -> Result<()>,
) -> Result<Outcome> {
    let (mut replies, mut hung_up) = (Vec::with_capacity(arrivals.len()), Vec::new());
    let give_up_at = arrivals.last().map_or(Duration::ZERO, |last| last.at) + PATIENCE;
    let mut leavers = VecDeque::new();
    let start = Instant::now();
    client.gaps = Gaps::new();
    let mut spin = |client: &mut Client, leavers: &mut VecDeque<(Duration, Arrival, Ticket)>| {
        let now = client.poll(&mut replies)? - start;
        if let Some((_, arrival, ticket)) = leavers.pop_front_if(|(at, ..)| *at <= now) {
            hung_up.extend(client.hang_up(ticket).then_some(arrival));
        }
        on_spin(now)
    };
    let pacer = Pacer::new(|| start.elapsed(), true);
    for arrival in arrivals {
        pacer.wait_until(arrival.at, |_| spin(client, &mut leavers))?;
        let ticket = client.send(arrival.request, start + arrival.at)?;
        leavers.extend(hang_up_after.map(|wait| (arrival.at + wait, *arrival, ticket)));
    }
    while client.in_flight() > 0 && start.elapsed() <= give_up_at {
        spin(client, &mut leavers)?;
    }
    Ok(Outcome { start, replies, hung_up })
}
