//! Three ways to use the same capacity.

use crate::{ModelError, Speed, Workload};

/// Mean response times under FCFS, in seconds, at one load for each server.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pooling {
    /// Each server has its own queue, and a job goes to one at random.
    pub separate_queues: f64,
    /// The servers share one queue. That is M/M/m, exact for exponential sizes. For others its
    /// wait is scaled by (1 + C²)/2, which overstates it when the tail is heavy.
    pub shared_queue: f64,
    /// The chance that a job finds all servers of the shared queue busy: Erlang C.
    pub chance_of_waiting: f64,
    /// One server is as fast as all of them together.
    pub fast_server: f64,
}

/// Compares ways to pool the [cores](Workload::on_cores) of `workload`, each of which gets its load.
///
/// # Errors
///
/// If the load is 1 or more, or a class has a patience or a latency target.
pub fn pooling(workload: &Workload) -> Result<Pooling, ModelError> {
    workload.check_has_load()?;
    workload.check_has_formulas()?;
    let servers = workload.cores();
    let (load, size, count) = (workload.load(), workload.mean_size(), servers as f64);
    Speed::default().check_stable(load, 1)?;
    // The recurrence for Erlang B needs no factorials, which would overflow.
    let offered = load * count;
    let blocking = (1..=servers)
        .fold(1.0, |blocking, server| offered * blocking / (server as f64 + offered * blocking));
    let chance_of_waiting = blocking / (1.0 - load * (1.0 - blocking));
    let wait_if_busy = size * (1.0 + workload.scv()) / (2.0 * (1.0 - load));
    let separate_queues = size + load * wait_if_busy;
    Ok(Pooling {
        separate_queues,
        shared_queue: size + chance_of_waiting * wait_if_busy / count,
        chance_of_waiting,
        fast_server: separate_queues / count,
    })
}
