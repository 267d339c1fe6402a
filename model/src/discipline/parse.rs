//! What a policy string means in the model.

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use quantime_policies::{catalog, parse};

use super::{Discipline, Ideal, Theory};
use crate::ModelError;

impl FromStr for Discipline {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let cap = parse(text)?.cap().map_or(usize::MAX, usize::from);
        let name = text.split(':').next().unwrap_or_default().trim();
        let options = text.split(':').filter_map(|option| option.split_once('='));
        let options: Vec<(&str, &str)> =
            options.map(|(key, value)| (key.trim(), value.trim())).collect();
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

        let mut ideal = text.to_owned();
        for (key, setting) in [("guard", "off"), ("margin", "0"), ("hints", "off")] {
            let with_setting = format!("{ideal}:{key}={setting}");
            if value(key).is_none() && parse(&with_setting).is_ok() {
                ideal = with_setting;
            }
        }
        // For these the quantum is only the shortest turn, or with a cap of 1 means nothing.
        let quantum = match name {
            "serpt" | "gittins" | "sjf" | "psjf" | "srpt" if !is_guarded => {
                Some(Duration::from_nanos(1))
            }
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
