//! Which cores to pin to. It makes no system call, so tests can give it any machine.

use std::collections::BTreeMap;

use super::topology::{AllowedCore, Topology};
use crate::BuildError;

/// Whether threads are pinned, and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pinning {
    AnyCore,
    /// The first thread is on this core, and any others are on cores that are chosen for them.
    Core(usize),
    Unpinned,
}

/// Chooses `count` different cores, or none if the threads are to run unpinned.
///
/// Each is the core with the fewest claims, then the fewest claims on its siblings, then the next
/// in order from a [starting point](start). `claims_on` gives the claims that a core has already.
pub(super) fn choose(
    topology: &Topology,
    pinning: Pinning,
    count: usize,
    claims_on: impl Fn(usize) -> usize,
) -> Result<Vec<usize>, BuildError> {
    let not_allowed = |core| BuildError::CoreNotAllowed { core, allowed: topology.ids() };
    let named = match pinning {
        Pinning::Unpinned => return Ok(Vec::new()),
        Pinning::Core(core) => Some(topology.position(core).ok_or_else(|| not_allowed(core))?),
        Pinning::AnyCore => None,
    };
    // A system that does not list its cores gets unpinned threads.
    if topology.allowed.is_empty() {
        return Ok(Vec::new());
    }
    if count > topology.allowed.len() {
        return Err(BuildError::TooFewCores { cores: count, allowed: topology.ids() });
    }

    let mut candidates: Vec<_> = topology.allowed.iter().collect();
    candidates.rotate_left(named.unwrap_or_else(|| start(topology)));
    let in_view = candidates.iter().flat_map(|core| &core.physical);
    let mut claims = BTreeMap::from_iter(in_view.map(|&id| (id, claims_on(id))));
    let mut chosen = Vec::with_capacity(count);
    while chosen.len() < count {
        let crowding = |&index: &usize| {
            let AllowedCore { id, physical } = candidates[index];
            (claims[id], physical.iter().map(|id| claims[id]).sum::<usize>())
        };
        let choices = if named.is_some() && chosen.is_empty() { 1 } else { candidates.len() };
        let best = (0..choices).min_by_key(crowding).expect("there are enough cores");
        let core = candidates.remove(best).id;
        *claims.entry(core).or_default() += 1;
        chosen.push(core);
    }
    Ok(chosen)
}

/// The index of the allowed core at which the search begins.
///
/// It is random, which spreads processes that cannot see one another's claims. On a busy host a
/// random core is likely to be in use, so there it is the one that the kernel found for this thread.
fn start(topology: &Topology) -> usize {
    let cores = topology.allowed.len();
    let is_busy = topology.runnable * 2 >= cores;
    let current = topology.current.and_then(|core| topology.position(core));
    current.filter(|_| is_busy).unwrap_or(topology.random % cores)
}

#[cfg(test)]
mod tests {
    use super::Pinning::{AnyCore, Core};
    use super::*;

    /// An idle host.
    fn host(ids: impl IntoIterator<Item = usize>, siblings: fn(usize) -> Vec<usize>) -> Topology {
        let core = |id| AllowedCore { id, physical: [vec![id], siblings(id)].concat() };
        let allowed = ids.into_iter().map(core).collect();
        Topology { allowed, current: Some(0), runnable: 0, random: 0 }
    }

    fn no_smt(_core: usize) -> Vec<usize> {
        Vec::new()
    }

    fn adjacent(core: usize) -> Vec<usize> {
        vec![core ^ 1]
    }

    fn four_apart(core: usize) -> Vec<usize> {
        vec![core ^ 4]
    }

    fn choose_beside(
        taken: &[usize],
        host: &Topology,
        pinning: Pinning,
        count: usize,
    ) -> Vec<usize> {
        let claims_on = |core| taken.iter().filter(|&&other| other == core).count();
        choose(host, pinning, count, claims_on).unwrap()
    }

    #[test]
    fn instances_fill_physical_cores_then_siblings_and_only_then_share() {
        for siblings in [adjacent, four_apart] {
            for (random, count) in (0..8).flat_map(|random| [1, 2, 4].map(|count| (random, count)))
            {
                let host = Topology { random, ..host(0..8, siblings) };
                let mut taken = Vec::new();
                while taken.len() < 16 {
                    taken.extend(choose_beside(&taken, &host, AnyCore, count));
                }
                let first = &taken[..4];
                assert!(first.iter().all(|&core| !first.contains(&siblings(core)[0])), "{taken:?}");
                for round in taken.chunks_mut(8) {
                    round.sort_unstable();
                    assert_eq!(round, host.ids());
                }
            }
        }
    }

    #[test]
    fn pools_that_see_no_claims_use_every_core_equally() {
        let mut uses = [0; 64];
        for random in 0..64 {
            let host = Topology { random, ..host(0..64, adjacent) };
            for core in choose_beside(&[], &host, AnyCore, 4) {
                uses[core] += 1;
            }
        }
        assert!(uses.chunks(2).all(|physical| physical[0] + physical[1] == 8), "{uses:?}");
    }

    #[test]
    fn on_a_busy_host_the_kernels_choice_comes_first_unless_it_is_claimed() {
        let busy = Topology { current: Some(5), runnable: 4, random: 2, ..host(0..8, no_smt) };
        assert_eq!(choose_beside(&[], &busy, AnyCore, 2), [5, 6]);
        assert_eq!(choose_beside(&[5], &busy, AnyCore, 1), [6]);
        assert_eq!(choose_beside(&[], &Topology { runnable: 3, ..busy }, AnyCore, 1), [2]);
    }

    #[test]
    fn a_claim_on_a_sibling_outside_the_mask_counts() {
        assert_eq!(choose_beside(&[5], &host([1, 2], four_apart), AnyCore, 1), [2]);
    }

    #[test]
    fn a_named_core_is_first_even_if_claimed_and_its_sibling_is_last() {
        assert_eq!(choose_beside(&[2], &host(0..4, adjacent), Core(2), 4), [2, 0, 1, 3]);
    }

    #[test]
    fn the_mask_bounds_the_choice() {
        let refusal = |pinning, count| choose(&host([3, 7], no_smt), pinning, count, |_| 0);
        let allowed = || vec![3, 7];
        let too_few = BuildError::TooFewCores { cores: 3, allowed: allowed() };
        assert_eq!(refusal(AnyCore, 3), Err(too_few));
        assert_eq!(
            refusal(Core(4), 1),
            Err(BuildError::CoreNotAllowed { core: 4, allowed: allowed() })
        );
        assert!(choose_beside(&[], &host([], no_smt), AnyCore, 2).is_empty());
    }
}
