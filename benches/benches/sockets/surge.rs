//! The traffic of an overload: calm, twice capacity in one mix and then in another, and calm again.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::costs::Costs;
use crate::http::{Request, Route};
use crate::open_loop::Arrival;

pub const ROUTES: [Route; 3] = [Route::COMPRESS, Route::HASH, Route::RESIZE];
const CALM: f64 = 0.5;
const OVERLOAD: f64 = 2.0;
const CALM_BEFORE: Duration = Duration::from_secs(1);
const PINGS_A_SECOND: f64 = 500.0;
/// The mean cost of a small heavy request, in seconds.
const SMALL: f64 = 3e-3;
const MAIN_SHARE: f64 = 0.8;

/// The heavy requests of a spell. Most go to the main route, and the rest are small.
#[derive(Clone, Copy)]
pub struct Mix {
    main: Route,
    others: [Route; 2],
    /// The mean cost on the main route, in seconds.
    main_cost: f64,
}

/// Before the change and after it. The calm spells have the first.
pub const MIXES: [Mix; 2] = [
    Mix { main: Route::COMPRESS, others: [Route::HASH, Route::RESIZE], main_cost: SMALL },
    Mix { main: Route::RESIZE, others: [Route::COMPRESS, Route::HASH], main_cost: 10.0 * SMALL },
];

impl Mix {
    /// Draws requests until they cost `work` seconds, so that a short spell has its stated load.
    pub fn requests(self, costs: &Costs, mut work: f64, random: &mut Pcg64Mcg) -> Vec<Request> {
        let mut requests = Vec::new();
        while work > 0.0 {
            let (route, mean) = if random.random_bool(MAIN_SHARE) {
                (self.main, self.main_cost)
            } else {
                (self.others[random.random_range(0..self.others.len())], SMALL)
            };
            let request = costs.request_on(route, mean * random.random_range(0.5..1.5));
            work -= costs.of(request);
            requests.push(request);
        }
        requests
    }
}

/// When the spells begin and end.
#[derive(Clone, Copy)]
pub struct Surge {
    pub overload: Duration,
    pub calm_after: Duration,
}

impl Surge {
    /// The overload's start, the change of mix, and the overload's end.
    pub fn marks(self) -> [Duration; 3] {
        [0, 1, 2].map(|halves| CALM_BEFORE + self.overload * halves / 2)
    }

    pub fn length(self) -> Duration {
        CALM_BEFORE + self.overload + self.calm_after
    }

    /// Independent uniform times in each spell, which is a Poisson process of a given count.
    pub fn arrivals(self, costs: &Costs, seed: u64) -> Vec<Arrival> {
        let [start, change, end] = self.marks();
        let spells = [
            (Duration::ZERO..start, CALM, MIXES[0]),
            (start..change, OVERLOAD, MIXES[0]),
            (change..end, OVERLOAD, MIXES[1]),
            (end..self.length(), CALM, MIXES[0]),
        ];
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut arrivals = Vec::new();
        for (Range { start, end }, load, mix) in spells {
            let seconds = (end - start).as_secs_f64();
            let pings = (PINGS_A_SECOND * seconds).round();
            let work = load * seconds - pings * costs.of(Request::Ping);
            let mut requests = mix.requests(costs, work, &mut random);
            requests.resize(requests.len() + pings as usize, Request::Ping);
            for request in requests {
                let at = start + (end - start).mul_f64(random.random());
                arrivals.push(Arrival { at, request });
            }
        }
        arrivals.sort_by_key(|arrival| arrival.at);
        arrivals
    }
}

impl fmt::Display for Surge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, second] = MIXES;
        write!(
            f,
            "A run has {CALM_BEFORE:?} at load {CALM}, {:?} at load {OVERLOAD} and {:?} at load \
             {CALM}, with {PINGS_A_SECOND} pings a second. Of the heavy requests, {:.0}% are {} at \
             {:.0} ms, but in the second half of the overload {} at {:.0} ms. The rest cost {:.0} ms \
             on the other two routes. Each cost varies by up to half.",
            self.overload,
            self.calm_after,
            100.0 * MAIN_SHARE,
            first.main.path,
            first.main_cost * 1e3,
            second.main.path,
            second.main_cost * 1e3,
            SMALL * 1e3,
        )
    }
}
