//! Priorities and weights, which come before ranks.
//!
//! A class with a weight is a group of its own. Classes without one form a group of weight 1 at
//! each priority. The groups of one priority are a *tier*. Nearly always there is one group, and
//! none of this runs. Otherwise:
//!
//! 1. `choose` takes the first tier that has a job, unless the starvation guard chooses a later
//!    one.
//! 2. In that tier it takes the group with the least debt, and subtracts that debt from every group
//!    that has a job.
//! 3. `charge` adds the turn's CPU time, divided by the weight, to the group's debt.

use std::collections::HashMap;

use super::focus::Focus;
use super::levels::Levels;
use super::ranks::LEVELS;
use crate::level_guard::Guard;
use crate::pool::RemoteUsage;
use crate::shares::check_weight;
use crate::{Class, JobId, Nanos, PolicyError};

#[derive(Clone, Debug)]
pub(super) struct Group {
    pub(super) levels: Levels,
    pub(super) guard: Guard<LEVELS>,
    pub(super) focus: Focus,
    pub(super) started: Option<Started>,
    /// The position of the group's priority among all priorities, from 0.
    tier: usize,
    weight: f64,
    /// The group's CPU time over its weight, beyond that of the last group picked in its tier.
    debt: f64,
    pub(super) remote_usage: RemoteUsage,
}

/// The job that only cheap ones may interrupt, in an overload. It is queued or running.
#[derive(Clone, Copy, Debug)]
pub(super) struct Started {
    pub(super) job: JobId,
    /// Whether the starvation guard chose it.
    pub(super) is_guard_turn: bool,
    /// When a late job's guard turn is over, in the CPU time of all jobs. Any other job runs to its end.
    pub(super) until: Option<Nanos>,
}

impl Group {
    /// Call it when `job` can no longer run here.
    #[cold]
    pub(super) fn forget(&mut self, job: JobId) {
        self.focus.forget(job);
        self.started.take_if(|started| started.job == job);
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Groups {
    pub(super) all: Vec<Group>,
    by_name: HashMap<String, u16>,
    /// The starvation guard among tiers. Each group has its own among levels.
    guard: Guard<LEVELS>,
}

impl Groups {
    /// Makes the groups for these declared `classes`. It fails on a bad weight or too many groups.
    pub(super) fn new(classes: &[Class], patience: Option<Nanos>) -> Result<Self, PolicyError> {
        let mut priorities = Vec::from_iter(classes.iter().filter_map(|class| class.priority));
        priorities.sort_unstable();
        priorities.dedup();
        let named = classes.iter().filter(|class| class.weight.is_some()).count();
        if priorities.len() >= LEVELS || named > usize::from(u16::MAX) - LEVELS {
            let allowed = format!("under {LEVELS} priorities, and 65,000 weights");
            return Err(PolicyError::invalid("number of classes", classes.len(), allowed));
        }
        let guard = Guard::new(patience, Nanos::MAX);
        let group = |tier: usize, weight: f64| Group {
            levels: Levels::default(),
            guard: guard.clone(),
            focus: Focus::default(),
            started: None,
            tier,
            weight,
            debt: 0.0,
            remote_usage: RemoteUsage::default(),
        };
        // The last tier, of classes with no priority, is group 0.
        let last = priorities.len();
        let mut all = Vec::from_iter((0..=last).map(|index| group(last - index, 1.0)));
        let mut by_name = HashMap::new();
        for class in classes {
            let tier =
                class.priority.map_or(last, |own| priorities.partition_point(|&other| other < own));
            let mut index = last - tier;
            if let Some(weight) = class.weight {
                index = all.len();
                all.push(group(tier, check_weight(&class.name, weight)?));
            }
            by_name.insert(class.name.clone(), index as u16);
        }
        Ok(Self { all, by_name, guard })
    }

    /// Returns the index of the group that the class of this name is in.
    pub(super) fn index_of(&self, class: &str) -> u16 {
        self.by_name.get(class).copied().unwrap_or(0)
    }

    #[inline]
    pub(super) fn are_several(&self) -> bool {
        self.all.len() > 1
    }

    /// Starts the wait of the tier of `group` if it had no job. Call it before queueing a job
    /// there, with the group that is `running`.
    pub(super) fn job_joins(&mut self, group: usize, running: Option<usize>) {
        let tier = self.all[group].tier;
        if !self.has_jobs(tier) && running.is_none_or(|running| self.all[running].tier != tier) {
            self.guard.start_waiting(tier, None);
        }
    }

    /// Returns the group to serve, or `None` if no job is queued.
    pub(super) fn choose(&mut self) -> Option<usize> {
        let waiting = |group: &&Group| group.levels.top().is_some();
        let tiers =
            self.all.iter().filter(waiting).fold(0_u128, |tiers, group| tiers | 1 << group.tier);
        let top = (tiers != 0).then(|| tiers.trailing_zeros() as usize)?;
        let tier = self.guard.choose_level(top, |tier| tiers & 1 << tier != 0);
        let candidates =
            self.all.iter().enumerate().filter(|(_, group)| waiting(group) && group.tier == tier);
        let (chosen, least) = candidates
            .map(|(index, group)| (index, group.debt))
            .min_by(|a, b| a.1.total_cmp(&b.1))?;
        // An idle group earns no credit, and keeps its debt.
        for group in self.all.iter_mut().filter(|group| waiting(&&**group) && group.tier == tier) {
            group.debt -= least;
        }
        Some(chosen)
    }

    /// Charges `group` for a turn that `ran`, and for some of its use of other cores.
    pub(super) fn charge(&mut self, group: usize, ran: Nanos) {
        let group = &mut self.all[group];
        group.debt += group.remote_usage.take_charge(ran).get().max(1) as f64 / group.weight;
        self.guard.charge(group.tier, ran);
    }

    /// Returns whether a job of `group` preempts one of the `running` group, by priority.
    pub(super) fn outranks(&self, group: usize, running: usize) -> bool {
        self.all[group].tier < self.all[running].tier && self.guard.guard_slice().is_none()
    }

    fn has_jobs(&self, tier: usize) -> bool {
        self.all.iter().any(|group| group.tier == tier && group.levels.top().is_some())
    }
}
