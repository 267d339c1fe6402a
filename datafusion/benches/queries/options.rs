//! The command line.

use std::num::NonZeroU32;
use std::time::Duration;

use crate::Result;
use crate::contender::Contender;

pub const USAGE: &str = "\
usage: cargo bench --bench queries -- [PART]... [OPTION]...

Parts, of which all run by default, in about five minutes:
  one-core      look-ups among TPC-H queries, on one core
  two-cores     the same on two cores
  alone         large queries one at a time, on two cores

Options:
  --seeds N     runs of each contender [default: 5]
  --seconds N   the length of a run, after a warm-up of a fifth of that [default: 7]
  --repeats N   runs of each query in the part `alone` [default: 21]
  --classes     adds quantime with a class for each kind of query
  --preemptive  adds quantime with preemption, and one class";

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    OneCore,
    TwoCores,
    Alone,
}

pub struct Options {
    pub parts: Vec<Part>,
    pub seeds: u32,
    pub length: Duration,
    pub repeats: u32,
    /// Those beyond the usual three.
    pub more_contenders: Vec<Contender>,
}

impl Options {
    /// Returns `None` if the user asks for help.
    pub fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Option<Self>> {
        let mut options = Self {
            parts: Vec::new(),
            seeds: 5,
            length: Duration::from_secs(7),
            repeats: 21,
            more_contenders: Vec::new(),
        };
        while let Some(argument) = arguments.next() {
            let mut count = || match arguments.next().map(|value| value.parse::<NonZeroU32>()) {
                Some(Ok(count)) => Ok(count.get()),
                _ => Err(format!("{argument} needs a whole number of 1 or more")),
            };
            match argument.as_str() {
                "one-core" => options.parts.push(Part::OneCore),
                "two-cores" => options.parts.push(Part::TwoCores),
                "alone" => options.parts.push(Part::Alone),
                "--seeds" => options.seeds = count()?,
                "--seconds" => options.length = Duration::from_secs(count()?.into()),
                "--repeats" => options.repeats = count()?,
                "--classes" => options.more_contenders.push(Contender::QuantimeWithClasses),
                "--preemptive" => options.more_contenders.push(Contender::QuantimePreemptive),
                "-h" | "--help" => return Ok(None),
                // Cargo passes it to every benchmark.
                "--bench" => {}
                _ => return Err(format!("unknown argument `{argument}`\n\n{USAGE}").into()),
            }
        }
        if options.parts.is_empty() {
            options.parts = vec![Part::OneCore, Part::TwoCores, Part::Alone];
        }
        Ok(Some(options))
    }
}
