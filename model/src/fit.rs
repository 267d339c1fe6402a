//! Fitting the forms that the theory needs to what was measured.

mod coxian;
mod speed;

pub use self::coxian::CoxianFit;
pub(crate) use self::coxian::fitted_phases;
pub use self::speed::{SpeedFit, SpeedForm, fit_speed};
