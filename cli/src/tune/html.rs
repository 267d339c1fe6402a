//! The findings as one page that needs no other file, and no script.

use super::findings::Findings;
use super::verdict::Verdict;
use super::{charts, routes};
use crate::table::{Column, cells};
use crate::trace::printable;

const STYLE: &str = "\
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff; max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin-top: 2.2rem }
p { margin: .4rem 0 } svg { max-width: 100%; height: auto; margin-top: 1rem }
.advice { background: #eaf4fa; border-left: 4px solid #0072b2; padding: .6rem 1rem } .advice p { font-weight: 600 }
.caveat { background: #fdf3e1; border-left: 4px solid #e69f00; padding: .6rem 1rem }
pre, .table { overflow-x: auto } table { font-size: .9rem; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #ddd } .text { text-align: left }
th { vertical-align: bottom } .routes :is(th, td):nth-child(2n + 3):not(:last-child) { border-left: 1px solid #ddd }
.legend { font-size: .9rem; color: #555 } .advice { margin: 1rem 0 }
.bar { display: block; height: .8rem; min-width: 1px; background: #0072b2 }";
const LONGEST_BAR_REM: f64 = 8.0;

fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn paragraphs(class: &str, lines: &[String]) -> String {
    lines.iter().map(|line| format!("<p class=\"{class}\">{}</p>\n", escape(line))).collect()
}

/// `bar` gives a length to draw at the end of a row.
fn table<R>(rows: &[R], columns: &[Column<'_, R>], bar: impl Fn(&R) -> Option<f64>) -> String {
    let columns = cells(rows, columns);
    let line = |tag: &str, index: usize| -> String {
        let cell = |(is_text, cells): &(bool, Vec<String>)| {
            format!(
                "<{tag} class=\"{}\">{}</{tag}>",
                if *is_text { "text" } else { "figure" },
                Vec::from_iter(cells[index].lines().map(escape)).join("<br>")
            )
        };
        columns.iter().map(cell).collect()
    };
    let bar = |row: &R| bar(row).filter(|length| length.is_finite());
    let longest = rows.iter().filter_map(bar).fold(f64::MIN_POSITIVE, f64::max);
    let body = rows.iter().enumerate().map(|(index, row)| {
        let drawn = bar(row).map(|length| {
            format!(
                "<span class=\"bar\" style=\"width: {:.2}rem\"></span>",
                LONGEST_BAR_REM * length / longest
            )
        });
        format!("<tr>{}<td>{}</td></tr>\n", line("td", index + 1), drawn.unwrap_or_default())
    });
    format!(
        "<div class=\"table\"><table>\n<tr>{}<th></th></tr>\n{}</table></div>\n",
        line("th", 0),
        body.collect::<String>()
    )
}

fn page(title: &str, body: &str) -> String {
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>quantime tune: {title}</title>\n<style>\n{STYLE}\n</style>\n<h1>{title}</h1>\n\
         {body}</html>\n",
        title = escape(title),
    )
}

fn by_route<R>(
    rows: &[R],
    columns: &[Column<'_, R>],
    legend: &[String],
    doubts: &[String],
) -> String {
    format!(
        "<h2>{}</h2>\n<div class=\"routes\">{}</div>\n{}{}",
        routes::HEADING,
        table(rows, columns, |_| None),
        paragraphs("legend", legend),
        paragraphs("caveat", doubts),
    )
}

pub fn render_verdict(verdict: &Verdict) -> String {
    let body = format!(
        "{}<div class=\"advice\">{}</div>\n{}",
        paragraphs("caveat", verdict.unseen().as_slice()),
        paragraphs("step", &verdict.summary()),
        by_route(&verdict.routes, &Verdict::columns(), &verdict.legend(), &verdict.doubts()),
    );
    page(&verdict.title, &body)
}

pub fn render(findings: &Findings) -> String {
    let goal = |run: &quantime_model::Observed| {
        if findings.is_for_p99 { run.p99_response } else { run.means.response }
    };
    let policies = table(&findings.advice.candidates, &findings.candidate_columns(), |candidate| {
        Some(goal(&candidate.run.as_ref()?.overall))
    });
    let verified = table(&findings.verified, &Findings::verified_columns(), |row| {
        Some(row.measured[usize::from(findings.is_for_p99)])
    });
    let by_route = findings.plan.iter().map(|plan| {
        let legend = routes::legend(plan, findings.is_scaled);
        by_route(&plan.routes, &routes::columns(), &legend, &findings.doubts())
    });
    let contest = paragraphs("fact", findings.about_contest().as_slice());
    let sections = [
        ("Sizes", paragraphs("fact", &findings.about_sizes()) + &charts::sizes(findings).to_svg()),
        ("Speed", paragraphs("fact", &findings.about_speed()) + &charts::speed(findings).to_svg()),
        (
            findings.caps_heading(),
            paragraphs("fact", &findings.about_caps()) + &charts::caps(findings).to_svg(),
        ),
        (findings.policies_heading(), policies + &contest + &charts::slowdown(findings).to_svg()),
        ("On the executor", if findings.verified.is_empty() { String::new() } else { verified }),
    ];
    let sections = sections
        .iter()
        .filter(|(_, body)| !body.is_empty())
        .map(|(heading, body)| format!("<h2>{heading}</h2>\n{body}"));
    let body = format!(
        "{by_route}<div class=\"advice\">{steps}<pre>{code}</pre></div>\n{details}{caveats}{sections}",
        by_route = by_route.collect::<String>(),
        steps = paragraphs("step", &findings.steps()),
        code = Vec::from_iter(findings.builder_lines().lines().map(escape)).join("\n"),
        details = if findings.plan.is_some() { "<h2>The search for a policy</h2>\n" } else { "" },
        caveats = paragraphs("caveat", &findings.caveats()),
        sections = sections.collect::<String>(),
    );
    page(&findings.title, &body)
}
