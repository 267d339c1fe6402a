//! One number as a locale writes it, perhaps with a unit of time.

use std::borrow::Cow;

use quantime_policies::split_time_unit;

/// These set off thousands, and never decimals.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The value of `--decimal-mark`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// Its letter, and the one that then sets off thousands.
    pub(super) fn letters(self) -> (char, char) {
        if self == Self::Point { ('.', ',') } else { (',', '.') }
    }
}

/// The number in `cell`, and how many of its unit make a second if it has one.
pub fn split_unit(cell: &str) -> (&str, Option<f64>) {
    let split = cell.ends_with('s').then(|| split_time_unit(cell)).flatten();
    split.map_or((cell, None), |(number, per_second)| (number.trim_end(), Some(per_second)))
}

/// A finite number.
pub struct Number<'a> {
    pub value: f64,
    /// With a decimal point, and nothing between the thousands.
    pub digits: Cow<'a, str>,
}

impl<'a> Number<'a> {
    pub fn parse(text: &'a str, mark: DecimalMark) -> Option<Self> {
        let finite = |digits: Cow<'a, str>| {
            let value = digits.parse().ok().filter(|value: &f64| value.is_finite())?;
            Some(Self { value, digits })
        };
        if (mark == DecimalMark::Point || !text.contains('.'))
            && let Some(number) = finite(text.into())
        {
            return Some(number);
        }
        let (decimals, thousands) = mark.letters();
        let (whole, fraction) = text.split_once(decimals).unwrap_or((text, ""));
        finite(format!("{}.{fraction}", ungroup(whole, thousands)?).into())
    }
}

/// `whole` without what sets off its thousands, if that is only where it belongs.
fn ungroup(whole: &str, separator: char) -> Option<String> {
    let mut groups = whole.split(|letter| letter == separator || SPACERS.contains(&letter));
    let mut digits = groups.next()?.to_owned();
    let first = digits.trim_start_matches(['+', '-']);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let can_lead = (1..=3).contains(&first.len()) && !first.starts_with('0') && is_digits(first);
    for group in groups {
        if !(can_lead && group.len() == 3 && is_digits(group)) {
            return None;
        }
        digits.push_str(group);
    }
    Some(digits)
}

/// Whether `cell` is a number in any notation, with or without a unit.
pub fn is_number(cell: &str) -> bool {
    let (text, _) = split_unit(cell);
    [DecimalMark::Point, DecimalMark::Comma].iter().any(|&mark| Number::parse(text, mark).is_some())
}
