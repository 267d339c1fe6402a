//! State that each request changes, kept apart by CPU so that its cost does not grow with their number.

/// On a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct OwnLine<T>(pub(crate) T);

pub(crate) struct Sharded<T>(Box<[OwnLine<T>]>);

impl<T> Sharded<T> {
    /// For that many `cores`. It has spare shards, since their CPUs need not have consecutive numbers.
    pub(crate) fn new(cores: usize, mut shard: impl FnMut() -> T) -> Self {
        let shards = if cores == 1 { 1 } else { (2 * cores).next_power_of_two() };
        Self((0..shards).map(|_| OwnLine(shard())).collect())
    }

    /// That of the caller's CPU. Another thread may be using it too.
    #[inline]
    pub(crate) fn local(&self) -> &T {
        match &*self.0 {
            [only] => &only.0,
            all => &all[crate::sys::current_core().unwrap_or(0) & (all.len() - 1)].0,
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|shard| &shard.0)
    }
}

impl<T: Default> Default for Sharded<T> {
    fn default() -> Self {
        Self::new(1, T::default)
    }
}
