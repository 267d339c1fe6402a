//! Measuring s(n), the useful speed while n jobs share the core. It needs the feature `calibrate`.
//!
//! ```no_run
//! use quantime::calibrate::Calibration;
//! use quantime::calibrate::model::{Refill, Sizes, Tuning, Workload};
//! # async fn handle_a_typical_request() {}
//! # let past_cpu_seconds = vec![0.001, 0.02];
//!
//! let profile = Calibration::new().run(async |_slot| handle_a_typical_request().await)?;
//! let workload = Workload::new(Sizes::from_samples(past_cpu_seconds)?, 0.7)?;
//! let advice = Tuning::new().refill(Refill::from_curves(&profile.curves)?).run(&workload)?;
//! let policy = quantime::policy::parse(&advice.recommended().policy)?;
//! let executor = quantime::Executor::builder().policy(policy).build()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod closures;
mod cpu;
mod preempted;
mod rounds;
mod sample;
mod threads;

use std::rc::Rc;
use std::time::Duration;

/// Profiles, and the tuning that reads them.
pub use quantime_model as model;
use quantime_model::{Absence, Profile, SpeedCurve, SpeedPoint};
use quantime_policies::{PolicyError, RoundRobin};

pub use self::cpu::{current_cpu, thread_cpu_time};
use self::preempted::PreemptedSampler;
use self::rounds::{LEAST_ROUNDS, MOST_ROUNDS};
use self::sample::Sampler;
use self::threads::ThreadSampler;
use crate::time::ManualClock;
use crate::{BuildError, Builder, Executor};

const DEFAULT_COUNTS: [usize; 11] = [2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32];
const ABSENCES: [Duration; 4] = [
    Duration::from_micros(500),
    Duration::from_millis(2),
    Duration::from_millis(6),
    Duration::from_millis(20),
];
/// About the CPU time of one round of them.
const ABSENCE_ROUND: Duration = Duration::from_millis(50);
/// Shorter than any slice, so that each preemption is a switch.
const PREEMPTED_QUANTUM: Duration = Duration::from_micros(10);
const MOST_JOBS: usize = 1_024;
const MOST_COUNTS: usize = 128;

/// The settings of a calibration.
///
/// It runs n copies of a job in round robin on a pinned executor, and compares
/// their CPU time per job with that of one copy alone, just before and after.
#[derive(Clone, Debug)]
#[must_use]
pub struct Calibration {
    counts: Vec<usize>,
    quanta: Vec<Duration>,
    time_per_quantum: Duration,
    core: Option<usize>,
    clock: Option<ManualClock>,
}

impl Default for Calibration {
    fn default() -> Self {
        Self::new()
    }
}

impl Calibration {
    /// Twelve values of n from 1 to 32, at quanta of 100 µs, 300 µs and 1 ms, for 8 s each.
    pub fn new() -> Self {
        Self {
            counts: DEFAULT_COUNTS.into(),
            quanta: [100, 300, 1_000].map(Duration::from_micros).into(),
            time_per_quantum: Duration::from_secs(8),
            core: None,
            clock: None,
        }
    }

    /// Sets the values of n to measure, each from 1 to 1,024.
    pub fn counts(mut self, counts: impl IntoIterator<Item = usize>) -> Self {
        self.counts = counts.into_iter().collect();
        self
    }

    /// Sets the quanta, each of which gets a curve.
    pub fn quanta(mut self, quanta: impl IntoIterator<Item = Duration>) -> Self {
        self.quanta = quanta.into_iter().collect();
        self
    }

    /// Sets the CPU time to spend on each curve, and half as much on absences. There are at least five rounds, however long they take.
    pub fn time_per_quantum(mut self, time: Duration) -> Self {
        self.time_per_quantum = time;
        self
    }

    /// Measures on this core.
    pub fn pin_to(mut self, core: usize) -> Self {
        self.core = Some(core);
        self
    }

    /// Takes all time from `clock`, for tests.
    pub fn clock(mut self, clock: ManualClock) -> Self {
        self.clock = Some(clock);
        self
    }

    /// The largest n, which is how many copies of a job need memory at once.
    pub fn most_jobs(&self) -> usize {
        self.counts.iter().copied().max().unwrap_or(1)
    }

