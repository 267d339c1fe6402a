//! Undoes the bursts that a coarse clock makes of arrival times.
//!
//! A log in whole seconds gives all of a second's jobs one time, and a replay would queue them
//! behind each other. Random (Poisson) arrivals are uniform within a second, whatever their
//! number, so that is how they are spread. Even gaps would hide the queueing that there was.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::Settings;
use super::times::Times;

/// What clocks round to: its seconds, its name, and the share of the jobs that must repeat an
/// earlier time for that to matter.
const TICKS: [(f64, &str, f64); 7] = [
    (86_400.0, "day", 0.0),
    (3_600.0, "hour", 0.0),
    (60.0, "minute", 0.0),
    (1.0, "second", 0.0),
    (0.1, "decisecond", 0.5),
    (0.01, "centisecond", 0.5),
    (0.001, "millisecond", 0.5),
];

/// The places of the jobs that share each time, in order of time and then of rows.
fn for_each_tie(values: &[f64], visit: impl FnMut(&[usize])) {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&one, &other| values[one].total_cmp(&values[other]));
    order.chunk_by(|&one, &other| values[one] == values[other]).for_each(visit);
}

/// Jobs of one time keep the order of their rows. The seed is fixed, so that runs agree.
fn spread_over(values: &mut [f64], tick: f64) {
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let rounded = values.to_vec();
    for_each_tie(&rounded, |jobs| {
        let mut offsets = Vec::from_iter(jobs.iter().map(|_| random.random::<f64>() * tick));
        offsets.sort_by(f64::total_cmp);
        jobs.iter().zip(offsets).for_each(|(&job, offset)| values[job] += offset);
    });
}

/// Spreads the times if they are rounded, and returns what to tell the user.
pub fn spread(times: &mut Times, settings: &Settings) -> Option<String> {
    let clock = times.clock(settings.time_unit);
    let values = &mut times.values;
    if let Some(resolution) = settings.time_resolution {
        if !resolution.is_zero() {
            spread_over(values, resolution.as_secs_f64() * clock.per_second);
        }
        return None;
    }
    let is_multiple = |value: f64, tick: f64| {
        let ticks = (value + clock.past_midnight) / clock.per_second / tick;
        (ticks - ticks.round()).abs() * tick < 1e-7
    };
    let (tick, name, least_share) = TICKS
        .into_iter()
        .find(|&(tick, ..)| values.iter().all(|&value| is_multiple(value, tick)))?;
    let (jobs, mut repeats) = (values.len(), 0);
    for_each_tie(values, |tied| repeats += tied.len() - 1);
    // Jobs that all have one time are a batch, which the report says itself.
    if repeats as f64 <= least_share * jobs as f64 || repeats + 1 == jobs {
        return None;
    }
    let found = format!("{repeats} of {jobs} jobs repeat an earlier arrival time");
    if !clock.is_calendar {
        return Some(format!(
            "{found}, so they arrive in bursts; if the times were rounded, say to what with \
             --time-resolution, such as 1s"
        ));
    }
    spread_over(values, tick * clock.per_second);
    Some(format!(
        "the times are in whole {name}s and {found}, so arrivals were spread at random over each \
         {name}, which hides any shorter burst; log finer times, or keep these with \
         --time-resolution 0"
    ))
}
