//! Line charts as SVG.

mod axis;

use std::ops::Range;

use plotters::prelude::*;

use self::axis::{Axis, tick};

const PLOT_WIDTH: u32 = 680;
const HEIGHT: u32 = 500;
/// Generous, since the reader's font is not known.
const CHARACTER_WIDTH: u32 = 9;
const FONT: &str = "sans-serif";
/// Okabe and Ito's, which readers with any common colour blindness can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

/// A chart of some lines. It needs the feature `chart`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Chart {
    title: String,
    labels: [String; 2],
    is_y_logarithmic: bool,
    is_x_logarithmic: bool,
    lines: Vec<(String, Vec<(f64, f64)>)>,
}

impl Chart {
    /// An empty chart, with linear axes.
    pub fn new(
        title: impl Into<String>,
        x_label: impl Into<String>,
        y_label: impl Into<String>,
    ) -> Self {
        Self {
            title: title.into(),
            labels: [x_label.into(), y_label.into()],
            is_y_logarithmic: false,
            is_x_logarithmic: false,
            lines: Vec::new(),
        }
    }

    /// Makes the y axis logarithmic.
    pub fn logarithmic_y(mut self) -> Self {
        self.is_y_logarithmic = true;
        self
    }

    /// Makes the x axis logarithmic.
    pub fn logarithmic_x(mut self) -> Self {
        self.is_x_logarithmic = true;
        self
    }

    /// Adds a line. A point that cannot be drawn, such as one whose y is NaN, leaves a gap.
    pub fn line(
        mut self,
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.lines.push((name.into(), points.into_iter().collect()));
        self
    }

    /// The chart as an SVG document. All text in it is escaped.
    pub fn to_svg(&self) -> String {
        let mut svg = String::new();
        self.draw(&mut svg).expect("drawing to a string cannot fail");
        svg
    }

    fn can_draw(&self, &(x, y): &(f64, f64)) -> bool {
        x.is_finite()
            && y.is_finite()
            && (y > 0.0 || !self.is_y_logarithmic)
            && (x > 0.0 || !self.is_x_logarithmic)
    }

    fn extent(&self, coordinate: fn(&(f64, f64)) -> f64) -> Range<f64> {
        let values = || {
            self.lines
                .iter()
                .flat_map(|(_, points)| points)
                .filter(|point| self.can_draw(point))
                .map(coordinate)
        };
        let (least, most) =
            (values().reduce(f64::min).unwrap_or(1.0), values().reduce(f64::max).unwrap_or(1.0));
        let room =
            if most - least > 1e-6 * most.abs() { 0.0 } else { (0.1 * most.abs()).max(1e-300) };
        least - room..most + room
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let width = |text: &str| CHARACTER_WIDTH * text.chars().count() as u32;
        let legend_width = 40 + self.lines.iter().map(|(name, _)| width(name)).max().unwrap_or(0);
        let size = (
            (PLOT_WIDTH + legend_width).max(width(&self.title) * 6 / 5),
            HEIGHT.max(70 + 20 * self.lines.len() as u32),
        );
        let page = SVGBackend::with_string(svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let (plot, legend) =
            page.titled(&self.title, (FONT, 22))?.split_horizontally(size.0 - legend_width);
        let x = Axis::around(self.extent(|point| point.0), self.is_x_logarithmic);
        let y = Axis::around(self.extent(|point| point.1), self.is_y_logarithmic);
        let mut chart = ChartBuilder::on(&plot)
            .margin(12)
            .x_label_area_size(50)
            .y_label_area_size(75)
            .build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .x_desc(&self.labels[0])
            .y_desc(&self.labels[1])
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .label_style((FONT, 17))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .draw()?;
        for ((name, points), index) in self.lines.iter().zip(0..) {
            let colour = COLOURS[index % COLOURS.len()];
            // Once the colours run out, hollow markers tell the lines apart.
            let marker =
                ShapeStyle { color: colour.into(), filled: index < COLOURS.len(), stroke_width: 1 };
            let radius = if marker.filled { 3 } else { 5 };
            for run in points.split(|point| !self.can_draw(point)) {
                chart.draw_series(LineSeries::new(run.iter().copied(), colour.stroke_width(2)))?;
                chart.draw_series(run.iter().map(|&point| Circle::new(point, radius, marker)))?;
            }
            let height = 24 + 20 * index as i32;
            legend.draw(&PathElement::new([(0, height), (24, height)], colour.stroke_width(2)))?;
            legend.draw(&Circle::new((12, height), radius, marker))?;
            legend.draw(&Text::new(name.as_str(), (32, height - 6), (FONT, 17)))?;
        }
        Ok(page.present()?)
    }
}
