//! Signs that the sizes are response times. Those include waiting, which the commands add again.

use regex::Regex;

use super::printable::excerpt;
use crate::units::show_seconds;

const REMEDY: &str = "a response time includes waiting, so the load and every prediction would be \
    too high: give a column of CPU time, or a recording from quantime::Recorder";

/// The last four are too short to be told from parts of other words.
const RESPONSE_NAME: &str = "latency|duration|elapsed|(resp(onse)?|request|wall)[^a-z]*time|\
    time[^a-z]*taken|wall[^a-z]*clock|(^|[^a-z])(u?rt|rtt|took|wall)([^a-z]|$)";

/// Fewer jobs than this can outrun the cores by chance.
const FEW_JOBS: usize = 30;
const MOST_WINDOWS: usize = 1 << 10;

/// A warning if `names` sound like response time. They are the size column's name, and the values
/// of `--where`, which name the metric in a file of several.
pub fn by_name(names: &[&str]) -> Option<String> {
    let find = |pattern| {
        let pattern = Regex::new(pattern).expect("the pattern is valid");
        names.iter().find(|name| pattern.is_match(&name.to_lowercase()))
    };
    let name = find(RESPONSE_NAME).filter(|_| find("cpu|busy").is_none())?;
    Some(format!("{:?} sounds like response time rather than CPU time; {REMEDY}", excerpt(name)))
}

/// A warning if the jobs overlap more than `cores` could have run. Both columns are in seconds,
/// and `times` count from the earliest.
///
/// Jobs that merely queue overlap too. So this needs more work than the cores have time for in the
/// whole trace, or twice as much in a stretch of at least a minute.
pub fn by_overlap(sizes: &[f64], times: &[f64], cores: usize) -> Option<String> {
    let most = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
    let (span, largest) = (most(times), most(sizes));
    if sizes.len() < FEW_JOBS || span == 0.0 {
        return None;
    }
    let window = most(&[60.0, 20.0 * largest, span / MOST_WINDOWS as f64]);
    let mut works = vec![0.0; MOST_WINDOWS + 1];
    for (size, time) in sizes.iter().zip(times) {
        works[((time / window) as usize).min(MOST_WINDOWS)] += size;
    }
    let (work, length, _) =
        [(sizes.iter().sum(), span, span + largest), (most(&works), window, 2.0 * window)]
            .into_iter()
            .find(|&(work, _, allowed): &(f64, f64, f64)| work > cores as f64 * allowed)?;
    let pool = if cores == 1 { "one core".to_owned() } else { format!("{cores} cores") };
    Some(format!(
        "the sizes add up to {} within {}, more than {pool} could have run; unless the service had \
         more (say so with --cores), they look like response time rather than CPU time; {REMEDY}",
        show_seconds(work),
        show_seconds(length),
    ))
}
