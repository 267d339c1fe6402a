//! Settings that every policy is offered.

use std::time::Duration;

use crate::class::Classes;
use crate::{Class, Nanos, PolicyError};

/// What the executor's builder passes to [`Policy::configure`](crate::Policy::configure).
#[derive(Clone, Debug)]
pub struct Settings {
    quantum: Nanos,
    classes: Classes,
}

impl Settings {
    /// Replaces the quantum.
    ///
    /// # Errors
    ///
    /// If it is zero.
    pub fn with_quantum(mut self, quantum: Duration) -> Result<Self, PolicyError> {
        self.quantum = above_zero("quantum", quantum)?;
        Ok(self)
    }

    /// Adds facts about a class.
    #[must_use]
    pub fn with_class(mut self, class: Class) -> Self {
        self.classes.add(class);
        self
    }

    /// The classes that have been declared, in order of name.
    pub fn classes(&self) -> impl Iterator<Item = &Class> {
        self.classes.iter()
    }

    /// The class of this name, if it has been declared.
    pub fn class(&self, name: &str) -> Option<&Class> {
        self.classes.get(name)
    }

    /// Lists the declared classes, with a policy's `own` facts in place of theirs.
    pub(crate) fn classes_with(&self, own: &Classes) -> impl Iterator<Item = Class> + use<> {
        self.classes.with(own)
    }

    /// How long a job should run while others share the core with it. Never zero.
    pub fn quantum(&self) -> Nanos {
        self.quantum
    }

    /// Returns the policy's `own` quantum if it has one, and otherwise the shared one.
    pub(crate) fn quantum_or(&self, own: Option<Duration>) -> Result<Nanos, PolicyError> {
        own.map_or(Ok(self.quantum), |own| above_zero("quantum", own))
    }
}

/// The default quantum. It takes as long as some thousands of switches, yet is short beside a delay
/// that people notice.
pub(crate) const DEFAULT_QUANTUM: Nanos = Nanos::from_micros(100);

impl Default for Settings {
    fn default() -> Self {
        Self { quantum: DEFAULT_QUANTUM, classes: Classes::default() }
    }
}

/// Converts `span`, or returns an error that names the `setting` if it is zero.
pub(crate) fn above_zero(setting: &str, span: Duration) -> Result<Nanos, PolicyError> {
    if span.is_zero() {
        return Err(PolicyError::invalid(setting, "0s", "a time above zero, such as 100us"));
    }
    Ok(span.into())
}
