//! One kind of job in a workload.

use std::time::Duration;

use quantime_policies::Class;

use crate::Sizes;

/// A class of jobs: their sizes, how many arrive, and what policies may know of them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JobClass {
    /// Its name, as policies see it.
    pub name: String,
    /// The sizes of its jobs.
    pub sizes: Sizes,
    /// Its share of the arrivals, relative to the other classes. The default is 1.
    pub share: f64,
    /// Its share of the core under a weighted policy. The default is 1.
    pub weight: f64,
    /// What it costs to delay one of its jobs for a second. The default is 1.
    pub cost: f64,
    /// The lowest number goes first. By default it is the class's place in the workload, from 1.
    pub priority: Option<u32>,
    /// How long after its arrival a job should be done.
    pub deadline: Option<Duration>,
    /// How long a client waits before it gives up and cancels its job. Policies are not told it.
    pub patience: Option<Duration>,
    /// Jobs that would take longer are refused or dropped, as under [`Class::latency_target`].
    pub latency_target: Option<Duration>,
    /// How many tasks of equal size each job is split into, from 1 to 10,000. `None` means one.
    ///
    /// A [`Simulation`](crate::Simulation) runs a job's tasks on several cores at once. The job
    /// still has one age and one response time, and its size is that of all its tasks.
    pub tasks: Option<u32>,
}

impl JobClass {
    /// A class with the defaults. Set its fields to change them.
    pub fn new(name: impl Into<String>, sizes: Sizes) -> Self {
        Self {
            name: name.into(),
            sizes,
            share: 1.0,
            weight: 1.0,
            cost: 1.0,
            priority: None,
            deadline: None,
            patience: None,
            latency_target: None,
            tasks: None,
        }
    }

    /// The longest response time that counts towards goodput: the patience, or else the latency target.
    ///
    /// A class that has one cannot queue without end, at any load.
    pub fn time_limit(&self) -> Option<Duration> {
        self.patience.or(self.latency_target)
    }

    pub(crate) fn task_count(&self) -> u32 {
        self.tasks.unwrap_or(1)
    }

    /// Defaults are left unsaid, since `auto` obeys any weight or priority that it is given.
    pub(crate) fn for_policy(&self, place: u32, is_weighted: bool) -> Class {
        let class = Class::new(&self.name).cost(self.cost).place(place);
        let class = if is_weighted { class.weight(self.weight) } else { class };
        let class = self.latency_target.into_iter().fold(class, Class::latency_target);
        self.priority.into_iter().fold(class, Class::priority)
    }
}
