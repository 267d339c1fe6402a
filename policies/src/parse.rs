//! Policies from text.

mod options;

use self::options::{Options, number, time, times};
use crate::ps_fcfs::ALLOWED_CAPS;
use crate::shares::{Order, Shares};
use crate::starvation::DEFAULT_PATIENCE;
use crate::{
    Auto, Class, Edf, Fcfs, Goal, Las, Policy, PolicyError, PsFcfs, Random, RoundRobin, Settings,
    SizeProfile, Soap, catalog,
};

type Parsed = Result<Box<dyn Policy>, PolicyError>;

/// Builds a policy from its name and options, all separated by colons. The [`catalog`] lists them.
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
    let entry = catalog().iter().find(|entry| entry.name.split(':').next() == Some(name));
    let entry = entry.ok_or_else(|| PolicyError::Unknown { name: name.to_owned() })?;
    let cap = if entry.name == name { None } else { parts.next() };
    let mut options = Options::new(parts);
    let mut policy = build(name, cap.unwrap_or_default(), &mut options)?;
    if let Some(option) = options.first_left() {
        let allowed = if entry.options.is_empty() { "none" } else { entry.options };
        return Err(PolicyError::invalid(format!("{name} option"), option, allowed));
    }
    policy.configure(&Settings::default())?;
    Ok(policy)
}

/// Builds the policy `name`, and takes from `options` those that it knows.
fn build(name: &str, cap: &str, options: &mut Options<'_>) -> Parsed {
    Ok(match name {
        "auto" => {
            let policy = Auto::new().hints(options.choice("hints", ["on", "off"])? != Some(false));
            let is_for_p99 = options.choice("goal", ["p99", "mean"])? == Some(true);
            let policy = policy.goal(if is_for_p99 { Goal::P99 } else { Goal::Mean });
            let policy = options.set_time("switch", policy, Auto::switch_cost)?;
            Box::new(options.set_guard(policy, Auto::guard)?)
        }
        "fcfs" => Box::new(Fcfs::new()),
        "rr" | "ps" => {
            Box::new(options.set_time("quantum", RoundRobin::new(), RoundRobin::quantum)?)
        }
        "las" => las(options)?,
        "cbs" | "gps" => shares(Order::Credit, options)?,
        "wfq" => shares(Order::FairFinish, options)?,
        "wrr" => shares(Order::Rounds, options)?,
        "ps-fcfs" => {
            let cap = number("cap N", cap, &format!("{ALLOWED_CAPS}, as in ps-fcfs:4"))?;
            Box::new(options.set_time("quantum", PsFcfs::new(cap), PsFcfs::quantum)?)
        }
        "random" => {
            Box::new(options.set_number("seed", "a whole number", Random::new(0), |_, seed| {
                Random::new(seed)
            })?)
        }
        "lcfs" => ranked(Soap::plcfs().non_preemptive(), options)?,
        "plcfs" => ranked(Soap::plcfs(), options)?,
        "prio" => ranked(priorities(options)?.non_preemptive(), options)?,
        "pprio" => ranked(priorities(options)?, options)?,
        "cmu" => ranked(sizes_and_costs(Soap::cmu(), options)?, options)?,
        "sjf" => ranked(Soap::psjf().non_preemptive(), options)?,
        "psjf" => ranked(Soap::psjf(), options)?,
        "srpt" => ranked(Soap::srpt(), options)?,
        "serpt" => indexed(Soap::serpt(), options)?,
        "gittins" => indexed(Soap::gittins(), options)?,
        "edf" => Box::new(Edf::new()),
        "dih" => Box::new(Edf::drop_if_hopeless()),
        "dlh" => Box::new(Edf::drop_largest_hopeless()),
        _ => return Err(PolicyError::Unknown { name: name.to_owned() }),
    })
}

/// Builds `las`, which is a `Soap` if the option `checkpoint` is given.
fn las(options: &mut Options<'_>) -> Parsed {
    if let Some(checkpoint) = options.take("checkpoint") {
        let policy = Soap::new(|job| job.age()).discretized(time("checkpoint", checkpoint)?);
        return Ok(Box::new(options.set_guard(policy.guard(DEFAULT_PATIENCE), Soap::guard)?));
    }
    let mut policy = options.set_time("quantum", Las::new(), Las::quantum)?;
    policy = options.set_number("factor", "a number above 1", policy, Las::factor)?;
    policy = options.set_number("levels", "a whole number", policy, Las::levels)?;
    if let Some(list) = options.take("thresholds") {
        policy = policy.thresholds(times("threshold", list)?);
    }
    Ok(Box::new(options.set_guard(policy, Las::guard)?))
}

/// Builds a weighted policy that serves classes in this `order`.
fn shares(order: Order, options: &mut Options<'_>) -> Parsed {
    let mut policy = Shares::new(order);
    policy.own_quantum = options.take("quantum").map(|value| time("quantum", value)).transpose()?;
    policy.whole_jobs = options.choice("unit", ["job", "slice"])? == Some(true);
    for (class, weight) in options.take_by_class("weight") {
        let weight: f64 = number("weight", weight, "a number above zero")?;
        policy.own_classes.add(Class::new(class).weight(weight));
    }
    Ok(Box::new(policy))
}

/// Builds the priority policy from the options `priority.CLASS`.
fn priorities(options: &mut Options<'_>) -> Result<Soap, PolicyError> {
    options.take_by_class("priority").into_iter().try_fold(
        Soap::priority(),
        |policy, (class, value)| {
            let priority = number("priority", value, "a whole number, the lowest going first")?;
            Ok(policy.class(Class::new(class).priority(priority)))
        },
    )
}

/// Applies the options `sizes.CLASS` and `cost.CLASS` to `policy`.
fn sizes_and_costs(mut policy: Soap, options: &mut Options<'_>) -> Result<Soap, PolicyError> {
    for (class, list) in options.take_by_class("sizes") {
        policy =
            policy.class(Class::new(class).sizes(SizeProfile::from_samples(times("size", list)?)?));
    }
    for (class, cost) in options.take_by_class("cost") {
        policy = policy.class(Class::new(class).cost(number::<f64>(
            "cost",
            cost,
            "a number above zero",
        )?));
    }
    Ok(policy)
}

/// Applies the options of `serpt` and `gittins` to `policy`.
fn indexed(policy: Soap, options: &mut Options<'_>) -> Parsed {
    let policy = options.set_number("margin", "a number such as 0.05", policy, Soap::margin)?;
    ranked(sizes_and_costs(policy, options)?, options)
}

/// Applies the options that every `Soap` has to `policy`.
fn ranked(policy: Soap, options: &mut Options<'_>) -> Parsed {
    let mut policy = match options.choice("preempt", ["on", "off"])? {
        Some(true) => policy.preemptive(),
        Some(false) => policy.non_preemptive(),
        None => policy,
    };
    policy = options.set_time("checkpoint", policy, Soap::discretized)?;
    policy = options.set_time("quantum", policy, Soap::quantum)?;
    Ok(Box::new(options.set_guard(policy, Soap::guard)?))
}
