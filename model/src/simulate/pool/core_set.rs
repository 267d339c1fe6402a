//! Some of the cores of a pool.

const WORD: usize = u64::BITS as usize;

/// A bit for each core.
pub(super) struct CoreSet(Vec<u64>);

impl CoreSet {
    /// With none of the `cores` in it.
    pub(super) fn new(cores: usize) -> Self {
        Self(vec![0; cores.div_ceil(WORD)])
    }

    pub(super) fn set(&mut self, core: usize, is_in: bool) {
        let word = &mut self.0[core / WORD];
        *word = *word & !(1 << (core % WORD)) | u64::from(is_in) << (core % WORD);
    }

    pub(super) fn first(&self) -> Option<usize> {
        self.at_or_after(0)
    }

    /// The first from `start` on, going round.
    pub(super) fn first_from(&self, start: usize) -> Option<usize> {
        self.at_or_after(start).or_else(|| self.first())
    }

    fn at_or_after(&self, start: usize) -> Option<usize> {
        let mut mask = u64::MAX << (start % WORD);
        (start / WORD..self.0.len()).find_map(|index| {
            let word = self.0[index] & std::mem::replace(&mut mask, u64::MAX);
            (word != 0).then(|| index * WORD + word.trailing_zeros() as usize)
        })
    }
}
