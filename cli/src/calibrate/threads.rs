//! The same measurement for OS threads on one core, under the kernel's scheduler.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use quantime_model::SpeedPoint;
use serde::Serialize;

use crate::bench::server_clock::thread_cpu_time;
use crate::bench::work::{Speed, Work};

const COUNTS: [usize; 4] = [2, 4, 8, 32];
/// Several of the kernel's time slices.
const WORK_EACH: Duration = Duration::from_millis(12);
const YIELDS: u32 = 2_000;

/// Field names are the JSON keys.
#[derive(Serialize)]
pub struct Threads {
    pub working_set_bytes: usize,
    pub direct_switch_s: f64,
    pub speed: Vec<SpeedPoint>,
}

/// The mean CPU seconds that `count` threads take for `timed`. They inherit the caller's pin.
fn cpu_seconds<S>(
    count: usize,
    prepare: impl Fn() -> S + Sync,
    timed: impl Fn(&mut S) + Sync,
) -> Option<f64> {
    let ready = Barrier::new(count);
    let one = || {
        let mut state = prepare();
        ready.wait();
        let start = thread_cpu_time()?;
        timed(&mut state);
        Some((thread_cpu_time()? - start).as_secs_f64() / count as f64)
    };
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|_| scope.spawn(one)));
        threads.into_iter().map(|thread| thread.join().expect("the work does not panic")).sum()
    })
}

/// It takes about half of `time`. `None` where threads cannot be pinned.
pub fn measure(work: &Work, most_jobs: usize, time: Duration) -> Option<Threads> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    let operations = Speed::measure(work).operations(WORK_EACH);
    let cost =
        |count: usize| cpu_seconds(count, || work.new_working_set(), |set| set.walk(operations));
    let counts = Vec::from_iter(COUNTS.into_iter().filter(|&count| count <= most_jobs));
    let (start, mut ratios) = (Instant::now(), vec![Vec::new(); counts.len()]);
    while ratios[0].is_empty() || start.elapsed() < time / 2 {
        for (&count, ratios) in counts.iter().zip(&mut ratios) {
            ratios.push(cost(1)? / cost(count)?);
        }
    }
    let yielding = cpu_seconds(2, || (), |()| (0..YIELDS).for_each(|_| thread::yield_now()))?;
    Some(Threads {
        working_set_bytes: work.bytes(),
        direct_switch_s: yielding / f64::from(YIELDS),
        speed: counts
            .into_iter()
            .zip(ratios)
            .map(|(count, ratios)| SpeedPoint::of_rounds(count, ratios))
            .collect(),
    })
}
