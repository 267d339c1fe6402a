//! What a policy string means in the model.

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use quantime_policies::{catalog, parse};

use super::{Discipline, Ideal, SHORTEST_TURN, Theory};
use crate::ModelError;

fn options(policy: &str) -> impl Iterator<Item = (&str, &str)> {
    let options = policy.split(':').filter_map(|option| option.split_once('='));
    options.map(|(key, value)| (key.trim(), value.trim()))
}

/// `policy` with this option, if it takes it and does not set it.
fn with_default(policy: &str, key: &str, value: &str) -> String {
    let longer = format!("{policy}:{key}={value}");
    let is_set = options(policy).any(|(given, _)| given == key);
    if is_set || parse(&longer).is_err() { policy.to_owned() } else { longer }
}

/// Synthetic jobs have exact sizes, which would flatter `auto`. It gets them only if `hints=on` asks.
pub fn without_unasked_hints(policy: &str) -> String {
    with_default(policy, "hints", "off")
}

impl FromStr for Discipline {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let cap = parse(text)?.cap().map_or(usize::MAX, usize::from);
        let name = text.split(':').next().unwrap_or_default().trim();
        let options = Vec::from_iter(options(text));
        let value = |wanted: &str| {
            options.iter().rev().find(|(key, _)| *key == wanted).map(|&(_, value)| value)
        };
        let has_any = |keys: &[&str]| keys.iter().any(|key| value(key).is_some());

        let is_guarded = value("guard").is_some_and(|guard| guard != "off");
        let is_sliced = is_guarded
            || value("unit") == Some("job")
            || has_any(&["quantum", "factor", "levels", "thresholds"]);
        let theory = match name {
            _ if has_any(&["checkpoint", "preempt"]) => Theory::Rank,
            "fcfs" | "lcfs" | "random" => Theory::Blind,
            "ps-fcfs" if cap == 1 => Theory::Blind,
            "rr" | "ps" | "ps-fcfs" if !is_sliced => Theory::Ideal(Ideal::Ps { cap }),
            "cbs" | "gps" | "wfq" | "wrr" if !is_sliced => Theory::Ideal(Ideal::Gps),
            "las" if !is_sliced => Theory::Ideal(Ideal::Las),
            "plcfs" => Theory::PreemptiveLcfs,
            "prio" | "cmu" => Theory::Priority { preempts: false },
            "pprio" => Theory::Priority { preempts: true },
            "sjf" => Theory::Sjf,
            "psjf" => Theory::Psjf,
            "srpt" => Theory::Srpt,
            _ => Theory::Rank,
        };

        let ideal = with_default(&with_default(text, "guard", "off"), "margin", "0");
        let ideal = without_unasked_hints(&ideal);
        let quantum = match name {
            "serpt" | "gittins" | "sjf" | "psjf" | "srpt" if !is_guarded => Some(SHORTEST_TURN),
            // With a cap of 1 there is no other job to switch to.
            "ps-fcfs" if cap == 1 => Some(Duration::MAX),
            _ => None,
        };
        let class_option = |&(key, value): &(&str, &str)| {
            let (setting, class) = key.split_once('.')?;
            Some((class.to_owned(), value.parse().ok().filter(|_| setting == "weight")))
        };
        Ok(Self {
            name: text.trim().to_owned(),
            make: Arc::new(move || parse(&ideal)),
            quantum,
            theory,
            is_guarded,
            reads_sizes: catalog()
                .iter()
                .any(|entry| entry.name == name && entry.options.contains("sizes.CLASS")),
            drops: ["dih", "dlh"].contains(&name),
            class_options: options.iter().filter_map(class_option).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_auto_loses_its_hints_and_only_unasked() {
        let policies = ["auto", "auto:hints=on", "srpt"].map(without_unasked_hints);
        assert_eq!(policies, ["auto:hints=off", "auto:hints=on", "srpt"]);
    }
}
