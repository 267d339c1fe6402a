//! The value of `--class`.

use std::time::Duration;

use quantime_model::JobClass;

use crate::tasks::parse_tasks;
use crate::trace::printable;
use crate::units::parse_duration;

const FORM: &str = "expected NAME=SIZES and then any of share=X, weight=X, cost=X, priority=INTEGER, \
                    deadline=TIME, patience=TIME, latency-target=TIME and tasks=COUNT, \
                    all separated by commas, as in search=exp:1ms,share=9,weight=2";

fn above_zero(key: &str, value: &str) -> Result<f64, String> {
    let number = value.parse().ok().filter(|&number: &f64| number > 0.0 && number.is_finite());
    number.ok_or_else(|| format!("invalid {key} {value:?}: expected a number above zero"))
}

fn time(key: &str, value: &str) -> Result<Duration, String> {
    parse_duration(value).map_err(|allowed| format!("invalid {key} {value:?}: {allowed}"))
}

pub fn parse_class(text: &str) -> Result<JobClass, String> {
    let (name, rest) =
        text.split_once('=').filter(|(name, _)| !name.trim().is_empty()).ok_or(FORM)?;
    // Sizes hold commas too, but none that a letter follows.
    let is_option =
        |&(at, _): &(usize, &str)| rest[at + 1..].trim_start().starts_with(char::is_alphabetic);
    let (sizes, options) =
        rest.split_at(rest.match_indices(',').find(is_option).map_or(rest.len(), |(at, _)| at));
    let sizes = sizes.parse().map_err(|error: quantime_model::ModelError| error.to_string())?;
    let mut class = JobClass::new(printable(name.trim()), sizes);
    for option in options.split(',').skip(1) {
        match option.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
            Some((key @ "share", value)) => class.share = above_zero(key, value)?,
            Some((key @ "weight", value)) => class.weight = above_zero(key, value)?,
            Some((key @ "cost", value)) => class.cost = above_zero(key, value)?,
            Some(("priority", value)) => {
                let priority = value
                    .parse()
                    .map_err(|_| format!("invalid priority {value:?}: expected a whole number"));
                class.priority = Some(priority?);
            }
            Some((key @ "deadline", value)) => class.deadline = Some(time(key, value)?),
            Some((key @ "patience", value)) => class.patience = Some(time(key, value)?),
            Some((key @ "latency-target", value)) => class.latency_target = Some(time(key, value)?),
            Some(("tasks", value)) => {
                let tasks = parse_tasks(value)
                    .map_err(|allowed| format!("invalid tasks {value:?}: {allowed}"));
                class.tasks = Some(tasks?);
            }
            _ => return Err(format!("invalid option {option:?}: {FORM}")),
        }
    }
    Ok(class)
}
