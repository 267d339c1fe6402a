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
/// It is called at most once for a core, and only until enough free ones are found.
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
    let mut claims = Claims { known: BTreeMap::new(), look_up: claims_on };
    let mut chosen = Vec::with_capacity(count);
    while chosen.len() < count {
        let is_named = named.is_some() && chosen.is_empty();
        let core = candidates.remove(if is_named { 0 } else { claims.least_claimed(&candidates) });
        *claims.on(core.id) += 1;
        chosen.push(core.id);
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

/// The number of claims on each core, looked up when first needed.
struct Claims<F> {
    known: BTreeMap<usize, usize>,
    look_up: F,
}

impl<F: Fn(usize) -> usize> Claims<F> {
    fn on(&mut self, core: usize) -> &mut usize {
        self.known.entry(core).or_insert_with(|| (self.look_up)(core))
    }

    /// The index of the first candidate among those with the fewest claims.
    fn least_claimed(&mut self, candidates: &[&AllowedCore]) -> usize {
        let mut best = 0;
        let mut fewest = (usize::MAX, usize::MAX);
        for (index, core) in candidates.iter().enumerate() {
            let on_siblings = core.siblings.iter().map(|&sibling| *self.on(sibling)).sum();
            let claims = (*self.on(core.id), on_siblings);
            if claims == (0, 0) {
                return index;
            }
            if claims < fewest {
                best = index;
                fewest = claims;
            }
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::Pinning::{AnyCore, Core};
    use super::*;

    /// An idle host.
    fn host(ids: impl IntoIterator<Item = usize>, siblings: fn(usize) -> Vec<usize>) -> Topology {
        let allowed =
            ids.into_iter().map(|id| AllowedCore { id, siblings: siblings(id) }).collect();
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

    #[test]
    fn a_large_idle_host_takes_one_look_at_a_core_and_its_sibling() {
        let looks = Cell::new(0);
        let claims_on = |_| {
            looks.set(looks.get() + 1);
            0
        };
        assert_eq!(choose(&host(0..1_024, adjacent), AnyCore, 1, claims_on), Ok(vec![0]));
        assert_eq!(looks.get(), 2);
    }
}
