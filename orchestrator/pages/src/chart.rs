//! One chart, drawn by plotters as SVG.
//!
//! Its colours are only numbers. The style sheet gives each its look, so a chart follows the page from light to dark.

use std::io;
use std::ops::Range;

use plotters::prelude::*;
use serde::Serialize;
use tickline_history::Span;

const SIZE: (u32, u32) = (420, 230);
const ROW_HEIGHT: u32 = 24;
const TEXT: RGBColor = RGBColor(0, 0, 1);
const GRID: RGBColor = RGBColor(0, 0, 2);
const SHADE: RGBColor = RGBColor(0, 0, 3);
/// The style sheet has this many, and then one for limits.
pub const COLOURS: usize = 8;
pub const LIMIT: usize = COLOURS;

#[derive(Clone, Debug, PartialEq)]
pub enum Axis {
    /// Nanoseconds.
    Time,
    LogTime,
    PerSecond,
    Share,
    Ratio,
    /// Row K has the value K.
    Rows(Vec<String>),
}

pub struct Series {
    pub name: String,
    pub colour: usize,
    /// A value that is not a number breaks a line.
    pub points: Vec<(f64, f64)>,
    pub is_line: bool,
}

impl Series {
    pub fn line(name: &str, colour: usize, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), colour, points: points.into_iter().collect(), is_line: true }
    }

    pub fn dots(name: &str, colour: usize, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { is_line: false, ..Self::line(name, colour, points) }
    }
}

#[derive(Serialize)]
pub struct Drawn {
    title: String,
    caption: String,
    svg: String,
    legend: Vec<(String, usize)>,
    is_shaded: bool,
}

pub struct Chart<'a> {
    pub title: &'a str,
    /// Says what the axes are.
    pub caption: &'a str,
    pub axes: [Axis; 2],
    pub series: Vec<Series>,
    /// Along the first axis.
    pub shaded: &'a [Range<f64>],
}

impl Axis {
    fn place(&self, value: f64) -> f64 {
        match self {
            Self::LogTime if !value.is_nan() => value.max(1000.0).log10(),
            Self::Rows(_) => -value,
            _ => value,
        }
    }

    /// The range, and the ticks on it, for these placed values.
    fn fit(&self, values: impl Iterator<Item = f64>) -> (Range<f64>, Vec<f64>) {
        let (least, most) =
            values.fold((f64::MAX, f64::MIN), |(least, most), value| (least.min(value), most.max(value)));
        match self {
            Self::Rows(names) => {
                (0.5 - names.len() as f64..0.5, (0..names.len()).map(|row| -(row as f64)).collect())
            }
            Self::LogTime => {
                let steps: &[f64] = if most - least > 1.6 { &[1.0] } else { &[1.0, 2.0, 5.0] };
                let all: Vec<f64> = (2..20)
                    .flat_map(|power| steps.iter().map(move |step| f64::from(power) + step.log10()))
                    .collect();
                let first = all.partition_point(|tick| *tick < least).max(1) - 1;
                let last = all.partition_point(|tick| *tick <= most).min(all.len() - 1);
                (
                    all[first]..all[last],
                    all[first..=last].iter().copied().step_by((last - first).div_ceil(6).max(1)).collect(),
                )
            }
            _ => {
                let (least, most) =
                    (least.min(0.0), if most > 0.0 || least < 0.0 { most.max(0.0) } else { 1.0 });
                let unit = 10f64.powf(((most - least) / 5.0).log10().floor());
                let step = [1.0, 2.0, 5.0, 10.0]
                    .map(|step| step * unit)
                    .into_iter()
                    .find(|step| (most - least) / step <= 5.5)
                    .unwrap_or(unit);
                let range = least..most + (most - least) * 0.04;
                (
                    range.clone(),
                    ((least / step).ceil() as i64..=(range.end / step).floor() as i64)
                        .map(|count| count as f64 * step)
                        .collect(),
                )
            }
        }
    }

    fn label(&self, placed: f64) -> String {
        let short = |value: f64| format!("{}", (value * 1000.0).round() / 1000.0);
        let time = |ns: f64| {
            let text = Span(ns.abs().round() as u64).to_string();
            let (number, unit) = text.split_once(' ').unwrap_or((&text, ""));
            format!(
                "{} {unit}",
                short(number.parse::<f64>().unwrap_or(0.0) * if ns < 0.0 { -1.0 } else { 1.0 })
            )
        };
        match self {
            Self::Time => time(placed),
            Self::LogTime => time(10f64.powf(placed)),
            Self::PerSecond if placed >= 1e6 => format!("{}M/s", short(placed / 1e6)),
            Self::PerSecond if placed >= 1e3 => format!("{}k/s", short(placed / 1e3)),
            Self::PerSecond => format!("{}/s", short(placed)),
            Self::Share => format!("{}%", short(placed * 100.0)),
            Self::Ratio => short(placed),
            Self::Rows(names) => {
                names.get(-placed as usize).map(|name| name.chars().take(24).collect()).unwrap_or_default()
            }
        }
    }
}

