//! Waiting for each request's time.

use std::time::Duration;

/// A sleep can overshoot by about this much, so the last of a wait is spun if a core is spare.
const SPIN: Duration = Duration::from_micros(500);

/// Holds the sender of an open loop to its schedule. `C` gives the time since the run's start.
#[derive(Debug)]
pub struct Pacer<C> {
    clock: C,
    spin: Duration,
}

impl<C: Fn() -> Duration> Pacer<C> {
    /// Without a spare core it never spins, which would take time from the contender.
    pub fn new(clock: C, has_spare_core: bool) -> Self {
        Self { clock, spin: if has_spare_core { SPIN } else { Duration::ZERO } }
    }

    /// Returns once the time `at` has come, and says how long ago that was.
    ///
    /// It calls `pause` at least once, however late it is, with the longest that it may sleep.
    ///
    /// # Errors
    ///
    /// As soon as `pause` gives one.
    pub fn wait_until<E>(
        &self,
        at: Duration,
        mut pause: impl FnMut(Duration) -> Result<(), E>,
    ) -> Result<Duration, E> {
        let mut now = (self.clock)();
        loop {
            pause(at.saturating_sub(now).saturating_sub(self.spin))?;
            now = (self.clock)();
            if let Some(delay) = now.checked_sub(at) {
                return Ok(delay);
            }
            std::hint::spin_loop();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn it_is_never_early_and_spins_only_on_a_spare_core() {
        let us = Duration::from_micros;
        for (has_spare_core, at, sleeps, delay) in
            [(true, 900, &[400, 0, 0][..], 100), (false, 900, &[900], 200), (true, 0, &[0], 200)]
        {
            let (now, mut slept) = (Cell::new(Duration::ZERO), Vec::new());
            let late = Pacer::new(|| now.get(), has_spare_core).wait_until(us(at), |sleep| {
                slept.push(sleep.as_micros());
                now.set(now.get() + sleep + us(200));
                Ok::<_, ()>(())
            });
            assert_eq!((late, &slept[..]), (Ok(us(delay)), sleeps));
        }
    }
}
