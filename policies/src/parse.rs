//! Policies from text.

use std::str::FromStr;
use std::time::Duration;

use crate::ps_fcfs::ALLOWED_CAPS;
use crate::{Cbs, Fcfs, Las, Policy, PolicyError, PsFcfs, RoundRobin, Settings, parse_seconds};

pub(crate) const NAMES: &str = "fcfs, rr, las, cbs, ps-fcfs:N";

/// Builds a policy from its name and options, all separated by colons.
///
/// | policy | options |
/// |---|---|
/// | `fcfs` | |
/// | `rr` | `quantum=TIME` |
/// | `las` | `quantum=TIME`, `factor=X`, `levels=COUNT`, `thresholds=TIME/TIME/…`, `guard=TIME` or `guard=off` |
/// | `cbs` | `weight.CLASS=X`, `unit=slice` or `unit=job`, `quantum=TIME` |
/// | `ps-fcfs:N` | `quantum=TIME` |
///
/// ```
/// # use quantime_policies::parse;
/// assert!(parse("ps-fcfs:4:quantum=200us").is_ok());
/// assert!(parse("cbs:weight.gold=3:weight.free=1").is_ok());
/// assert!(parse("ps-fcfs:0").is_err());
/// ```
///
/// # Errors
///
/// If the name or an option is unknown, or a value is out of range.
pub fn parse(text: &str) -> Result<Box<dyn Policy>, PolicyError> {
    let mut parts = text.split(':').map(str::trim);
    let name = parts.next().unwrap_or_default();
    let mut policy: Box<dyn Policy> = match name {
        "fcfs" => Box::new(parts.try_fold(Fcfs::new(), fcfs_option)?),
        "rr" => Box::new(parts.try_fold(RoundRobin::new(), round_robin_option)?),
        "las" => Box::new(parts.try_fold(Las::new(), las_option)?),
        "cbs" => Box::new(parts.try_fold(Cbs::new(), cbs_option)?),
        "ps-fcfs" => {
            let allowed = format!("{ALLOWED_CAPS}, as in ps-fcfs:4");
            let cap = number("cap N", parts.next().unwrap_or_default(), &allowed)?;
            Box::new(parts.try_fold(PsFcfs::new(cap), ps_fcfs_option)?)
        }
        _ => {
            return Err(PolicyError::Unknown { name: name.to_owned() });
        }
    };
    policy.configure(&Settings::default())?;
    Ok(policy)
}

fn fcfs_option(_policy: Fcfs, option: &str) -> Result<Fcfs, PolicyError> {
    Err(PolicyError::invalid("fcfs option", option, "none"))
}

fn round_robin_option(policy: RoundRobin, option: &str) -> Result<RoundRobin, PolicyError> {
    match split(option) {
        ("quantum", value) => Ok(policy.quantum(time("quantum", value)?)),
        _ => Err(PolicyError::invalid("rr option", option, "quantum=TIME")),
    }
}

fn ps_fcfs_option(policy: PsFcfs, option: &str) -> Result<PsFcfs, PolicyError> {
    match split(option) {
        ("quantum", value) => Ok(policy.quantum(time("quantum", value)?)),
        _ => Err(PolicyError::invalid("ps-fcfs option", option, "quantum=TIME")),
    }
}

fn las_option(policy: Las, option: &str) -> Result<Las, PolicyError> {
    const ALLOWED: &str =
        "quantum=TIME, factor=X, levels=COUNT, thresholds=TIME/TIME, guard=TIME or guard=off";
    Ok(match split(option) {
        ("quantum", value) => policy.quantum(time("quantum", value)?),
        ("factor", value) => policy.factor(number("factor", value, "a number above 1")?),
        ("levels", value) => policy.levels(number("number of levels", value, "a whole number")?),
        ("thresholds", list) => {
            let ages = list.split('/').map(|age| time("threshold", age));
            policy.thresholds(ages.collect::<Result<Vec<_>, _>>()?)
        }
        ("guard", "off") => policy.guard(None),
        ("guard", value) => policy.guard(time("guard", value)?),
        _ => return Err(PolicyError::invalid("las option", option, ALLOWED)),
    })
}

fn cbs_option(policy: Cbs, option: &str) -> Result<Cbs, PolicyError> {
    const ALLOWED: &str = "weight.CLASS=X, unit=slice, unit=job or quantum=TIME";
    Ok(match split(option) {
        ("quantum", value) => policy.quantum(time("quantum", value)?),
        ("unit", "slice") => policy,
        ("unit", "job") => policy.whole_jobs(),
        (key, value) => match key.strip_prefix("weight.") {
            Some(class) => {
                policy.weight(class, number::<f64>("weight", value, "a number above zero")?)
            }
            None => return Err(PolicyError::invalid("cbs option", option, ALLOWED)),
        },
    })
}

fn split(option: &str) -> (&str, &str) {
    let (key, value) = option.split_once('=').unwrap_or((option, ""));
    (key.trim(), value.trim())
}

fn number<T: FromStr>(setting: &str, value: &str, allowed: &str) -> Result<T, PolicyError> {
    value.parse().map_err(|_| PolicyError::invalid(setting, value, allowed))
}

fn time(setting: &str, value: &str) -> Result<Duration, PolicyError> {
    let span =
        parse_seconds(value).ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    span.filter(|span| !span.is_zero())
        .ok_or_else(|| PolicyError::invalid(setting, value, "a time above zero, such as 100us"))
}
