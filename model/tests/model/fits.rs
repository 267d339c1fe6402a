//! Fits recover what they were made from.

use quantime_model::{CoxianFit, Sizes, SpeedFit, SpeedForm, Workload, fit_speed};

use crate::kit::{assert_close, class, workload};

const COUNTS: [usize; 12] = [1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32];

/// The chosen fit to `speed`, with every other point off by `noise`.
fn chosen(speed: impl Fn(f64) -> f64, noise: f64) -> SpeedFit {
    let points = COUNTS
        .iter()
        .zip([0.0, 1.0, -1.0].iter().cycle())
        .map(|(&jobs, sign)| (jobs, speed(jobs as f64) + sign * noise));
    let fits = fit_speed(&Vec::from_iter(points)).unwrap();
    assert_eq!(fits.iter().filter(|fit| fit.is_chosen).count(), 1);
    fits.into_iter().find(|fit| fit.is_chosen).unwrap()
}

#[test]
fn each_form_of_the_speed_is_recovered() {
    for (noise, share) in [(0.0, 1e-9), (0.003, 0.03)] {
        let fit = chosen(|n| 30.0 / (29.0 + n), noise);
        let SpeedForm::Ratio { scale, offset, .. } = fit.form else { panic!("{fit:?}") };
        assert_close(scale, 30.0, share, "a");
        assert_close(offset, 29.0, share, "b");

        let fit = chosen(|n| if n <= 4.0 { 1.0 } else { 5000.0 / 5500.0 }, noise);
        let SpeedForm::Step { free: 4, cost, .. } = fit.form else { panic!("{fit:?}") };
        assert_close(cost, 0.1, share, "T/S");

        let fit = chosen(
            |n| {
                1.0 / (1.0
                    + n * if n <= 3.0 {
                        0.0
                    } else if n <= 10.0 {
                        0.02
                    } else {
                        0.2
                    })
            },
            noise,
        );
        let SpeedForm::TwoLevels { limits: [3, 10], costs, .. } = fit.form else {
            panic!("{fit:?}")
        };
        assert_close(costs[0], 0.02, share, "T0/a");
        assert_close(costs[1], 0.2, share, "T1/a");
    }
}

#[test]
fn when_no_form_fits_the_table_is_kept_and_never_rises() {
    let points = [(1, 1.0), (2, 1.02), (4, 0.4), (6, 0.5), (8, 0.44), (16, 0.1), (32, 0.09)];
    let fit = fit_speed(&points).unwrap().pop().unwrap();
    assert!(fit.is_chosen && matches!(fit.form, SpeedForm::Table(_)));
    for (jobs, speed) in
        [(1, 1.0), (2, 1.0), (3, 0.725), (4, 0.45), (6, 0.45), (8, 0.44), (12, 0.27), (1_000, 0.09)]
    {
        assert_close(fit.speed.at(jobs), speed, 1e-12, jobs);
    }
    for bad in [
        &[][..],
        &[(2, 1.0)],
        &[(1, 1.0), (1, 0.5)],
        &[(1, 1.0), (2, 0.0)],
        &[(1, 1.0), (usize::MAX, 0.5)],
    ] {
        assert!(fit_speed(bad).is_err(), "{bad:?}");
    }
}

#[test]
fn a_coxian_matches_as_many_moments_as_it_can() {
    for (sizes, moments) in [
        ("cox:1s,0.5,9s", None),
        ("cox:1ms,0.2,5ms,0.2,30ms", Some(3)),
        ("lognormal:1ms,4", Some(3)),
        ("pareto:1.2,1s,1000000s", Some(3)),
        ("bimodal:1ns,1s,0.1", Some(2)),
        ("lognormal:1ms,0.6", Some(2)),
        ("lognormal:1ms,0.3", Some(2)),
        ("lognormal:1ms,0.25", Some(2)),
        ("const:1ms", Some(1)),
    ] {
        let workload = workload(sizes, 0.5);
        let fit = CoxianFit::new(&workload);
        assert_eq!(fit.moments, moments, "{sizes}");
        assert_close(fit.sizes.mean(), workload.mean_size(), 1e-9, sizes);
        assert_close(fit.sizes.scv(), workload.scv().max(0.05), 1e-6, sizes);
        assert_close(fit.text.parse::<Sizes>().unwrap().scv(), fit.sizes.scv(), 1e-4, &fit.text);
        assert_eq!(fit.largest_gap < 1e-9, moments.is_none(), "{sizes}");
    }
}

#[test]
fn three_moments_recover_a_mix_of_two_exponentials() {
    let classes =
        vec![class("short", "exp:1s", |class| class.share = 9.0), class("long", "exp:20s", |_| ())];
    let fit = CoxianFit::new(&Workload::from_classes(classes, 0.5).unwrap());
    assert!(fit.moments == Some(3) && fit.largest_gap < 1e-4, "{fit:?}");
}
