//! Draws charts as SVG, with plotters.
//!
//! The colours in the SVG are only codes. `style.css` replaces each with a real colour, so that a chart follows its
//! page from light mode to dark.

mod axis;

use std::io;
use std::ops::Range;

use plotters::prelude::*;
use serde::Serialize;

pub use axis::Axis;
use axis::Scale;

/// The number of ordinary colours for series. They are numbered from zero.
pub const SERIES_COLOURS: usize = 8;
/// The colour for a bound, a reference line or a failure. A line in this colour is dashed.
pub const LIMIT_COLOUR: usize = SERIES_COLOURS;

const WIDTH_PX: u32 = 420;
const HEIGHT_PX: u32 = 230;
const ROW_HEIGHT_PX: u32 = 24;
const TEXT_COLOUR: RGBColor = RGBColor(0, 0, 1);
const GRID_COLOUR: RGBColor = RGBColor(0, 0, 2);
const SHADE_COLOUR: RGBColor = RGBColor(0, 0, 3);

type Plot<'a, 'svg> = ChartContext<'a, SVGBackend<'svg>, Cartesian2d<Scale, Scale>>;
type PlotResult = Result<(), DrawingAreaErrorKind<io::Error>>;

/// One line, or one set of dots.
pub struct Series {
    /// The name in the legend. A series with an empty name is left out of the legend.
    pub name: String,
    /// The number of the colour, which is below [`SERIES_COLOURS`] or is [`LIMIT_COLOUR`].
    pub colour: usize,
    /// The points, as `(x, y)`. A point with a NaN in it is not drawn, and breaks a line.
    pub points: Vec<(f64, f64)>,
    /// Whether the points are joined by a line, or drawn as dots.
    pub is_line: bool,
}

impl Series {
    /// Makes a series whose points are joined by a line.
    pub fn line(name: &str, colour: usize, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), colour, points: points.into_iter().collect(), is_line: true }
    }

    /// Makes a series whose points are drawn as dots.
    pub fn dots(name: &str, colour: usize, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { is_line: false, ..Self::line(name, colour, points) }
    }

    fn draw(&self, plot: &mut Plot) -> PlotResult {
        let colour = RGBColor(0, 1, self.colour as u8);
        let radius = if self.is_line { 2 } else { 4 };
        for segment in self.points.split(|point| !is_drawable(point)) {
            if self.is_line && segment.len() > 1 {
                plot.draw_series(LineSeries::new(segment.iter().copied(), colour.stroke_width(2)))?;
            } else {
                let style = colour.mix(0.7).filled();
                plot.draw_series(segment.iter().map(|point| Circle::new(*point, radius, style)))?;
            }
        }
        Ok(())
    }
}

fn is_drawable((x, y): &(f64, f64)) -> bool {
    x.is_finite() && y.is_finite()
}

/// A chart that has been drawn, in the form that the template `page.html` reads.
#[derive(Serialize)]
pub struct DrawnChart {
    title: String,
    caption: String,
    svg: String,
    /// The name and the colour of each series that has a name.
    legend: Vec<(String, usize)>,
    is_shaded: bool,
}

/// The description of a chart, from which [`draw_all`] draws it.
pub struct Chart<'a> {
    /// The heading above the chart.
    pub title: &'a str,
    /// The text below the chart, which says what the axes are.
    pub caption: &'a str,
    /// The horizontal axis.
    pub x_axis: Axis,
    /// The vertical axis.
    pub y_axis: Axis,
    /// The lines and dots. Later ones are drawn over earlier ones.
    pub series: Vec<Series>,
    /// The ranges of the horizontal axis that are shaded to show a fault.
    pub shaded: &'a [Range<f64>],
}

impl Chart<'_> {
    /// Draws the chart, or returns `None` if it has no points.
    fn draw(mut self) -> io::Result<Option<DrawnChart>> {
        self.series.retain(|series| series.points.iter().any(is_drawable));
        if self.series.is_empty() {
            return Ok(None);
        }
        for series in &mut self.series {
            for (x, y) in &mut series.points {
                *x = self.x_axis.position(*x);
                *y = self.y_axis.position(*y);
            }
        }
        let mut svg = String::new();
        self.write_svg(&mut svg).map_err(io::Error::other)?;
        let named = self.series.iter().filter(|series| !series.name.is_empty());
        Ok(Some(DrawnChart {
            title: self.title.into(),
            caption: self.caption.into(),
            svg,
            legend: named.map(|series| (series.name.clone(), series.colour)).collect(),
            is_shaded: !self.shaded.is_empty(),
        }))
    }

    /// Writes the SVG. The points must already have been changed from values to positions on their axes.
    fn write_svg(&self, svg: &mut String) -> PlotResult {
        let points = self.series.iter().flat_map(|series| &series.points).filter(|point| is_drawable(point));
        let x_scale = self.x_axis.scale(points.clone().map(|(x, _)| *x));
        let y_scale = self.y_axis.scale(points.map(|(_, y)| *y));
        let area = SVGBackend::with_string(svg, (WIDTH_PX, self.height_px())).into_drawing_area();
        let mut plot = ChartBuilder::on(&area)
            .margin(8)
            .margin_right(22)
            .x_label_area_size(22)
            .y_label_area_size(self.y_label_width_px())
            .build_cartesian_2d(x_scale.clone(), y_scale.clone())?;
        self.draw_shading(&mut plot, x_scale.range(), y_scale.range())?;
        self.draw_grid(&mut plot)?;
        for series in &self.series {
            series.draw(&mut plot)?;
        }
        area.present()
    }

    fn height_px(&self) -> u32 {
        let Axis::Rows(names) = &self.y_axis else { return HEIGHT_PX };
        names.len() as u32 * ROW_HEIGHT_PX + 40
    }

    fn y_label_width_px(&self) -> u32 {
        let Axis::Rows(names) = &self.y_axis else { return 58 };
        let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
        (longest * 7 + 16).min(150) as u32
    }

    fn draw_shading(&self, plot: &mut Plot, xs: Range<f64>, ys: Range<f64>) -> PlotResult {
        // A fault that takes no time must still be wide enough to see.
        let min_width = xs.end / 300.0;
        let band = |shaded: &Range<f64>| {
            let end = shaded.end.max(shaded.start + min_width);
            Rectangle::new([(shaded.start, ys.start), (end, ys.end)], SHADE_COLOUR.filled())
        };
        plot.draw_series(self.shaded.iter().map(band))?;
        Ok(())
    }

    fn draw_grid(&self, plot: &mut Plot) -> PlotResult {
        plot.configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(GRID_COLOUR)
            .axis_style(GRID_COLOUR)
            .label_style(("sans-serif", 14.0, &TEXT_COLOUR))
            .x_label_formatter(&|x| self.x_axis.label(*x))
            .y_label_formatter(&|y| self.y_axis.label(*y))
            .draw()
    }
}

/// Draws the charts, and leaves out each one that has no points.
pub fn draw_all<'a>(charts: impl IntoIterator<Item = Chart<'a>>) -> io::Result<Vec<DrawnChart>> {
    charts.into_iter().filter_map(|chart| chart.draw().transpose()).collect()
}
