//! Redraws figures 5 to 8 of Balsamo, Marin and Mitrani, "A Mixed PS-FCFS Policy for CPU
//! Intensive Workloads" (ICPE 2022), from our solver.
//!
//! It writes SVG files to the folder given as its argument, or to `target/figures`.

use std::error::Error;
use std::fs;
use std::path::PathBuf;

use quantime_model::{Chart, ModelError, Speed, Workload, predict};

type Line = Vec<(f64, f64)>;
type Figures = Result<Vec<(String, Chart)>, ModelError>;

const JOBS: &str = "mean number of jobs L";

/// A Coxian as the paper gives it: the rate of each phase, and the chance of going on to it.
fn coxian(first_rate: f64, later: &[(f64, f64)]) -> String {
    let later = later.iter().map(|(chance, rate)| format!(",{chance},{}s", 1.0 / rate));
    format!("cox:{}s{}", 1.0 / first_rate, later.collect::<String>())
}

/// L for each stable N up to `last_cap`.
fn mean_jobs(sizes: &str, load: f64, speed: &str, last_cap: u32) -> Result<Line, ModelError> {
    let (workload, speed): (_, Speed) = (Workload::new(sizes.parse()?, load)?, speed.parse()?);
    let mut line = Vec::new();
    for cap in 1..=last_cap {
        match predict(&workload, &format!("ps-fcfs:{cap}").parse()?, &speed) {
            Err(ModelError::Unstable { .. }) => {}
            found => line.push((cap.into(), found?.overall.jobs)),
        }
    }
    Ok(line)
}

fn by_load(
    title: &str,
    sizes: &str,
    speed: &str,
    loads: &[f64],
    last_cap: u32,
) -> Result<Chart, ModelError> {
    loads.iter().try_fold(Chart::new(title, "N", JOBS), |chart, &load| {
        Ok(chart.line(format!("load {load}"), mean_jobs(sizes, load, speed, last_cap)?))
    })
}

/// Two distributions with the same two moments fare differently between FCFS and PS.
fn figure_5() -> Figures {
    let two = coxian(2.0, &[(0.2, 0.3)]);
    let three = coxian(0.873_685, &[(0.008_971_59, 56.656), (0.036_498, 0.014_925_8)]);
    let panel = |(letter, load): (char, f64)| {
        let mut chart = Chart::new(
            format!("Figure 5{letter}: PS-FCFS against PS at load {load}"),
            "N",
            "L over L under PS",
        );
        for (name, sizes) in [("COX2", &two), ("COX3", &three)] {
            let line = mean_jobs(sizes, load, "1", 20)?;
            chart = chart
                .line(name, line.into_iter().map(|(cap, jobs)| (cap, jobs * (1.0 - load) / load)));
        }
        Ok((format!("5{letter}"), chart))
    };
    ('a'..).zip([0.3, 0.5, 0.7, 0.9]).map(panel).collect()
}

fn figure_6() -> Figures {
    let (mild, wider) = (coxian(2.0, &[(0.2, 0.4)]), coxian(2.0, &[(0.1, 0.2)]));
    let penalised = Chart::new("Figure 6b: s(n) = 30/(29 + n), load 0.6", "N", JOBS)
        .line("second moment 3.5", mean_jobs(&mild, 0.6, "ratio:30,29", 12)?)
        .line("second moment 6", mean_jobs(&wider, 0.6, "ratio:30,29", 12)?);
    let free = by_load("Figure 6a: no speed penalty", &mild, "1", &[0.6, 0.8], 20)?;
    Ok(vec![("6a".into(), free), ("6b".into(), penalised)])
}

fn figure_7() -> Figures {
    let (title, sizes) =
        ("Figure 7: a very heavy tail, s(n) = 100/(99 + n)", coxian(0.185, &[(1e-6, 4.6e-6)]));
    let chart = by_load(title, &sizes, "ratio:100,99", &[0.2, 0.3, 0.5, 0.7, 0.75, 0.8], 40)?;
    Ok(vec![("7".into(), chart.logarithmic_y())])
}

fn figure_8() -> Figures {
    let (sizes, speed) =
        (coxian(0.185, &[(1e-4, 4.651e-4)]), format!("table:1,{}", 5000.0 / 5500.0));
    let moderate = by_load("Figure 8a: a fixed time slice", &sizes, &speed, &[0.3, 0.5, 0.7], 20)?;
    let extreme = by_load(
        "Figure 8b: a fixed time slice, near saturation",
        &sizes,
        &speed,
        &[0.8, 0.85, 0.88],
        60,
    )?;
    Ok(vec![("8a".into(), moderate.logarithmic_y()), ("8b".into(), extreme)])
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).unwrap_or("target/figures".into()));
    fs::create_dir_all(&folder)?;
    for figures in [figure_5, figure_6, figure_7, figure_8] {
        for (number, chart) in figures()? {
            let path = folder.join(format!("figure-{number}.svg"));
            fs::write(&path, chart.to_svg())?;
            println!("{}", path.display());
        }
    }
    Ok(())
}
