//! The results in Markdown.

use quantime_cli::harness::{Spread, show_number};

use crate::results::{Results, Row, Team};
use crate::score::{Measure, Score};

pub fn render(results: &Results) -> String {
    let [ours, rivals] = [Team::OURS, Team::RIVALS].map(|teams| results.raced(&teams));
    let headings =
        ["workload"].into_iter().chain(ours.iter().chain(&rivals).map(|team| team.name()));
    let headings = Vec::from_iter(headings.chain(["tokio's best", "host took"]));
    let mut lines = vec![line(&headings), format!("|{}", "---|".repeat(headings.len()))];
    for row in &results.rows {
        let mut cells = vec![row.workload.clone()];
        cells.extend(ours.iter().map(|&team| scores(row, team, with_range)));
        cells.extend(rivals.iter().map(|&team| scores(row, team, median)));
        cells.push(best_settings(row, Team::Tokio));
        cells.push(format!("{:.1}%", 100.0 * row.lost_s / row.wall_s));
        lines.push(line(&cells));
    }
    lines.push(format!(
        "\nEach cell is mean response, p99 response and p99 slowdown, as ratios to tokio's best setting for that \
         measure; lower is better. Ratios are taken seed by seed: median (least–most) over {} \
         from seed {}, with the first fifth of the jobs left out. The time that the host took is cut out.\n",
        if results.runs == 1 { "1 run".to_owned() } else { format!("{} runs", results.runs) },
        results.seed
    ));
    for row in &results.rows {
        if let Some(score) = row.score(Team::Auto, Team::Srpt, Measure::Mean) {
            let ratio = show(score, with_range);
            lines.push(format!(
                "- {}: auto's mean ÷ that of srpt with exact sizes is {ratio}.",
                row.workload
            ));
        }
    }
    lines.extend(rivals.iter().map(|&team| winners(results, team)));
    lines.extend(results.notes.iter().map(|note| format!("- {note}")));
    lines.join("\n").trim_end().to_owned()
}

fn line<S: std::borrow::Borrow<str>>(cells: &[S]) -> String {
    format!("| {} |", cells.join(" | "))
}

fn scores(row: &Row, team: Team, form: fn(Spread) -> String) -> String {
    let scores =
        Measure::ALL.into_iter().filter_map(|measure| row.score(team, Team::Tokio, measure));
    Vec::from_iter(scores.map(|score| show(score, form))).join(", ")
}

fn show(score: Score, form: fn(Spread) -> String) -> String {
    match score {
        Score::Ratio(spread) => form(spread),
        Score::Overloaded => "overloaded".to_owned(),
        Score::Unopposed => "alone kept up".to_owned(),
    }
}

fn median(spread: Spread) -> String {
    show_number(spread.median)
}

fn with_range(spread: Spread) -> String {
    let most = if spread.max.is_finite() { show_number(spread.max) } else { "overloaded".into() };
    format!("{} ({}–{most})", median(spread), show_number(spread.min))
}

/// One name, if the same setting is best by every measure.
fn best_settings(row: &Row, team: Team) -> String {
    let best = Measure::ALL.into_iter().filter_map(|measure| row.best(team, measure));
    let mut names = Vec::from_iter(best.map(|entry| entry.setting.as_str()));
    names.dedup();
    names.join(", ")
}

/// Which of a rival's settings are in its cells.
fn winners(results: &Results, team: Team) -> String {
    let mut groups: Vec<(String, Vec<&str>)> = Vec::new();
    for row in &results.rows {
        let settings = best_settings(row, team);
        match groups.iter_mut().find(|(known, _)| *known == settings) {
            Some((_, workloads)) => workloads.push(&row.workload),
            None => groups.push((settings, vec![&row.workload])),
        }
    }
    let groups =
        groups.iter().map(|(settings, rows)| format!("`{settings}` on {}", rows.join(", ")));
    format!("- {}'s best: {}.", team.name(), Vec::from_iter(groups).join("; "))
}
