//! What a run loop asks of whatever runs it.

/// Why the run loop has stopped polling tasks.
pub(crate) enum Stop {
    /// The `block_on` future is next.
    Root,
    /// Nothing is ready.
    Idle,
    /// The driver is due to have the thread.
    Driver,
}