impl Chart<'_> {
    /// Nothing, if it has no points.
    fn draw(mut self) -> io::Result<Option<Drawn>> {
        let [across, up] = &self.axes;
        self.series.retain(|series| series.points.iter().any(|(x, y)| x.is_finite() && y.is_finite()));
        self.series
            .iter_mut()
            .flat_map(|series| &mut series.points)
            .for_each(|(x, y)| (*x, *y) = (across.place(*x), up.place(*y)));
        if self.series.is_empty() {
            return Ok(None);
        }
        let mut svg = String::new();
        self.plot(&mut svg).map_err(io::Error::other)?;
        let named = self.series.iter().filter(|series| !series.name.is_empty());
        let legend = named.map(|series| (series.name.clone(), series.colour)).collect();
        Ok(Some(Drawn {
            title: self.title.into(),
            caption: self.caption.into(),
            svg,
            legend,
            is_shaded: !self.shaded.is_empty(),
        }))
    }

    fn plot(&self, svg: &mut String) -> Result<(), DrawingAreaErrorKind<io::Error>> {
        let [across, up] = &self.axes;
        let points = || {
            self.series
                .iter()
                .flat_map(|series| &series.points)
                .filter(|(x, y)| x.is_finite() && y.is_finite())
        };
        let (xs, x_ticks) = across.fit(points().map(|point| point.0));
        let (ys, y_ticks) = up.fit(points().map(|point| point.1));
        let (height, margin) = if let Axis::Rows(names) = up {
            let longest = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
            (names.len() as u32 * ROW_HEIGHT + 40, (longest * 7 + 16).min(150) as u32)
        } else {
            (SIZE.1, 58)
        };
        let area = SVGBackend::with_string(svg, (SIZE.0, height)).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        builder.margin(8).margin_right(22).x_label_area_size(22).y_label_area_size(margin);
        let mut chart =
            builder.build_cartesian_2d(Ticked(xs.clone(), x_ticks), Ticked(ys.clone(), y_ticks))?;
        let band = |range: &Range<f64>| {
            Rectangle::new(
                [(range.start, ys.start), (range.end.max(range.start + xs.end / 300.0), ys.end)],
                SHADE.filled(),
            )
        };
        chart.draw_series(self.shaded.iter().map(band))?;
        let x_label = |x: &f64| across.label(*x);
        let y_label = |y: &f64| up.label(*y);
        let mut mesh = chart.configure_mesh();
        mesh.light_line_style(TRANSPARENT).bold_line_style(GRID).axis_style(GRID).label_style((
            "sans-serif",
            14.0,
            &TEXT,
        ));
        mesh.x_label_formatter(&x_label).y_label_formatter(&y_label).draw()?;
        for series in &self.series {
            let colour = RGBColor(0, 1, series.colour as u8);
            for run in series.points.split(|(x, y)| !(x.is_finite() && y.is_finite())) {
                if series.is_line && run.len() > 1 {
                    chart.draw_series(LineSeries::new(run.iter().copied(), colour.stroke_width(2)))?;
                } else {
                    chart.draw_series(run.iter().map(|point| {
                        Circle::new(*point, if series.is_line { 2 } else { 4 }, colour.mix(0.7).filled())
                    }))?;
                }
            }
        }
        area.present()
    }
}

/// A linear range with ticks of our choosing.
struct Ticked(Range<f64>, Vec<f64>);

impl Ranged for Ticked {
    type FormatOption = plotters::coord::ranged1d::DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        first
            + (f64::from(last - first)
                * ((value - self.0.start) / (self.0.end - self.0.start)).clamp(0.0, 1.0))
            .round() as i32
    }

    fn key_points<Hint: plotters::coord::ranged1d::KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.1.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.0.clone()
    }
}

/// Draws each chart that has any points.
pub fn draw_all<'a>(charts: impl IntoIterator<Item = Chart<'a>>) -> io::Result<Vec<Drawn>> {
    charts.into_iter().filter_map(|chart| chart.draw().transpose()).collect()
}
