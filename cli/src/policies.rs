//! `quantime policies`, and the lists of policies that other commands take.

use clap::Args;
use quantime_policies::{PolicyError, catalog, parse};
use serde_json::json;

const LONGEST_RANGE: usize = 1_000;

#[derive(Args)]
pub struct Options {
    /// Print one JSON object in place of the list
    #[arg(long)]
    json: bool,
}

pub fn run(options: &Options) -> String {
    if options.json {
        let entry = |entry: &quantime_policies::CatalogEntry| json!({ "name": entry.name, "serves": entry.serves, "use_when": entry.use_when, "options": entry.options });
        return format!("{:#}", json!({ "policies": Vec::from_iter(catalog().iter().map(entry)) }));
    }
    let entries = catalog().iter().map(|entry| {
        let options = if entry.options.is_empty() { "none" } else { entry.options };
        format!(
            "{}\n  serves    {}\n  use when  {}\n  options   {options}\n",
            entry.name, entry.serves, entry.use_when
        )
    });
    let footnote = "Options follow the name after colons, as in las:quantum=1ms:guard=off.";
    entries.chain([footnote.to_owned()]).collect::<Vec<_>>().join("\n")
}

/// The value of `--policy`, checked, with each `ps-fcfs:FIRST..LAST` written out.
pub fn expand(list: &[String]) -> Result<Vec<String>, PolicyError> {
    let mut policies = Vec::new();
    for text in list.iter().map(|text| text.trim()) {
        let range = text
            .strip_prefix("ps-fcfs:")
            .map(|rest| rest.split_at(rest.find(':').unwrap_or(rest.len())));
        let Some((range, options)) = range.filter(|(range, _)| range.contains("..")) else {
            policies.push(text.to_owned());
            continue;
        };
        let caps = range
            .split_once("..")
            .and_then(|(first, last)| Some(first.parse::<usize>().ok()?..=last.parse().ok()?));
        let caps =
            caps.filter(|caps| !caps.is_empty() && caps.end() - caps.start() < LONGEST_RANGE);
        let allowed =
            || format!("FIRST..LAST, with up to {LONGEST_RANGE} caps, as in ps-fcfs:1..60");
        let caps = caps.ok_or_else(|| PolicyError::invalid("range of N", range, allowed()))?;
        policies.extend(caps.map(|cap| format!("ps-fcfs:{cap}{options}")));
    }
    policies.iter().try_for_each(|text| parse(text).map(drop))?;
    Ok(policies)
}

/// The N of `ps-fcfs:N`.
pub fn cap(policy: &str) -> Option<usize> {
    parse(policy).ok()?.cap().map(usize::from)
}
