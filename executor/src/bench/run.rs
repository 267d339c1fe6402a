//! The figures of one run.

use std::collections::BTreeMap;
use std::time::Duration;

use quantime_load::{Figures, Sample};

use super::contender::Contender;

/// What one contender did with the requests of one seed, leaving out the warm-up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Run {
    /// The runtime that served the requests.
    pub contender: Contender,
    /// The seed of the arrivals.
    pub seed: u64,
    /// The figures of all routes together.
    pub all: Figures,
    /// The figures of each route, by name. A route that drew no measured request is absent.
    pub routes: BTreeMap<&'static str, Figures>,
    /// The p99 of how late requests were sent. That delay is part of their response times, so a
    /// figure near it says more about the machine than about the contender.
    pub p99_send_delay: Duration,
}

impl Run {
    /// Each of the `samples` comes with its route. There must be one.
    pub(super) fn new(
        contender: Contender,
        seed: u64,
        samples: impl IntoIterator<Item = (&'static str, Sample)>,
        p99_send_delay: Duration,
    ) -> Self {
        let (mut all, mut by_route) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (route, sample) in samples {
            all.push(sample);
            by_route.entry(route).or_default().push(sample);
        }
        let figures = |samples: &[Sample]| Figures::of(samples).expect("there is a sample");
        let routes = by_route.iter().map(|(&route, own)| (route, figures(own))).collect();
        Self { contender, seed, all: figures(&all), routes, p99_send_delay }
    }
}
