//! The results as one SVG: a panel for each measure, and a row of bars for each workload.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use quantime_cli::harness::show_number;

use crate::error::Error;
use crate::results::{Results, Team};
use crate::score::{Measure, Score};

const WIDTH: i32 = 1_200;
const TOP: i32 = 122;
const BOTTOM: i32 = 56;
const BAR: i32 = 13;
const ROW_PADDING: i32 = 6;
const PANELS: [(Measure, &str, Range<i32>); 3] = [
    (Measure::Mean, "Mean response time", 160..485),
    (Measure::P99Response, "p99 response time", 510..835),
    (Measure::P99Slowdown, "p99 slowdown", 860..1_185),
];
/// Room at each end of a panel for the figure beside the longest bar.
const LABEL_ROOM: i32 = 40;
const TICKS: [f64; 13] = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0];

const INK: RGBColor = RGBColor(31, 35, 40);
const FAINT: RGBColor = RGBColor(89, 99, 110);
const GRID: RGBColor = RGBColor(220, 224, 229);
const STRIPE: RGBColor = RGBColor(246, 248, 250);

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

struct Chart<'a> {
    area: DrawingArea<SVGBackend<'a>, Shift>,
    results: &'a Results,
    teams: &'a [Team],
}

/// From ratios to pixels, on a log scale.
struct Scale {
    ratios: Range<f64>,
    pixels: Range<i32>,
}

impl Scale {
    fn x(&self, ratio: f64) -> i32 {
        let Range { start, end } = self.ratios;
        let share = (ratio.clamp(start, end) / start).ln() / (end / start).ln();
        self.pixels.start + (share * f64::from(self.pixels.end - self.pixels.start)).round() as i32
    }
}

pub fn render(results: &Results) -> Result<String, Error> {
    let teams = results.raced(&[Team::OURS, Team::RIVALS].concat());
    let height = row_top(results.rows.len(), &teams) + BOTTOM;
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (WIDTH as u32, height as u32)).into_drawing_area();
    Chart { area, results, teams: &teams }
        .draw()
        .map_err(|error| Error::Chart(error.to_string()))?;
    Ok(svg)
}

fn row_top(index: usize, teams: &[Team]) -> i32 {
    TOP + index as i32 * (teams.len() as i32 * BAR + 2 * ROW_PADDING)
}

/// They can be told apart with any common kind of colour blindness.
fn colour(team: Team) -> RGBColor {
    match team {
        Team::Auto => RGBColor(0, 98, 190),
        Team::AutoP99 => RGBColor(110, 185, 235),
        Team::Clockworker => RGBColor(235, 170, 70),
        _ => RGBColor(165, 172, 182),
    }
}

impl Chart<'_> {
    fn draw(self) -> Drawn {
        self.area.fill(&WHITE)?;
        self.text(
            "quantime's auto, untuned, against tokio at its best",
            (20, 26),
            24,
            INK,
            HPos::Left,
        )?;
        for (&team, x) in self.teams.iter().zip((20..).step_by(280)) {
            self.block((x, 51), (x + 18, 63), colour(team))?;
            let label = match team {
                Team::Auto => "quantime auto, with no hints".to_owned(),
                Team::AutoP99 => "quantime auto:goal=p99".to_owned(),
                rival => format!("{}, at its best setting", rival.name()),
            };
            self.text(&label, (x + 25, 58), 16, INK, HPos::Left)?;
        }
        for (index, row) in self.results.rows.iter().enumerate() {
            let [top, bottom] = [index, index + 1].map(|index| row_top(index, self.teams));
            if index % 2 == 0 {
                self.block((12, top), (WIDTH - 12, bottom), STRIPE)?;
            }
            self.text(&row.workload, (20, top.midpoint(bottom)), 17, INK, HPos::Left)?;
        }
        for (measure, title, pixels) in PANELS {
            self.panel(measure, title, pixels)?;
        }
        let key = format!(
            "Ratio to the best of tokio's three settings for each workload and measure, on a log scale. \
             Left of the line is better. Median; seeds: {}.",
            self.results.runs
        );
        self.text(&key, (20, self.bottom() + 40), 15, FAINT, HPos::Left)?;
        self.area.present()
    }

    fn panel(&self, measure: Measure, title: &str, pixels: Range<i32>) -> Drawn {
        let scale = self.scale(measure, pixels);
        let one = scale.x(1.0);
        self.text(
            title,
            (scale.pixels.start.midpoint(scale.pixels.end), TOP - 32),
            19,
            INK,
            HPos::Center,
        )?;
        self.text("tokio's best", (one, TOP - 10), 14, FAINT, HPos::Center)?;
        for tick in
            TICKS.into_iter().filter(|tick| (scale.ratios.start..=scale.ratios.end).contains(tick))
        {
            self.rule(scale.x(tick), GRID)?;
            self.text(
                &format!("{tick}×"),
                (scale.x(tick), self.bottom() + 13),
                14,
                FAINT,
                HPos::Center,
            )?;
        }
        for (index, row) in self.results.rows.iter().enumerate() {
            let tops = (row_top(index, self.teams) + ROW_PADDING..).step_by(BAR as usize);
            for (&team, top) in self.teams.iter().zip(tops) {
                let Some(score) = row.score(team, Team::Tokio, measure) else { continue };
                let ink = if team == Team::Auto { INK } else { FAINT };
                let y = top + BAR / 2;
                let (end, label) = match score {
                    Score::Ratio(spread) => (scale.x(spread.median), show_number(spread.median)),
                    // With no ratio to show, a stub points the way and gives the colour.
                    Score::Overloaded => (one + 8, "overloaded".to_owned()),
                    Score::Unopposed => (one - 8, "tokio overloaded".to_owned()),
                };
                self.block((end.min(one), top + 1), (end.max(one), top + BAR - 1), colour(team))?;
                let (x, side) =
                    if end < one { (end - 4, HPos::Right) } else { (end + 4, HPos::Left) };
                self.text(&label, (x, y + 1), 14, ink, side)?;
            }
        }
        self.rule(one, INK)
    }

    /// It spans every bar, and at least a factor of two each way.
    fn scale(&self, measure: Measure, pixels: Range<i32>) -> Scale {
        let mut ratios: Range<f64> = 0.5..2.0;
        for row in &self.results.rows {
            for &team in self.teams {
                if let Some(Score::Ratio(spread)) = row.score(team, Team::Tokio, measure) {
                    ratios = ratios.start.min(spread.median)..ratios.end.max(spread.median);
                }
            }
        }
        Scale { ratios, pixels: pixels.start + LABEL_ROOM..pixels.end - LABEL_ROOM }
    }

    fn bottom(&self) -> i32 {
        row_top(self.results.rows.len(), self.teams)
    }

    fn rule(&self, x: i32, colour: RGBColor) -> Drawn {
        self.area.draw(&PathElement::new([(x, TOP), (x, self.bottom())], colour))
    }

    fn block(&self, from: (i32, i32), to: (i32, i32), colour: RGBColor) -> Drawn {
        self.area.draw(&Rectangle::new([from, to], colour.filled()))
    }

    fn text(&self, text: &str, at: (i32, i32), size: u32, ink: RGBColor, side: HPos) -> Drawn {
        let style = ("sans-serif", size).into_font().color(&ink).pos(Pos::new(side, VPos::Center));
        self.area.draw_text(text, &style, at)
    }
}
