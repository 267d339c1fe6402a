//! Runs a real policy, on one core or on a pool.

use quantime_policies::admission::AdmissionControl;
use quantime_policies::{JobId, Nanos};

use super::core::{Core, Duty, Record};
use super::ledger::{Departure, Fate, Ledger};
use super::pool::Pool;
use crate::{Arrival, ModelError, Workload};

/// Rounding sizes to nanoseconds changes a smaller mean too much.
const LEAST_MEAN_SIZE: f64 = 100e-9;

pub(super) fn run<A: Iterator<Item = Arrival>, W: FnMut(&Departure)>(
    cores: Vec<Core<'_>>,
    admission: Option<&AdmissionControl>,
    workload: &Workload,
    ledger: &mut Ledger<A, W>,
) -> Result<(), ModelError> {
    if workload.mean_size() < LEAST_MEAN_SIZE {
        let allowed = "100ns or more, since policies count whole nanoseconds";
        return Err(ModelError::invalid(
            "mean size",
            format!("{:e}s", workload.mean_size()),
            allowed,
        ));
    }
    let switches = match <[Core<'_>; 1]>::try_from(cores) {
        Ok([mut core]) => {
            while step_alone(&mut core, admission, workload, ledger) {
                ledger.count_step()?;
                check_time(core.now)?;
            }
            core.switches
        }
        Err(cores) => {
            let mut pool = Pool::new(cores, admission, workload);
            while pool.step(ledger) {
                ledger.count_step()?;
                check_time(pool.now())?;
            }
            pool.switches()
        }
    };
    ledger.totals.switches = Some(switches);
    Ok(())
}

#[inline]
fn check_time(now: Nanos) -> Result<(), ModelError> {
    if now < Nanos::MAX {
        return Ok(());
    }
    let allowed = "fewer jobs or smaller sizes, since policies count whole nanoseconds";
    Err(ModelError::invalid("simulated time", "over 584 years", allowed))
}

/// Takes the only core to its next event, and says whether there was one.
#[inline]
fn step_alone<A: Iterator<Item = Arrival>, W: FnMut(&Departure)>(
    core: &mut Core<'_>,
    admission: Option<&AdmissionControl>,
    workload: &Workload,
    ledger: &mut Ledger<A, W>,
) -> bool {
    let depart = |core: &mut Core<'_>, ledger: &mut Ledger<A, W>, job: JobId, fate: Fate| {
        let record = core.depart(job, fate != Fate::Finished);
        core.report(&record, fate, core.now, ledger);
    };
    if let Some(job) = core.fire_timers() {
        depart(core, ledger, job, Fate::GivenUp);
        return true;
    }
    let next_arrival = ledger.next_arrival().map(Nanos::from_seconds);
    if next_arrival.is_none_or(|time| time > core.now) {
        core.serve_sockets(ledger, |ledger, cost| ledger.pass(cost, 0.0));
    }
    match core.duty() {
        // As on an executor, a job whose turn is over goes behind those that arrive at that moment.
        _ if next_arrival.is_some_and(|time| time <= core.now) => {
            let mut record = Record::new(ledger.arrive(), workload);
            if admission.is_none_or(|admission| record.reserve(admission, workload, core.now)) {
                let order = record.job.0 + 1;
                core.admit(record, order);
            } else {
                ledger.depart(record.job, 0.0, Fate::Refused);
            }
        }
        Duty::CloseTurn => core.close_turn(),
        Duty::Serve => {
            let slice = core.serve(next_arrival.unwrap_or(Nanos::MAX));
            ledger.pass(slice.span.seconds(), slice.speed);
            if let Some(job) = slice.finished {
                depart(core, ledger, job, Fate::Finished);
            }
        }
        Duty::OpenTurn => {
            if let Some(job) = core.shed() {
                depart(core, ledger, job, Fate::Dropped);
            } else if let Some(lost) = core.open_turn() {
                ledger.pass(lost.seconds(), 0.0);
            }
        }
        Duty::Idle => {
            let timer = Some(core.next_timer.max(core.now)).filter(|&time| time < Nanos::MAX);
            let Some(time) = next_arrival.into_iter().chain(timer).min() else { return false };
            ledger.wait((time - core.now).seconds());
            core.now = time;
        }
    }
    true
}
