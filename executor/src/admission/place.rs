//! The place of a started job under the limits, which it lends to the jobs that it submits.
//!
//! If every permit is held by a job that awaits one that it has submitted, none is ever freed. So such a
//! job, while it finds no permit, may run in its parent's place. One does so at a time, which keeps the bound.

use std::num::NonZeroUsize;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};

use super::semaphore::{Acquire, Permit, Semaphore};

pub(crate) struct Started {
    /// A `max_started` permit if those are limited, or else the parent's `loan`.
    _permit: Option<Permit>,
    /// The place that is not itself borrowed. It stays taken for as long as any job runs in it.
    root: Option<Arc<Self>>,
    loan: Arc<Semaphore>,
}

impl Started {
    pub(crate) fn new(permit: Option<Permit>) -> Arc<Self> {
        Self::within(None, permit)
    }

    fn within(root: Option<Arc<Self>>, permit: Option<Permit>) -> Arc<Self> {
        Arc::new(Self { _permit: permit, root, loan: Semaphore::new(NonZeroUsize::MIN) })
    }

    pub(crate) fn borrow(self: &Arc<Self>) -> Borrow {
        Borrow { parent: Arc::downgrade(self), turn: self.loan.acquire() }
    }
}

/// A wait for a parent's place. It is ready with `None` if the parent has given that up.
pub(crate) struct Borrow {
    parent: Weak<Started>,
    turn: Acquire,
}

impl Future for Borrow {
    type Output = Option<Arc<Started>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let permit = ready!(Pin::new(&mut self.turn).poll(cx)).ok();
        let root = self.parent.upgrade().map(|parent| parent.root.clone().unwrap_or(parent));
        Poll::Ready(root.map(|root| Started::within(Some(root), permit)))
    }
}
