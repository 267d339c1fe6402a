//! A rank as a function of age, which never rises except by a jump.

/// From `start` to the next piece, the rank falls in a straight line. Times are in seconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    pub(super) start: f64,
    pub(super) rank: f64,
    pub(super) slope: f64,
}

#[derive(Debug, Default)]
pub(super) struct Table {
    pieces: Vec<Piece>,
    /// The age past which the table knows nothing.
    end: f64,
    /// A complete binary tree from index 1. Leaves are the pieces' ranks, and a parent is the greater child.
    peaks: Vec<f64>,
}

impl Table {
    pub(super) fn new(pieces: Vec<Piece>, end: f64) -> Self {
        let leaves = pieces.len().next_power_of_two();
        let mut peaks = vec![f64::NEG_INFINITY; 2 * leaves];
        for (leaf, piece) in peaks[leaves..].iter_mut().zip(&pieces) {
            *leaf = piece.rank;
        }
        for parent in (1..leaves).rev() {
            peaks[parent] = peaks[2 * parent].max(peaks[2 * parent + 1]);
        }
        Self { pieces, end, peaks }
    }

    pub(super) fn end(&self) -> f64 {
        self.end
    }

    /// Lists the ages at which the pieces start.
    pub(super) fn starts(&self) -> impl Iterator<Item = f64> {
        self.pieces.iter().map(|piece| piece.start)
    }

    /// Returns the rank at `age`, which must be before the end.
    pub(super) fn rank(&self, age: f64) -> f64 {
        let piece = self.pieces[self.index_at(age)];
        piece.rank + piece.slope * (age - piece.start)
    }

    /// Returns the age of the first jump after `age` to a rank above `limit`, or else the end.
    pub(super) fn first_above(&self, limit: f64, age: f64) -> f64 {
        let leaves = self.peaks.len() / 2;
        let mut node = leaves + self.index_at(age);
        while node % 2 == 1 || self.peaks[node + 1] <= limit {
            node /= 2;
            if node == 0 {
                return self.end;
            }
        }
        node += 1;
        while node < leaves {
            node = 2 * node + usize::from(self.peaks[2 * node] <= limit);
        }
        self.pieces[node - leaves].start
    }

    /// Returns the index of the piece that holds `age`.
    fn index_at(&self, age: f64) -> usize {
        self.pieces.partition_point(|piece| piece.start <= age) - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_jump_above_a_limit_is_the_one_that_a_scan_finds() {
        let ranks = [3.0, 1.0, 4.0, 1.0, 5.0, 9.0, 2.0, 6.0, 5.0, 3.0, 5.0];
        for count in 1..=ranks.len() {
            let piece =
                |index: usize| Piece { start: index as f64, rank: ranks[index], slope: 0.0 };
            let table = Table::new((0..count).map(piece).collect(), count as f64);
            for (from, limit) in
                (0..count).flat_map(|from| (0..10).map(move |limit| (from, f64::from(limit))))
            {
                let expected =
                    (from + 1..count).find(|&index| ranks[index] > limit).unwrap_or(count);
                assert_eq!(table.first_above(limit, from as f64 + 0.5), expected as f64);
            }
        }
    }
}
