//! A link of limited rate, shared by a policy.
//!
//! A policy knows nothing of CPUs. Here a job is a file, and its size is its time on the wire.

use std::collections::HashMap;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use futures::channel::mpsc::{UnboundedReceiver, UnboundedSender, unbounded};
use quantime::policy::{Cause, ClassId, JobId, JobState, Nanos, Policy, PolicyError, Settings};

pub const BYTES_PER_SECOND: f64 = 10e6;
const PACKET: usize = 8 << 10;

pub fn time_on_wire(bytes: usize) -> Duration {
    Duration::from_secs_f64(bytes as f64 / BYTES_PER_SECOND)
}

/// The way to the link's thread, which ends when every clone is gone.
#[derive(Clone)]
pub struct Link(Sender<Transfer>);

struct Transfer {
    left: &'static [u8],
    packets: UnboundedSender<&'static [u8]>,
}

impl Link {
    pub fn start(mut policy: Box<dyn Policy>) -> Result<Self, PolicyError> {
        policy.configure(&Settings::default().with_quantum(time_on_wire(PACKET))?)?;
        policy.class_added(ClassId::DEFAULT, "default");
        let (link, arrivals) = mpsc::channel();
        thread::spawn(move || transmit(policy, &arrivals));
        Ok(Self(link))
    }

    /// Gives the packets of `file` as they leave the link.
    pub fn send(&self, file: &'static [u8]) -> UnboundedReceiver<&'static [u8]> {
        let (packets, sent) = unbounded();
        self.0.send(Transfer { left: file, packets }).expect("the link outlives its senders");
        sent
    }
}

/// Asks the policy whose packet goes next, for each packet.
fn transmit(mut policy: Box<dyn Policy>, arrivals: &Receiver<Transfer>) {
    let start = Instant::now();
    let mut free_at = start;
    let mut transfers = HashMap::<JobId, (JobState, Transfer)>::new();
    let mut order = 0;
    loop {
        let mut first = None;
        if transfers.is_empty() {
            let Ok(transfer) = arrivals.recv() else { return };
            first = Some(transfer);
            free_at = Instant::now();
        }
        for transfer in first.into_iter().chain(arrivals.try_iter()) {
            // Policies index vectors by id, so ids are reused.
            let id = (0..).map(JobId::new).find(|id| !transfers.contains_key(id));
            let mut job = JobState::new(id.expect("some id is free"), order);
            order += 1;
            job.size = Some(time_on_wire(transfer.left.len()).into());
            policy.enqueue(&job, Cause::Arrived);
            transfers.insert(job.id, (job, transfer));
        }

        let id = policy.pick((free_at - start).into()).expect("a transfer is queued").job();
        let (job, transfer) = transfers.get_mut(&id).expect("the policy picks what it was given");
        let (packet, left) = transfer.left.split_at(PACKET.min(transfer.left.len()));
        transfer.left = left;
        let took = time_on_wire(packet.len());
        // Counting from the last deadline makes up for a sleep that ran long.
        free_at += took;
        thread::sleep(free_at.saturating_duration_since(Instant::now()));
        let client_left = transfer.packets.unbounded_send(packet).is_err();

        job.age += Nanos::from(took);
        policy.charge(job, took.into());
        if left.is_empty() || client_left {
            policy.left(job);
            transfers.remove(&id);
        } else {
            policy.enqueue(job, Cause::Expired);
        }
    }
}
