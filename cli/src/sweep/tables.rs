//! A sweep as text, and as points to plot.

use super::{BandRow, Figures, MeanFigures, Row, Sweep};
use crate::output::{Point, Report};
use crate::table::{self, Column, figure, text};
use crate::units::{blank_or, show_number, show_percent, show_seconds};
use crate::workload::show_load;

/// A row, and the name and figures of one of its classes or of all.
type Line<'a, F> = (&'a Row<F>, (&'a str, &'a F));

impl<F: Figures> Sweep<F> {
    /// A table of `lines`, each of which is a part of some row.
    fn table<'a, T>(
        &'a self,
        lines: &[(&'a Row<F>, T)],
        columns: impl IntoIterator<Item = Column<'a, (&'a Row<F>, T)>>,
    ) -> String {
        let load = |(row, _): &(&Row<F>, T)| {
            if self.workload.is_sweep() { show_load(row.load) } else { String::new() }
        };
        let first =
            [text("load", load), text("policy", |(row, _): &(&Row<F>, T)| row.policy.clone())];
        table::render(lines, &Vec::from_iter(first.into_iter().chain(columns)))
    }

    fn figure_columns<'a>(&'a self) -> Vec<Column<'a, Line<'a, F>>> {
        let name = text("class", |(_, (name, _)): &Line<'_, F>| (*name).to_owned());
        let response =
            figure("mean\nresponse", |(row, (_, figures)): &Line<'_, F>| match row.status {
                "ok" => blank_or(figures.means().mean_response_s, show_seconds),
                status => status.to_owned(),
            });
        let example =
            &self.results.iter().find(|row| row.status == "ok").unwrap_or(&self.results[0]).overall;
        [name, response].into_iter().chain(example.columns(|line: &Line<'_, F>| line.1.1)).collect()
    }

    fn overall_table(&self) -> String {
        let lines: Vec<_> = self.results.iter().map(|row| (row, ("", &row.overall))).collect();
        let mut columns = self.figure_columns();
        columns.push(figure("mean\ncost", |(row, _): &(&Row<F>, _)| {
            blank_or(row.mean_cost.filter(|_| self.has_costs), show_number)
        }));
        self.table(&lines, columns)
    }

    fn class_table(&self) -> String {
        let rows = self.results.iter().filter(|row| row.classes.len() > 1);
        let lines = rows.flat_map(|row| {
            row.classes.iter().map(move |class| (row, (class.name.as_str(), &class.figures)))
        });
        self.table(&Vec::from_iter(lines), self.figure_columns())
    }

    fn size_table(&self) -> String {
        let rows = self.results.iter().filter(|_| self.by_size);
        let lines =
            Vec::from_iter(rows.flat_map(|row| row.sizes.iter().map(move |band| (row, band))));
        let mut columns: Vec<Column<'_, (&Row<F>, &BandRow)>> = vec![
            figure("size\nup to", |(_, band): &(_, &BandRow)| {
                if band.up_to_s.is_finite() { show_seconds(band.up_to_s) } else { "any".to_owned() }
            }),
            figure("share\nof jobs", |(_, band): &(_, &BandRow)| show_percent(band.share)),
            figure("mean\nresponse", |(_, band): &(_, &BandRow)| {
                blank_or(band.means.mean_response_s, show_seconds)
            }),
        ];
        columns.extend(MeanFigures::columns(|line: &(&Row<F>, &BandRow)| &line.1.means));
        self.table(&lines, columns)
    }

    /// Each message once, with the policies that it is for. Of a run of rows that fail alike, only the first speaks.
    fn notes(&self) -> String {
        let mut notes: Vec<(Vec<&str>, &str)> = Vec::new();
        let fail_alike = |a: &Row<F>, b: &Row<F>| {
            (a.load, a.status) == (b.load, b.status)
                && ["unstable", "too large"].contains(&a.status)
        };
        for row in self.results.chunk_by(fail_alike).map(|run| &run[0]) {
            let Some(message) = row.message.as_deref() else { continue };
            match notes.iter_mut().find(|(_, seen)| *seen == message) {
                Some((policies, _)) if policies.contains(&row.policy.as_str()) => {}
                Some((policies, _)) => policies.push(&row.policy),
                None => notes.push((vec![&row.policy], message)),
            }
        }
        let line = |(policies, message): &(Vec<&str>, &str)| match policies[..] {
            [first, _, _, _, _, .., last] => format!("{first} to {last}: {message}"),
            _ => format!("{}: {message}", policies.join(", ")),
        };
        notes.iter().map(line).collect::<Vec<_>>().join("\n")
    }
}

impl<F: Figures> Report for Sweep<F> {
    fn title(&self) -> String {
        self.workload.title() + &self.detail
    }

    fn to_text(&self) -> String {
        table::paragraphs([
            self.title(),
            self.overall_table(),
            self.class_table(),
            self.size_table(),
            self.notes(),
        ])
    }

    fn points(&self) -> Vec<Point> {
        let point = |row: &Row<F>| Point {
            policy: row.policy.clone(),
            load: row.load,
            mean_response_s: row.overall.means().mean_response_s.unwrap_or(f64::NAN),
        };
        self.results.iter().map(point).collect()
    }
}
