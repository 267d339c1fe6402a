//! Calls about its job that a poll makes while it can get no core.
//!
//! That happens when the core's thread is stuck on a lock, which the poll may hold. The core resumes the poll
//! once it is free, and the calls are made as that turn ends.

use std::ptr;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

use crate::core::Core;
use crate::sync::baton::Baton;

/// It gets no core if the executor ends first.
pub(super) type Call = Box<dyn FnOnce(Option<&Core>) + Send>;

#[derive(Default)]
pub(super) struct Deferred(Mutex<Vec<(&'static Baton, Call)>>);

impl Deferred {
    pub(super) fn push(&self, thread: &'static Baton, call: Call) {
        self.0.lock().push((thread, call));
        thread.has_deferred.store(true, SeqCst);
    }

    /// Makes the calls of `thread`, whose poll is the running one of `core`.
    #[inline]
    pub(super) fn make(&self, thread: &Baton, core: Option<&Core>) {
        if thread.has_deferred.load(SeqCst) {
            thread.has_deferred.store(false, SeqCst);
            self.make_if(|owner| ptr::eq(owner, thread), core);
        }
    }

    /// Call it as the executor ends, since a poll may be waiting for what it has deferred.
    pub(super) fn give_up(&self) {
        self.make_if(|_| true, None);
    }

    #[cold]
    fn make_if(&self, is_due: impl Fn(&Baton) -> bool, core: Option<&Core>) {
        let due = Vec::from_iter(self.0.lock().extract_if(.., |(owner, _)| is_due(owner)));
        due.into_iter().for_each(|(_, call)| call(core));
    }
}
