//! Signs that the sizes are response times. Those include waiting, which the commands add again.

use super::printable::excerpt;
use crate::units::show_seconds;

const REMEDY: &str = "a response time includes waiting, so the load and every prediction would be \
    too high: give a column of CPU time, or a recording from quantime::Recorder";

/// Parts of a name, without its punctuation.
const RESPONSE_PARTS: [&str; 9] = [
    "latency",
    "duration",
    "elapsed",
    "responsetime",
    "requesttime",
    "resptime",
    "timetaken",
    "walltime",
    "wallclock",
];
/// Too short to be told from parts of other words.
const RESPONSE_WORDS: [&str; 5] = ["rt", "urt", "rtt", "took", "wall"];
const CPU_PARTS: [&str; 2] = ["cpu", "busy"];

/// Fewer jobs than this can outrun the cores by chance.
const FEW_JOBS: usize = 30;
const MOST_WINDOWS: usize = 1 << 10;

/// A warning if `names` sound like response time. They are the size column's name, and the values
/// of `--where`, which name the metric in a file of several.
pub fn by_name(names: &[&str]) -> Option<String> {
    let has_part = |name: &str, parts: &[&str]| {
        let letters = name.to_lowercase().replace(|letter: char| !letter.is_alphabetic(), "");
        parts.iter().any(|part| letters.contains(part))
    };
    let has_word = |name: &str| {
        let mut words = name.split(|letter: char| !letter.is_alphabetic());
        words.any(|word| RESPONSE_WORDS.iter().any(|known| word.eq_ignore_ascii_case(known)))
    };
    if names.iter().any(|name| has_part(name, &CPU_PARTS)) {
        return None;
    }
    let name = names.iter().find(|name| has_part(name, &RESPONSE_PARTS) || has_word(name))?;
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
