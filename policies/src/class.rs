//! What the user says about a class of jobs.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::{PolicyError, SizeProfile};

/// Facts about a class of jobs. Each policy reads those that it has a use for.
///
/// ```
/// # use quantime_policies::Class;
/// let search = Class::new("search").weight(3).cost(2);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Class {
    pub(crate) name: String,
    pub(crate) weight: Option<f64>,
    pub(crate) cost: Option<f64>,
    pub(crate) priority: Option<u32>,
    pub(crate) place: Option<u32>,
    pub(crate) sizes: Option<SizeProfile>,
    pub(crate) latency_target: Option<Duration>,
    pub(crate) max_jobs: Option<usize>,
}

impl Class {
    /// The class of this name. Jobs that are given no class are in `default`.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            weight: None,
            cost: None,
            priority: None,
            place: None,
            sizes: None,
            latency_target: None,
            max_jobs: None,
        }
    }

    /// Sets its share of the core, from 10⁻⁹ to 10¹². The default is 1.
    pub fn weight(mut self, weight: impl Into<f64>) -> Self {
        self.weight = Some(weight.into());
        self
    }

    /// Sets what it costs to delay one of its jobs for a unit of time. The default is 1.
    pub fn cost(mut self, cost: impl Into<f64>) -> Self {
        self.cost = Some(cost.into());
        self
    }

    /// Sets its priority. The lowest number goes first, and classes with none go last.
    pub fn priority(mut self, priority: u32) -> Self {
        self.priority = Some(priority);
        self
    }

    /// Sets the priority that `Soap::priority` uses if the class has none. Other policies ignore
    /// it.
    #[doc(hidden)]
    pub fn place(mut self, place: u32) -> Self {
        self.place = Some(place);
        self
    }

    /// Says how large its jobs tend to be.
    pub fn sizes(mut self, sizes: SizeProfile) -> Self {
        self.sizes = Some(sizes);
        self
    }

    /// Refuses its submitted jobs that would take longer than `target`, whatever the policy.
    ///
    /// It takes the place of the executor's own latency target for this class.
    pub fn latency_target(mut self, target: Duration) -> Self {
        self.latency_target = Some(target);
        self
    }

    /// Bounds its submitted jobs, waiting or started, in place of the executor's `max_per_class`.
    pub fn max_jobs(mut self, jobs: usize) -> Self {
        self.max_jobs = Some(jobs);
        self
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its [`weight`](Self::weight), if one was set.
    pub fn get_weight(&self) -> Option<f64> {
        self.weight
    }

    /// Its [`cost`](Self::cost), if one was set.
    pub fn get_cost(&self) -> Option<f64> {
        self.cost
    }

    /// Its [`priority`](Self::priority), if one was set.
    pub fn get_priority(&self) -> Option<u32> {
        self.priority
    }

    /// Its [`sizes`](Self::sizes), if they were set.
    pub fn get_sizes(&self) -> Option<&SizeProfile> {
        self.sizes.as_ref()
    }

    /// Its [`latency_target`](Self::latency_target), if one was set.
    pub fn get_latency_target(&self) -> Option<Duration> {
        self.latency_target
    }

    /// Its [`max_jobs`](Self::max_jobs), if that was set.
    pub fn get_max_jobs(&self) -> Option<usize> {
        self.max_jobs
    }

    /// Returns the cost if one was set, or an error if it is out of range.
    pub(crate) fn checked_cost(&self) -> Result<Option<f64>, PolicyError> {
        match self.cost {
            Some(cost) if !(1e-100..=1e100).contains(&cost) => {
                let setting = format!("cost for class {:?},", self.name);
                Err(PolicyError::invalid(setting, cost, "a number from 1e-100 to 1e100"))
            }
            cost => Ok(cost),
        }
    }
}

/// Classes by name. A fact given later replaces the same fact given earlier.
#[derive(Clone, Debug, Default)]
pub(crate) struct Classes(BTreeMap<String, Class>);

impl Classes {
    /// Adds `class`, keeping any earlier fact about it that it does not set.
    pub(crate) fn add(&mut self, mut class: Class) {
        if let Some(earlier) = self.0.remove(&class.name) {
            class.weight = class.weight.or(earlier.weight);
            class.cost = class.cost.or(earlier.cost);
            class.priority = class.priority.or(earlier.priority);
            class.place = class.place.or(earlier.place);
            class.sizes = class.sizes.or(earlier.sizes);
            class.latency_target = class.latency_target.or(earlier.latency_target);
            class.max_jobs = class.max_jobs.or(earlier.max_jobs);
        }
        self.0.insert(class.name.clone(), class);
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Class> {
        self.0.get(name)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Class> {
        self.0.values()
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    /// Lists these classes, with a policy's `own` facts in place of theirs.
    pub(crate) fn with(&self, own: &Self) -> impl Iterator<Item = Class> + use<> {
        let mut merged = self.clone();
        for class in own.0.values() {
            merged.add(class.clone());
        }
        merged.0.into_values()
    }
}
