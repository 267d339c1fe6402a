//! The state of a thread, in the same terms on every system.

/// What the kernel says of a thread.
#[derive(Clone, Copy)]
pub(crate) struct ThreadStatus {
    /// Whether it is running, or waits only for a CPU.
    pub(crate) is_runnable: bool,
    /// The CPU that it is on, waits for, or was last on.
    pub(crate) cpu: usize,
}
