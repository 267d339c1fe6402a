//! What a spawn says about its job.

use std::borrow::Cow;
use std::panic::Location;

use quantime_policies::{Nanos, ReservationId, Variant};

use crate::class_names::DEFAULT;

/// Where a task was spawned.
pub(crate) type Site = &'static Location<'static>;

/// The settings of a public `Job`.
#[derive(Clone, Debug, Default)]
pub(crate) struct JobSpec {
    pub(crate) class: Option<ClassName>,
    pub(crate) variant: Variant,
    pub(crate) size: Option<Nanos>,
    pub(crate) units: Option<u64>,
    /// The time that the job may take, counted from its spawn.
    pub(crate) deadline: Option<Nanos>,
    pub(crate) is_service: bool,
    /// It is set once the job has been admitted under a latency target.
    pub(crate) reservation: Option<ReservationId>,
}

impl JobSpec {
    pub(crate) fn service() -> Self {
        Self { is_service: true, ..Self::default() }
    }

    /// Another job of this class and variant.
    pub(crate) fn same_class(&self) -> Self {
        Self { class: self.class.clone(), variant: self.variant, ..Self::default() }
    }

    #[inline]
    pub(crate) fn class_name(&self) -> &str {
        self.class.as_ref().map_or(DEFAULT, ClassName::as_str)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum ClassName {
    Given(Cow<'static, str>),
    /// Shared with the router, which spares each request a copy.
    #[cfg(feature = "tower")]
    Route(axum::extract::MatchedPath),
}

impl ClassName {
    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        match self {
            Self::Given(name) => name,
            #[cfg(feature = "tower")]
            Self::Route(route) => route.as_str(),
        }
    }
}
