//! The value of `--speed`: a formula, or a profile from `calibrate`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use quantime::calibrate::current_cpu;
use quantime_model::{Profile, Refill, Speed, SpeedCurve, ThreadCurve};

use crate::error::Error;
use crate::files::Input;
use crate::progress::note;
use crate::switcher::Switcher;
use crate::trace::printable;
use crate::units::show_bytes;

const LARGEST_PROFILE: u64 = 16 << 20;
/// About the slice of a preemptive executor. It stands in where none was measured.
pub const USUAL_SLICE: Duration = Duration::from_millis(1);

#[derive(Clone)]
pub enum SpeedSource {
    Formula(Speed),
    File(PathBuf),
}

pub struct Costs {
    /// From a profile, it is for the quantum that was asked for, or else the shortest.
    pub speed: Speed,
    pub refill: Option<Refill>,
    /// What `refill` was made from.
    pub curves: Vec<SpeedCurve>,
    /// How long a job runs before it is preempted, if the costs are those of preemption.
    pub slice: Option<Duration>,
}

impl FromStr for SpeedSource {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(speed) => Ok(Self::Formula(speed)),
            Err(_) if Path::new(text).exists() => Ok(Self::File(text.into())),
            Err(error) => Err(format!("{error}; nor is there a file of that name")),
        }
    }
}

impl SpeedSource {
    pub fn input(&self) -> Option<Input<'_>> {
        match self {
            Self::Formula(_) => None,
            Self::File(path) => Some(Input::File("--speed", path)),
        }
    }

    pub fn costs(
        &self,
        working_set: Option<usize>,
        quantum: Option<Duration>,
    ) -> Result<Costs, Error> {
        match self {
            Self::Formula(speed) => {
                Ok(Costs { speed: speed.clone(), refill: None, curves: Vec::new(), slice: None })
            }
            Self::File(path) => read(path)
                .and_then(|profile| {
                    let missing = "it has curves only of OS threads or of preemption: expected those of checkpoints, or --no-checkpoints, or `tune --threads`";
                    choose(profile.curves, |curve| curve.working_set_bytes, working_set, missing)
                })
                .and_then(|curves| Costs::of_curves(curves, quantum))
                .map_err(|problem| Error::Profile { path: path.clone(), problem }),
        }
    }

    /// The costs of code with no checkpoints, which only a profile has.
    pub fn costs_of_preemption(&self, working_set: Option<usize>) -> Result<Costs, Error> {
        let Self::File(path) = self else {
            return Err(Error::Flags(
                "--no-checkpoints chooses a curve of a profile: expected --speed FILE, \
                 from `calibrate --no-checkpoints`"
                    .to_owned(),
            ));
        };
        let curve = thread_curve(path, working_set, Switcher::Preemption)?;
        let slice = Some(curve.slice().unwrap_or(USUAL_SLICE));
        Ok(Costs { speed: curve.to_speed()?, refill: None, curves: Vec::new(), slice })
    }
}

impl Costs {
    /// `curves` are of one working set.
    pub fn of_curves(curves: Vec<SpeedCurve>, quantum: Option<Duration>) -> Result<Self, String> {
        let refill = Refill::from_curves(&curves).map_err(|error| error.to_string())?;
        let found = refill.curves().find(|(own, _)| quantum.is_none_or(|quantum| quantum == *own));
        let Some((_, speed)) = found else {
            let quanta = Vec::from_iter(refill.curves().map(|(quantum, _)| quantum));
            return Err(format!(
                "no curve for the quantum {:?}: expected one of {quanta:?}",
                quantum.unwrap_or_default()
            ));
        };
        Ok(Self { speed: speed.clone(), refill: Some(refill), curves, slice: None })
    }
}

/// The s(n) under `switcher` in the profile at `path`.
pub fn thread_curve(
    path: &Path,
    working_set: Option<usize>,
    switcher: Switcher,
) -> Result<ThreadCurve, Error> {
    let missing = match switcher {
        Switcher::Kernel => {
            "it has no curve of OS threads: expected one for --threads, so run `calibrate` again, on Linux"
        }
        Switcher::Preemption => {
            "it has no curve of preemption: expected one from `calibrate --no-checkpoints`"
        }
    };
    let choose = |profile: Profile| {
        choose(switcher.curves(profile), |curve| curve.working_set_bytes, working_set, missing)
    };
    let curves = read(path).and_then(choose);
    Ok(curves.map_err(|problem| Error::Profile { path: path.into(), problem })?.remove(0))
}

fn read(path: &Path) -> Result<Profile, String> {
    let mut bytes = Vec::new();
    let reading =
        File::open(path).and_then(|file| file.take(LARGEST_PROFILE).read_to_end(&mut bytes));
    reading.map_err(|error| error.to_string())?;
    // A byte-order mark decides, since PowerShell saves standard output as UTF-16.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let profile = Profile::from_json(&text).map_err(|error| error.to_string())?;
    let here = current_cpu();
    if profile.cpu != here {
        let show = |cpu: &quantime_model::Cpu| {
            printable(&format!("{} ({})", cpu.model, cpu.caches.join(", "))).into_owned()
        };
        note(format_args!(
            "warning: the profile is from another CPU, {}; this one is {}",
            show(&profile.cpu),
            show(&here)
        ));
    }
    Ok(profile)
}

/// Those of `curves` that are for the working set, of which there is at least one.
fn choose<C>(
    mut curves: Vec<C>,
    set_of: fn(&C) -> Option<usize>,
    working_set: Option<usize>,
    if_none: &str,
) -> Result<Vec<C>, String> {
    if curves.is_empty() {
        return Err(if_none.to_owned());
    }
    let mut sets = Vec::from_iter(curves.iter().map(set_of));
    sets.sort_unstable();
    sets.dedup();
    curves.retain(|curve| {
        working_set.is_none() || set_of(curve).is_none_or(|own| Some(own) == working_set)
    });
    if curves.is_empty() || (working_set.is_none() && sets.len() > 1) {
        let sets = Vec::from_iter(sets.into_iter().flatten().map(show_bytes)).join(", ");
        return Err(format!("expected --working-set to choose one of its working sets: {sets}"));
    }
    Ok(curves)
}
