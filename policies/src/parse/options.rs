//! The `key=value` parts of a policy string.

use std::str::FromStr;
use std::time::Duration;

use crate::{PolicyError, parse_seconds};

/// The options that have not been taken yet.
pub(super) struct Options<'a>(Vec<&'a str>);

fn split(option: &str) -> (&str, &str) {
    let (key, value) = option.split_once('=').unwrap_or((option, ""));
    (key.trim(), value.trim())
}

impl<'a> Options<'a> {
    pub(super) fn new(options: impl Iterator<Item = &'a str>) -> Self {
        Self(options.collect())
    }

    /// Takes every option named `key`, and returns the last one's value.
    pub(super) fn take(&mut self, key: &str) -> Option<&'a str> {
        self.0.extract_if(.., |option| split(option).0 == key).last().map(|option| split(option).1)
    }

    /// Takes every option `key.CLASS=VALUE`, and returns the class and the value of each.
    pub(super) fn take_by_class(&mut self, key: &str) -> Vec<(&'a str, &'a str)> {
        let by_class = |option: &'a str| {
            let (name, value) = split(option);
            Some((name.strip_prefix(key)?.strip_prefix('.')?, value))
        };
        self.0.extract_if(.., |option| by_class(option).is_some()).filter_map(by_class).collect()
    }

    /// Calls `set` if there is a time for `key`.
    pub(super) fn set_time<P>(
        &mut self,
        key: &str,
        policy: P,
        set: fn(P, Duration) -> P,
    ) -> Result<P, PolicyError> {
        match self.take(key) {
            Some(value) => Ok(set(policy, time(key, value)?)),
            None => Ok(policy),
        }
    }

    /// Calls `set` if there is a number for `key`.
    pub(super) fn set_number<P, T: FromStr>(
        &mut self,
        key: &str,
        allowed: &str,
        policy: P,
        set: fn(P, T) -> P,
    ) -> Result<P, PolicyError> {
        match self.take(key) {
            Some(value) => Ok(set(policy, number(key, value, allowed)?)),
            None => Ok(policy),
        }
    }

    /// Calls `set` if there is a time, or `off`, for the guard.
    pub(super) fn set_guard<P>(
        &mut self,
        policy: P,
        set: fn(P, Option<Duration>) -> P,
    ) -> Result<P, PolicyError> {
        match self.take("guard") {
            Some("off") => Ok(set(policy, None)),
            Some(value) => Ok(set(policy, Some(time("guard", value)?))),
            None => Ok(policy),
        }
    }

    /// Takes the option `key`, and returns `true` for the value `yes` and `false` for `no`.
    pub(super) fn choice(
        &mut self,
        key: &str,
        [yes, no]: [&str; 2],
    ) -> Result<Option<bool>, PolicyError> {
        match self.take(key) {
            Some(value) if value != yes && value != no => {
                Err(PolicyError::invalid(key, value, format!("{key}={yes} or {key}={no}")))
            }
            value => Ok(value.map(|value| value == yes)),
        }
    }

    /// Returns the first option that nothing has taken.
    pub(super) fn first_left(&self) -> Option<&'a str> {
        self.0.first().copied()
    }
}

/// Parses the `value` of a `setting`, or returns an error that says what is `allowed`.
pub(super) fn number<T: FromStr>(
    setting: &str,
    value: &str,
    allowed: &str,
) -> Result<T, PolicyError> {
    value.parse().map_err(|_| PolicyError::invalid(setting, value, allowed))
}

/// Parses the `value` of a `setting` as a time above zero.
pub(super) fn time(setting: &str, value: &str) -> Result<Duration, PolicyError> {
    let span =
        parse_seconds(value).ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    span.filter(|span| !span.is_zero())
        .ok_or_else(|| PolicyError::invalid(setting, value, "a time above zero, such as 100us"))
}

/// Parses a `list` of times that are separated by slashes.
pub(super) fn times(setting: &str, list: &str) -> Result<Vec<Duration>, PolicyError> {
    list.split('/').map(|value| time(setting, value)).collect()
}
