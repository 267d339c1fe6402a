//! Starting jobs through the front door, where limits apply.

use std::panic::Location;

use crate::door::{Admitted, Places};
use crate::scheduler::Site;
use crate::task::box_if_large;
use crate::{Handle, Job, JoinHandle, SubmitError};

impl Job {
    /// Starts the job on the executor behind `handle` if its limits leave room, from any thread.
    ///
    /// The job holds its place until its last task has ended and been dropped. See
    /// [`Builder::max_waiting`](crate::Builder::max_waiting).
    ///
    /// # Errors
    ///
    /// If there is no room, or a shutdown has begun. `future` is then dropped unpolled.
    #[track_caller]
    pub fn try_submit_on<F>(
        self,
        handle: &Handle,
        future: F,
    ) -> Result<JoinHandle<F::Output>, SubmitError>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let places = handle.shared.door.try_reserve(self.class_name());
        let site = Location::caller();
        box_if_large!(future: F, Box::pin, self.enter(handle, places, site, false, future))
    }

    /// As [`try_submit_on`](Self::try_submit_on), but waits in line for room.
    ///
    /// Dropping the returned future gives up the wait, and the job never runs.
    ///
    /// # Errors
    ///
    /// If a shutdown has begun, or begins during the wait.
    #[track_caller]
    pub fn submit_on<F>(
        self,
        handle: &Handle,
        future: F,
    ) -> impl Future<Output = Result<JoinHandle<F::Output>, SubmitError>> + Send + use<F>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        let (handle, site) = (handle.clone(), Location::caller());
        async move {
            let places = handle.shared.door.reserve(self.class_name()).await;
            self.enter(&handle, places, site, false, future)
        }
    }

    #[inline(always)]
    pub(crate) fn enter<F>(
        self,
        handle: &Handle,
        places: Result<Places, SubmitError>,
        site: Site,
        stays_if_free: bool,
        future: F,
    ) -> Result<JoinHandle<F::Output>, SubmitError>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        match places.and_then(|places| Ok((places, handle.shared.door.hold_open()?))) {
            Ok((places, _open)) => box_if_large!(future: F, Box::pin, {
                Ok(self.spawn_at(handle, site, stays_if_free, Admitted::new(future, places)))
            }),
            Err(error) => {
                self.count_rejection(handle);
                Err(error)
            }
        }
    }

    pub(crate) fn count_rejection(&self, handle: &Handle) {
        if let Some(registry) = handle.shared.registries.first() {
            registry.class(self.class_name()).count_rejection();
        }
    }
}

impl Handle {
    /// Starts a job if the limits leave room. See [`Job::try_submit_on`].
    ///
    /// # Errors
    ///
    /// If there is no room, or a shutdown has begun.
    #[track_caller]
    pub fn try_submit<F>(&self, future: F) -> Result<JoinHandle<F::Output>, SubmitError>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        box_if_large!(future: F, Box::pin, Job::new().try_submit_on(self, future))
    }

    /// Starts a job once the limits leave room. See [`Job::submit_on`].
    ///
    /// # Errors
    ///
    /// If a shutdown has begun, or begins during the wait.
    #[track_caller]
    pub fn submit<F>(
        &self,
        future: F,
    ) -> impl Future<Output = Result<JoinHandle<F::Output>, SubmitError>> + Send + use<F>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        Job::new().submit_on(self, future)
    }
}