    /// About how long [`run`](Self::run) takes.
    pub fn duration(&self) -> Duration {
        (self.time_per_quantum / 2).saturating_mul(2 * self.quanta.len() as u32 + 1)
    }

    /// About how long [`run_on_threads`](Self::run_on_threads) or [`run_preempted`](Self::run_preempted) takes.
    pub fn duration_on_threads(&self) -> Duration {
        let round = closures::round_time(&self.checked_counts().unwrap_or_default());
        self.time_per_quantum.clamp(round * LEAST_ROUNDS as u32, round * MOST_ROUNDS as u32)
    }

    /// Measures `job`, which does the same work on each call, with checkpoints in it.
    ///
    /// It is given the number of its copy, from 0, so that copies can keep their memory apart.
    /// Calls with one number never overlap. This blocks, so call it outside any executor.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or the job takes no time.
    ///
    /// # Panics
    ///
    /// If `job` does.
    pub fn run(&self, job: impl AsyncFn(usize) + 'static) -> Result<Profile, BuildError> {
        let (counts, job) = (self.checked_counts()?, Rc::new(job));
        self.check_quanta()?;
        let samplers = self
            .quanta
            .iter()
            .map(|&quantum| Sampler::new(self.executor(quantum)?, quantum, Rc::clone(&job)));
        let mut samplers: Vec<_> = samplers.collect::<Result<_, _>>()?;
        let mut speeds = vec![Vec::new(); samplers.len()];
        let mut losses = ABSENCES.map(|_| Vec::new());
        // Quanta take turns, so that a slow spell of the machine falls on all alike.
        for round in 0..MOST_ROUNDS {
            if round < LEAST_ROUNDS || ABSENCE_ROUND * round as u32 <= self.time_per_quantum / 2 {
                ABSENCES
                    .iter()
                    .zip(&mut losses)
                    .for_each(|(&away, losses)| losses.push(samplers[0].absence(away)));
            }
            for (sampler, speeds) in samplers.iter_mut().zip(&mut speeds) {
                if round < LEAST_ROUNDS || sampler.spent < self.time_per_quantum {
                    speeds.push(rounds::round(&counts, |count| Ok(sampler.sample(count)))?);
                }
            }
        }

        let mut profile =
            Profile::new(current_cpu(), sample::direct_switch(&self.executor(Duration::MAX)?));
        let absences = ABSENCES.iter().zip(losses).map(|(away, losses)| {
            let mut absence = Absence::default();
            absence.away_s = away.as_secs_f64();
            absence.lost_s = SpeedPoint::of_rounds(2, losses).s.max(0.0);
            absence
        });
        let absences = Vec::from_iter(absences);
        for (quantum, speeds) in self.quanta.iter().zip(speeds) {
            let mut curve = SpeedCurve::default();
            curve.quantum_s = quantum.as_secs_f64();
            (curve.rounds, curve.speed) = (speeds.len(), rounds::points(&counts, &speeds));
            curve.absences.clone_from(&absences);
            profile.curves.push(curve);
        }
        Ok(profile)
    }

    /// Measures `job` on n OS threads of one core, into the profile's [`os_threads`](Profile::os_threads).
    ///
    /// It does the same work on each call, and is given the number of its copy, as for
    /// [`run`](Self::run). The kernel does the switching, so it needs no checkpoints, and the
    /// quanta play no part. Each thread works for at least 12 ms, or one call. This blocks.
    ///
    /// ```no_run
    /// use quantime::calibrate::Calibration;
    /// use quantime::calibrate::model::{Sizes, Tuning, Workload};
    /// # fn handle_a_typical_request() {}
    /// # let past_cpu_seconds = vec![0.001, 0.02];
    ///
    /// let profile = Calibration::new().run_on_threads(|_slot| handle_a_typical_request())?;
    /// let curve = &profile.os_threads[0];
    /// let mut tuning = Tuning::new().for_threads().speed(curve.to_speed()?);
    /// if let Some(slice) = curve.slice() {
    ///     tuning = tuning.quantum(slice);
    /// }
    /// let workload = Workload::new(Sizes::from_samples(past_cpu_seconds)?, 0.7)?;
    /// let threads = tuning.run(&workload)?.caps.best;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a setting is out of range, the job takes no time, or the threads cannot be started or
    /// pinned. Only Linux pins them.
    ///
    /// # Panics
    ///
    /// If `job` does.
    pub fn run_on_threads(&self, job: impl Fn(usize) + Sync) -> Result<Profile, BuildError> {
        let (counts, executor) = (self.checked_counts()?, self.executor(Duration::MAX)?);
        let sampler = ThreadSampler { core: executor.core(), clock: self.clock.as_ref() };
        let curve = sampler.curve(&job, &counts, self.time_per_quantum)?;
        let mut profile = Profile::new(current_cpu(), sample::direct_switch(&executor));
        profile.os_threads.push(curve);
        Ok(profile)
    }

