//! Sending each request at its time, whatever became of those before it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::Result;
use crate::client::{Client, PATIENCE, Reply};
use crate::host::Gaps;
use crate::http::{Answers, Request};

#[derive(Clone, Copy)]
pub struct Arrival {
    pub at: Duration,
    pub request: Request,
}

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
    let mut arrivals = arrivals.iter().peekable();
    let mut leavers = VecDeque::new();
    let start = Instant::now();
    client.gaps = Gaps::new();
    loop {
        let now = client.poll(&mut replies)? - start;
        if let Some(arrival) = arrivals.next_if(|arrival| arrival.at <= now) {
            let ticket = client.send(arrival.request, start + arrival.at)?;
            leavers.extend(hang_up_after.map(|wait| (arrival.at + wait, *arrival, ticket)));
        }
        if let Some((_, arrival, ticket)) = leavers.pop_front_if(|(at, ..)| *at <= now) {
            hung_up.extend(client.hang_up(ticket).then_some(arrival));
        }
        on_spin(now)?;
        if arrivals.peek().is_none() && (client.in_flight() == 0 || now > give_up_at) {
            return Ok(Outcome { start, replies, hung_up });
        }
    }
}
