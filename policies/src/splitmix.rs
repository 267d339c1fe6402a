//! A repeatable source of random numbers, which is too small to be worth a dependency.

/// Maps consecutive numbers to ones that look independent (Steele, Lea and Flood's SplitMix64).
pub(crate) fn splitmix64(counter: u64) -> u64 {
    let mixed = [(30, 0xbf58_476d_1ce4_e5b9), (27, 0x94d0_49bb_1331_11eb)]
        .into_iter()
        .fold(counter.wrapping_mul(0x9e37_79b9_7f4a_7c15), |bits, (shift, factor)| {
            (bits ^ (bits >> shift)).wrapping_mul(factor)
        });
    mixed ^ (mixed >> 31)
}
