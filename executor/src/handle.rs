//! The executor as other threads see it.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;

use quantime_policies::PolicyError;

use crate::remote::{Message, Shared};
use crate::runtime::context;
use crate::{Job, JoinHandle};

/// Reaches an [`Executor`](crate::Executor) from any thread.
///
/// A handle does not keep the executor running.
#[derive(Clone)]
pub struct Handle {
    pub(crate) shared: Arc<Shared>,
}

impl Handle {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self { shared }
    }

    /// The handle of the executor that is running the caller, if any.
    pub fn try_current() -> Option<Self> {
        context::with(|core| Some(Self::new(Arc::clone(core?.shared()))))
    }

    /// Starts a job. Use [`Job::spawn_on`] to give it a class or a size.
    ///
    /// If the executor has been dropped, so is `future`, and the result is a
    /// cancelled [`JoinError`](crate::JoinError).
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        Job::new().spawn_on(self, future)
    }

    /// Changes how many jobs share the core, from the end of the current turn.
    ///
    /// # Errors
    ///
    /// If `cap` is zero, or the policy is not one with a cap, such as
    /// [`PsFcfs`](crate::policy::PsFcfs).
    pub fn set_cap(&self, cap: usize) -> Result<(), PolicyError> {
        let refuse = |allowed: &str| PolicyError::invalid("cap N", cap, allowed);
        if !self.shared.policy_has_cap {
            return Err(refuse("a policy that has a cap, such as ps-fcfs"));
        }
        let cap = NonZeroUsize::new(cap).ok_or_else(|| refuse("a whole number of 1 or more"))?;
        self.shared.tell(Message::SetCap(cap));
        Ok(())
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}
