//! The cost of switching that the advice rests on: from `--speed`, or measured now.

use std::time::Duration;

use quantime::calibrate::Calibration;
use quantime_model::{Advice, Profile, SpeedCurve, SpeedFit, SpeedPoint, ThreadCurve, Tuning};

use crate::bench::placement::Placement;
use crate::bench::work::Work;
use crate::calibrate::synthetic::{self, DEFAULT_WORKING_SET};
use crate::error::Error;
use crate::progress::note;
use crate::speed::{Costs, SpeedSource, USUAL_SLICE};
use crate::switcher::Switcher;
use crate::units::{show_bytes, show_seconds};

/// A sample takes time in proportion to its count, and s(n) has all but levelled off at the last.
const ROUGH_COUNTS: [usize; 7] = [2, 3, 4, 5, 6, 8, 16];
const ROUGH_TIME: Duration = Duration::from_millis(600);

pub struct Basis {
    /// With the costs in it, and no other setting.
    pub tuning: Tuning,
    pub source: Source,
}

pub enum Source {
    Formula,
    Executor(Vec<SpeedCurve>),
    Threads(ThreadCurve),
}

/// The points behind an s(n).
pub struct Measured {
    pub working_set: Option<usize>,
    pub points: Vec<SpeedPoint>,
    pub fits: Vec<SpeedFit>,
}

/// A working set that is only a guess is not worth measuring finely.
fn calibrate(working_set: Option<usize>, quantum: Option<Duration>) -> Result<Profile, Error> {
    let only = quantum.map(|quantum| [quantum]);
    let mut calibration = only.into_iter().fold(Calibration::new(), Calibration::quanta);
    if working_set.is_none() {
        calibration = calibration.counts(ROUGH_COUNTS).time_per_quantum(ROUGH_TIME);
    }
    let work = prepare(working_set, &calibration, calibration.duration())?;
    if working_set.is_some() {
        return synthetic::on_executor(&work, &calibration);
    }
    note("note: that gives only a rough s(n) and N; for finer ones, give --working-set or --speed");
    synthetic::measure(&work, &calibration)
}

/// Pins the thread, and says how long a calibration will take.
fn prepare(
    working_set: Option<usize>,
    calibration: &Calibration,
    time: Duration,
) -> Result<Work, Error> {
    let bytes = working_set.unwrap_or(DEFAULT_WORKING_SET);
    synthetic::check_memory(bytes, calibration)?;
    let time = show_seconds(time.as_secs_f64());
    note(format_args!("calibrating with a working set of {}, for about {time}", show_bytes(bytes)));
    Placement::choose(None, 1)?.pin_server();
    Ok(Work::new(bytes))
}

impl Basis {
    pub fn of_executor(
        speed: Option<&SpeedSource>,
        working_set: Option<usize>,
        quantum: Option<Duration>,
    ) -> Result<Self, Error> {
        let Costs { speed, refill, curves, .. } = match speed {
            Some(source) => source.costs(working_set, quantum)?,
            None => Costs::of_curves(calibrate(working_set, quantum)?.curves, None)
                .map_err(Error::Flags)?,
        };
        let tuning = quantum.into_iter().fold(Tuning::new().speed(speed), Tuning::quantum);
        let source = if curves.is_empty() { Source::Formula } else { Source::Executor(curves) };
        Ok(Self { tuning: refill.into_iter().fold(tuning, Tuning::refill), source })
    }

    pub fn of_threads(
        speed: Option<&SpeedSource>,
        working_set: Option<usize>,
        switcher: Switcher,
    ) -> Result<Self, Error> {
        let mut tuning = Tuning::new().for_threads();
        if switcher == Switcher::Preemption {
            tuning = tuning.quantum(USUAL_SLICE);
        }
        let curve = match speed {
            Some(SpeedSource::Formula(speed)) => {
                return Ok(Self { tuning: tuning.speed(speed.clone()), source: Source::Formula });
            }
            Some(SpeedSource::File(path)) => {
                crate::speed::thread_curve(path, working_set, switcher)?
            }
            None => {
                let calibration = Calibration::new();
                let work = prepare(working_set, &calibration, calibration.duration_on_threads())?;
                synthetic::on_threads(&work, &calibration, switcher)?
            }
        };
        let tuning = tuning.speed(curve.to_speed()?);
        let tuning = curve.slice().into_iter().fold(tuning, Tuning::quantum);
        Ok(Self { tuning, source: Source::Threads(curve) })
    }
}

impl Source {
    /// The curve that `advice` chose.
    pub fn measured(self, advice: &Advice) -> Option<Measured> {
        let (fits, working_set, points) = match self {
            Self::Formula => return None,
            Self::Threads(curve) => (curve.fits(), curve.working_set_bytes, curve.speed),
            Self::Executor(curves) => {
                let is_chosen = |curve: &SpeedCurve| Some(curve.quantum()) == advice.quantum;
                let curve = curves.into_iter().find(is_chosen)?;
                (curve.fits(), curve.working_set_bytes, curve.speed)
            }
        };
        Some(Measured { working_set, points, fits: fits.unwrap_or_default() })
    }
}
