//! Moving a large future or closure to the heap before it is spawned.
//!
//! Each function that passes a value on may copy it on the stack, and a debug build always does.

/// The largest value that is spawned as it is. The limits are tokio's.
const MOST_BYTES: usize = if cfg!(debug_assertions) { 2 << 10 } else { 16 << 10 };

pub(crate) const fn is_large<T>() -> bool {
    size_of::<T>() > MOST_BYTES
}

/// Evaluates `$body`, with `$value` replaced by `$boxed($value)` if its type is large.
///
/// The condition is a constant, so only one branch is compiled for each type.
macro_rules! box_if_large {
    ($value:ident: $type:ty, $boxed:path, $body:expr) => {
        if const { $crate::raw_task::boxing::is_large::<$type>() } {
            let $value = $boxed($value);
            $body
        } else {
            $body
        }
    };
}

pub(crate) use box_if_large;
