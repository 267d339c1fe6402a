//! Sending each request at its time, whatever became of those before it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::Result;
use crate::client::{Client, PATIENCE, Reply};
use crate::host::Gaps;
use crate::http::Request;

/// Soon enough to catch a heavy request while it runs.
const HANG_UP_AFTER: Duration = Duration::from_millis(5);

#[derive(Clone, Copy)]
pub struct Arrival {
    pub at: Duration,
    pub request: Request,
    pub hangs_up: bool,
}

pub struct Outcome {
    pub start: Instant,
    pub replies: Vec<Reply>,
    /// The arrival times of the requests whose clients left.
    pub hung_up: Vec<Duration>,
}

/// Runs until all is answered or patience ends. `on_spin` is told the time since the start.
pub fn drive(
    client: &mut Client,
    arrivals: &[Arrival],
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
            leavers.extend(arrival.hangs_up.then_some((arrival.at, ticket)));
        }
        if let Some((at, ticket)) = leavers.pop_front_if(|(at, _)| *at + HANG_UP_AFTER <= now) {
            hung_up.extend(client.hang_up(ticket).then_some(at));
        }
        on_spin(now)?;
        if arrivals.peek().is_none() && (client.in_flight() == 0 || now > give_up_at) {
            return Ok(Outcome { start, replies, hung_up });
        }
    }
}
