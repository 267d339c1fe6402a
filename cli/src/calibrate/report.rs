//! A calibration as tables or as JSON.

use quantime_model::{ModelError, Profile, SpeedCurve, SpeedFit, SpeedPoint, ThreadCurve};
use serde_json::{Value, json};

use crate::table::{self, figure};
use crate::units::{blank_or, show_bytes, show_seconds};

pub struct Report {
    profile: Profile,
    /// For each curve.
    fits: Vec<Vec<SpeedFit>>,
}

fn show_speed(speed: f64) -> String {
    format!("{speed:.3}")
}

impl Report {
    /// From each working set, of which there is at least one.
    pub fn new(profiles: Vec<Profile>) -> Result<Self, ModelError> {
        let mut profile = profiles[0].clone();
        profile.os_threads = profiles.iter().flat_map(|each| each.os_threads.clone()).collect();
        profile.preempted = profiles.iter().flat_map(|each| each.preempted.clone()).collect();
        profile.curves = profiles.into_iter().flat_map(|profile| profile.curves).collect();
        let fits = profile.curves.iter().map(SpeedCurve::fits).collect::<Result<_, _>>()?;
        Ok(Self { profile, fits })
    }

    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// What a turn loses to the cache. The executor counts it as part of the quantum.
    fn indirect_switch(&self, curve: &SpeedCurve, point: &SpeedPoint) -> f64 {
        (curve.quantum_s * (1.0 - point.s) - self.profile.direct_switch_s).max(0.0)
    }

    pub fn to_json(&self) -> String {
        let mut report = json!(self.profile);
        for (index, (curve, fits)) in self.profile.curves.iter().zip(&self.fits).enumerate() {
            let entry = &mut report["curves"][index];
            let fit = |fit: &SpeedFit| json!({ "form": fit.form.to_string(), "error": fit.error, "chosen": fit.is_chosen });
            entry["fits"] = Value::from_iter(fits.iter().map(fit));
            entry["noisy"] = curve.is_noisy().into();
            for (index, point) in curve.speed.iter().enumerate() {
                entry["speed"][index]["indirect_switch_s"] =
                    self.indirect_switch(curve, point).into();
            }
        }
        report["speed"] = report["curves"][0]["speed"].clone();
        report["os_threads"] = json!(self.profile.os_threads);
        report["preempted"] = json!(self.profile.preempted);
        format!("{report:#}")
    }

    fn curve_text(&self, curve: &SpeedCurve, fits: &[SpeedFit]) -> String {
        let beside = |others: &[ThreadCurve], point: &SpeedPoint| {
            let other =
                others.iter().find(|other| other.working_set_bytes == curve.working_set_bytes);
            let found = other.and_then(|other| other.speed.iter().find(|found| found.n == point.n));
            blank_or(found.map(|found| found.s), show_speed)
        };
        let columns = [
            figure("n", |point: &SpeedPoint| point.n.to_string()),
            figure("s(n)", |point: &SpeedPoint| show_speed(point.s)),
            figure("95%\ninterval", |point: &SpeedPoint| {
                format!("{}–{}", show_speed(point.low), show_speed(point.high))
            }),
            figure("indirect cost\nof a switch", |point| {
                show_seconds(self.indirect_switch(curve, point))
            }),
            figure("s(n) of\nOS threads", |point| beside(&self.profile.os_threads, point)),
            figure("s(n) under\npreemption", |point| beside(&self.profile.preempted, point)),
        ];
        let absences = curve.absences.iter().map(|absence| {
            format!("{} after {}", show_seconds(absence.lost_s), show_seconds(absence.away_s))
        });
        let fits = fits.iter().map(|fit| {
            format!(
                "{} error {:.3}  {}",
                if fit.is_chosen { "used:" } else { "fit: " },
                fit.error,
                fit.form
            )
        });
        format!(
            "working set {}, quantum {}, {} rounds{}\n{}\n{}\nA job that was away loses {}.",
            show_bytes(curve.working_set_bytes.unwrap_or(0)),
            show_seconds(curve.quantum_s),
            curve.rounds,
            if curve.is_noisy() { ", too noisy" } else { "" },
            table::render(&curve.speed, &columns),
            Vec::from_iter(fits).join("\n"),
            Vec::from_iter(absences).join(", "),
        )
    }

    pub fn to_text(&self, is_saved: bool) -> String {
        let Profile { cpu, direct_switch_s, curves, .. } = &self.profile;
        let switching = |curves: &[ThreadCurve], setting: &str| {
            let Some(curve) = curves.first() else { return String::new() };
            let slice = curve
                .slice_s
                .map(|slice| format!(", with a time slice of {}", show_seconds(slice)));
            let cost = show_seconds(curve.direct_switch_s);
            format!(".\nIt is {cost} {setting}{}", slice.unwrap_or_default())
        };
        let heading = format!(
            "{}: {}\nThe direct cost of a switch is {}{}{}.",
            cpu.model,
            cpu.caches.join(", "),
            show_seconds(*direct_switch_s),
            switching(&self.profile.os_threads, "between OS threads"),
            switching(&self.profile.preempted, "under preemption"),
        );
        let curves =
            curves.iter().zip(&self.fits).map(|(curve, fits)| self.curve_text(curve, fits));
        let hint =
            (!is_saved).then(|| "With --output FILE, this is saved for --speed FILE.".to_owned());
        table::paragraphs([heading].into_iter().chain(curves).chain(hint))
    }
}
