//! The report of `tune`, as a browser draws it. `.ci/run` installs one and runs this.

#![cfg(unix)]

use std::process::Command;

use serde_json::{Value, json};

use crate::command::{FOLDER, output, read_file, write_file};

/// It would run, or end the title, if the page took it for markup.
const FILE: &str = "<svg><script>window.ran=1<!--&amp;\"'.csv";

const INSPECTOR: &str = r"<script>addEventListener('load', () => {
    const drawn = (shape) => shape.getBoundingClientRect().width > 100;
    const charts = [...document.querySelectorAll('svg')].map((svg) => ({
        title: svg.querySelector('text').textContent.trim(),
        is_drawn: drawn(svg) && [...svg.querySelectorAll('polyline[stroke-width=\'2\']')].some(drawn),
    }));
    const findings = {
        charts,
        heading: document.querySelector('h1').textContent.split(': mean')[0],
        scripts: document.scripts.length,
        fetched: document.querySelectorAll('[src], [href]').length,
        has_bars: [...document.querySelectorAll('.bar')].some(drawn),
        overflows: [document.documentElement, ...document.querySelectorAll('.table')].some((box) => box.scrollWidth > box.clientWidth),
    };
    document.body.textContent = 'FINDINGS' + JSON.stringify([...new TextEncoder().encode(JSON.stringify(findings))]);
});</script>";

#[test]
#[ignore = "needs Chromium"]
fn the_report_draws_its_charts_and_keeps_text_as_text() {
    write_file(FILE, &(1..500).map(|row| format!("{}us\n", 50_000 / row)).collect::<String>());
    write_file("browser.json", include_str!("../../../model/tests/fixtures/profile-v1.json"));
    output(&format!(
        "tune --trace {FILE} --speed browser.json --load 0.7 --jobs 20000 --report report.html"
    ));
    write_file("inspected.html", &(read_file("report.html") + INSPECTOR));

    let mut browser = Command::new(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()));
    browser.args([
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--dump-dom",
        "--window-size=1280,900",
    ]);
    let page = browser
        .args([
            format!("--user-data-dir={FOLDER}/browser"),
            format!("file://{FOLDER}/inspected.html"),
        ])
        .output()
        .unwrap();
    let page = String::from_utf8(page.stdout).unwrap();
    let bytes = page.rsplit("FINDINGS").next().and_then(|rest| rest.split_inclusive(']').next());
    let bytes: Vec<u8> = serde_json::from_str(bytes.unwrap()).expect(&page);

    let titles = [
        "Sizes and their fit",
        "Useful speed while n jobs share the core",
        "Mean response time of ps-fcfs:N",
        "Slowdown by size",
    ];
    let charts = titles.map(|title| json!({ "title": title, "is_drawn": true }));
    let expected = json!({ "charts": charts, "heading": FILE, "scripts": 1, "fetched": 0, "has_bars": true, "overflows": false });
    assert_eq!(serde_json::from_slice::<Value>(&bytes).unwrap(), expected);
}
