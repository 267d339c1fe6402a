//! When each core next needs attention.

use quantime_policies::Nanos;

/// A tournament tree. Unlike a binary heap, it changes a core's time in place, and so never grows.
pub(super) struct EventQueue {
    /// The cores are the second half. Any other node `i` is the earlier of `2i` and `2i + 1`.
    nodes: Vec<Entry>,
}

/// A time above a core's number, so that one comparison orders both.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry(u128);

impl Entry {
    const NONE: Self = Self(u128::MAX);
}

impl EventQueue {
    pub(super) fn new(cores: usize) -> Self {
        Self { nodes: vec![Entry::NONE; 2 * cores] }
    }

    /// The earliest time and its core, and of equals the lowest.
    pub(super) fn first(&self) -> Option<(Nanos, usize)> {
        let Entry(bits) = Some(self.nodes[1]).filter(|&entry| entry != Entry::NONE)?;
        Some((Nanos::new((bits >> 64) as u64), bits as u64 as usize))
    }

    pub(super) fn set(&mut self, core: usize, time: Option<Nanos>) {
        let entry = |time: Nanos| Entry(u128::from(time.get()) << 64 | core as u128);
        let (mut node, mut first) = (self.nodes.len() / 2 + core, time.map_or(Entry::NONE, entry));
        while node > 0 {
            self.nodes[node] = first;
            first = first.min(self.nodes[node ^ 1]);
            node /= 2;
        }
    }
}