    /// Measures `job` under [preemption](Builder::preemptive), into the profile's [`preempted`](Profile::preempted).
    ///
    /// The job is as for [`run_on_threads`](Self::run_on_threads), and the curve is used in the same
    /// way. The best N is then the one to give to [`Builder::max_long_polls`]. The copies are closures
    /// of [`spawn_sync`](crate::spawn_sync) in round robin, and the time that the executor spends
    /// between their slices counts as theirs. This blocks, so call it outside any executor.
    ///
    /// # Errors
    ///
    /// As for [`run_on_threads`](Self::run_on_threads), or if the signal for preemption is taken.
    ///
    /// # Panics
    ///
    /// If `job` does.
    pub fn run_preempted(
        &self,
        job: impl Fn(usize) + Send + Sync + 'static,
    ) -> Result<Profile, BuildError> {
        let counts = self.checked_counts()?;
        let direct_switch = sample::direct_switch(&self.executor(Duration::MAX)?);
        let executor = self
            .builder(PREEMPTED_QUANTUM)
            .preemptive()
            .max_long_polls(self.most_jobs())
            .on_overrun(Duration::MAX, |_| ())
            .build()?;
        let sampler = PreemptedSampler { executor: &executor, clock: self.clock.as_ref() };
        let mut profile = Profile::new(current_cpu(), direct_switch);
        profile.preempted.push(sampler.curve(job, &counts, self.time_per_quantum)?);
        Ok(profile)
    }

    /// The counts above 1, rising.
    fn checked_counts(&self) -> Result<Vec<usize>, PolicyError> {
        let mut counts: Vec<usize> =
            self.counts.iter().copied().filter(|&count| count != 1).collect();
        counts.sort_unstable();
        counts.dedup();
        if !(1..=MOST_COUNTS).contains(&counts.len())
            || counts.iter().any(|count| !(2..=MOST_JOBS).contains(count))
        {
            let allowed = format!("up to {MOST_COUNTS} numbers from 1 to {MOST_JOBS}, not only 1");
            return Err(PolicyError::invalid(
                "numbers of jobs",
                format!("{:?}", self.counts),
                allowed,
            ));
        }
        Ok(counts)
    }

    fn check_quanta(&self) -> Result<(), PolicyError> {
        let is_repeated =
            |(index, quantum): (usize, &Duration)| self.quanta[..index].contains(quantum);
        if self.quanta.is_empty()
            || self.quanta.iter().enumerate().any(is_repeated)
            || self.quanta.iter().any(|quantum| quantum.as_secs() >= 1)
        {
            return Err(PolicyError::invalid(
                "quanta",
                format!("{:?}", self.quanta),
                "one or more distinct times below 1s",
            ));
        }
        Ok(())
    }

    fn executor(&self, quantum: Duration) -> Result<Executor, BuildError> {
        self.builder(quantum).build()
    }

    fn builder(&self, quantum: Duration) -> Builder {
        let builder =
            Executor::builder().without_tokio().pinned().policy(RoundRobin::new()).quantum(quantum);
        // One core for all, or their default would be to spread out.
        let builder =
            self.core.or_else(crate::sys::current_core).into_iter().fold(builder, Builder::pin_to);
        self.clock.clone().into_iter().fold(builder, Builder::clock)
    }
}
