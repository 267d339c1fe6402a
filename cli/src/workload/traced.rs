//! Classes of jobs, and perhaps their arrivals, from the columns of a trace.

use quantime_model::{Arrival, JobClass, ModelError, Sizes};

use crate::trace::{Classes, CpuTime, Recorded};

/// The model needs each class's mean above zero. A class of zeros gets this share of the overall
/// mean, which keeps its name and its arrivals, and changes no figure that is shown.
const NEGLIGIBLE: f64 = 1e-12;

pub struct Traced {
    pub classes: Vec<JobClass>,
    pub replay: Option<Vec<Arrival>>,
    pub is_recording: bool,
    pub recorded: Option<Recorded>,
    pub cpu_time: CpuTime,
}

impl Traced {
    /// `sizes` and `times` are in seconds.
    pub fn new(
        sizes: Vec<f64>,
        times: Option<Vec<f64>>,
        classes: Option<Classes>,
        is_recording: bool,
        recorded: Option<Recorded>,
        cpu_time: CpuTime,
    ) -> Result<Self, ModelError> {
        let arrival = |(time, &size)| Arrival::new(time, size);
        let mut replay: Option<Vec<Arrival>> =
            times.map(|times| times.into_iter().zip(&sizes).map(arrival).collect());
        let Some((names, places)) = classes.map(Classes::into_sorted) else {
            let classes = vec![JobClass::new("default", Sizes::from_samples(sizes)?)];
            return Ok(Self { classes, replay, is_recording, recorded, cpu_time });
        };
        for (job, &place) in replay.iter_mut().flatten().zip(&places) {
            job.class = place.into();
        }
        let mean = sizes.iter().sum::<f64>() / sizes.len() as f64;
        let mut samples = vec![Vec::new(); names.len()];
        for (size, place) in sizes.into_iter().zip(places) {
            samples[usize::from(place)].push(size);
        }
        let class = |(name, samples)| class(name, samples, mean);
        Ok(Self {
            classes: names.into_iter().zip(samples).map(class).collect::<Result<_, _>>()?,
            replay,
            is_recording,
            recorded,
            cpu_time,
        })
    }
}

fn class(name: String, samples: Vec<f64>, overall_mean: f64) -> Result<JobClass, ModelError> {
    let share = samples.len() as f64;
    let has_work = samples.iter().any(|&size| size > 0.0);
    let samples = if has_work { samples } else { vec![NEGLIGIBLE * overall_mean] };
    let mut class = JobClass::new(name, Sizes::from_samples(samples)?);
    class.share = share;
    Ok(class)
}
