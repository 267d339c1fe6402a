//! Each distribution against moments worked out by hand, and its draws against those.

use quantime_model::{Arrival, Sizes, Workload};

/// The text, the mean and C².
const KNOWN: [(&str, f64, f64); 9] = [
    ("const:250us", 250e-6, 0.0),
    ("exp:1ms", 1e-3, 1.0),
    ("bimodal:1s,11s,0.1", 2.0, 2.25),
    ("discrete:2s=0.5,14s=0.5", 8.0, 0.5625),
    ("cox:0.5s,0.2,2.5s", 1.0, 2.5),
    ("cox:1s,1,1s,1,1s", 3.0, 1.0 / 3.0),
    ("lognormal:2ms,1.5", 2e-3, 1.5),
    // The two exponents at which the usual formulas divide by zero.
    ("pareto:1,1s,2s", 1.386_294_361, 0.040_684_491),
    ("pareto:2,1s,2s", 4.0 / 3.0, 0.039_720_771),
];

fn draw(sizes: &Sizes, load: f64, seed: u64) -> Vec<Arrival> {
    Workload::new(sizes.clone(), load).unwrap().arrivals(seed).take(200_000).collect()
}

#[test]
fn moments_are_exact_and_draws_agree_with_them() {
    for (text, mean, scv) in KNOWN {
        let sizes: Sizes = text.parse().unwrap();
        assert!(
            (sizes.mean() / mean - 1.0).abs() < 1e-8 && (sizes.scv() - scv).abs() < 1e-8,
            "{text}"
        );

        let drawn =
            Sizes::from_samples(draw(&sizes, 1.0, 1).iter().map(|job| job.size).collect()).unwrap();
        assert!((drawn.mean() / mean - 1.0).abs() < 0.01, "{text}: {}", drawn.mean());
        assert!((drawn.scv() - scv).abs() <= 0.05 * scv + 1e-9, "{text}: {}", drawn.scv());
    }
}

#[test]
fn arrivals_are_poisson_at_the_load_and_repeat_from_a_seed() {
    let sizes = Sizes::from_samples(vec![0.0, 10.0, 50.0]).unwrap().with_mean(1e-3).unwrap();
    let jobs = draw(&sizes, 0.7, 5);
    let work: f64 = jobs.iter().map(|job| job.size).sum();
    assert!((work / jobs[jobs.len() - 1].time - 0.7).abs() < 0.01);
    let gaps =
        Sizes::from_samples(jobs.windows(2).map(|pair| pair[1].time - pair[0].time).collect());
    assert!((gaps.unwrap().scv() - 1.0).abs() < 0.02);
    assert!(jobs == draw(&sizes, 0.7, 5) && jobs != draw(&sizes, 0.7, 6));
}

#[test]
fn a_refusal_names_the_value_and_what_is_allowed() {
    for (text, value, allowed) in [
        ("weibull:1s", "\"weibull:1s\"", "lognormal:MEAN,C2"),
        ("pareto:1.2,1s", "\"pareto:1.2,1s\"", "pareto:ALPHA,MIN,MAX"),
        ("cox:1s,0.5", "\"cox:1s,0.5\"", "cox:MEAN1,Q1,MEAN2"),
        ("const:-1ms", "\"-1ms\"", "not negative"),
        ("const:NaNms", "\"NaNms\"", "250us"),
        ("const:250", "\"250\"", "with a unit"),
        ("const:0s", "\"0\"", "above zero"),
        ("const:1e200s", "\"inf\"", "finite"),
        ("exp:0ms", "\"0ms\"", "above zero"),
        ("bimodal:1ms,2ms,1.5", "\"1.5\"", "from 0 to 1"),
        ("pareto:0,1s,2s", "\"0\"", "above zero"),
        ("pareto:1.2,2s,1s", "\"1s\"", "above MIN"),
        ("discrete:1s=0.5,2s=0.4", "\"0.9\"", "expected 1"),
        ("discrete:1s", "\"1s\"", "SIZE=PROBABILITY"),
        ("lognormal:1s,-1", "\"-1\"", "not negative"),
    ] {
        let message = text.parse::<Sizes>().unwrap_err().to_string();
        assert!(message.contains(value) && message.contains(allowed), "{text}: {message}");
    }
    for samples in [vec![], vec![0.0], vec![1.0, -1.0], vec![f64::NAN]] {
        assert!(Sizes::from_samples(samples).is_err());
    }
}
