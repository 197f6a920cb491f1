//! Decides where values go on an axis, where its ticks are, and how they are labelled.
//!
//! A *value* is in the unit of the data. A *position* is where a value lies on the axis. They differ on a
//! logarithmic axis, and on an axis of rows.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use tickline_history::Span;

/// A logarithmic axis draws every shorter time as this one.
const MIN_LOG_TIME_NS: f64 = 1000.0;
const MAX_ROW_LABEL_CHARS: usize = 24;

/// What an axis measures.
#[derive(Clone, Debug, PartialEq)]
pub enum Axis {
    /// The values are times in nanoseconds.
    Time,
    /// The values are times in nanoseconds, and are drawn on a logarithmic scale.
    LogTime,
    /// The values are rates per second.
    PerSecond,
    /// The values are shares from 0 to 1, and are labelled as percentages.
    Share,
    /// The values are plain numbers.
    Ratio,
    /// The axis has a row for each of these names. The top row has the value 0, the next has 1, and so on.
    Rows(Vec<String>),
}

impl Axis {
    pub(super) fn position(&self, value: f64) -> f64 {
        match self {
            // NaN marks a break in a line, and `max` would turn it into a number.
            Self::LogTime if value.is_nan() => value,
            Self::LogTime => value.max(MIN_LOG_TIME_NS).log10(),
            Self::Rows(_) => -value,
            Self::Time | Self::PerSecond | Self::Share | Self::Ratio => value,
        }
    }

    /// Returns a scale that covers all of these positions.
    pub(super) fn scale(&self, positions: impl Iterator<Item = f64>) -> Scale {
        let mut min = f64::MAX;
        let mut max = f64::MIN;
        for position in positions {
            min = min.min(position);
            max = max.max(position);
        }
        match self {
            Self::Rows(names) => Scale::rows(names.len()),
            Self::LogTime => Scale::logarithmic(min, max),
            Self::Time | Self::PerSecond | Self::Share | Self::Ratio => Scale::linear(min, max),
        }
    }

    /// Returns the text for a tick at this position.
    pub(super) fn label(&self, position: f64) -> String {
        match self {
            Self::Time => time_label(position),
            Self::LogTime => time_label(10f64.powf(position)),
            Self::PerSecond if position >= 1e6 => format!("{}M/s", to_three_decimals(position / 1e6)),
            Self::PerSecond if position >= 1e3 => format!("{}k/s", to_three_decimals(position / 1e3)),
            Self::PerSecond => format!("{}/s", to_three_decimals(position)),
            Self::Share => format!("{}%", to_three_decimals(position * 100.0)),
            Self::Ratio => to_three_decimals(position).to_string(),
            Self::Rows(names) => match names.get(-position as usize) {
                Some(name) => name.chars().take(MAX_ROW_LABEL_CHARS).collect(),
                None => String::new(),
            },
        }
    }
}

fn to_three_decimals(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}

/// Writes a time in the unit that `Span` chooses, but with a sign and without trailing zeros.
fn time_label(ns: f64) -> String {
    let text = Span(ns.abs().round() as u64).to_string();
    let (digits, unit) = text.split_once(' ').unwrap_or((&text, ""));
    let magnitude = digits.parse::<f64>().unwrap_or(0.0);
    let number = if ns < 0.0 { -magnitude } else { magnitude };
    format!("{} {unit}", to_three_decimals(number))
}

/// The range of positions that an axis shows, and its ticks. It stands in for the ranges of plotters, which choose
/// their own ticks.
#[derive(Clone)]
pub(super) struct Scale {
    range: Range<f64>,
    ticks: Vec<f64>,
}

impl Scale {
    fn rows(count: usize) -> Self {
        Self { range: 0.5 - count as f64..0.5, ticks: (0..count).map(|row| -(row as f64)).collect() }
    }

    /// Makes a scale that starts and ends at round times. `min` and `max` are logarithms to base ten.
    fn logarithmic(min: f64, max: f64) -> Self {
        let factors: &[f64] = if max - min > 1.6 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let mut candidates = Vec::new();
        for power in 2..20 {
            candidates.extend(factors.iter().map(|factor| f64::from(power) + factor.log10()));
        }
        let first = candidates.partition_point(|tick| *tick < min).saturating_sub(1);
        let last = candidates.partition_point(|tick| *tick <= max).min(candidates.len() - 1);
        let stride = (last - first).div_ceil(6).max(1);
        Self {
            range: candidates[first]..candidates[last],
            ticks: candidates[first..=last].iter().copied().step_by(stride).collect(),
        }
    }

    /// Makes a scale that includes zero, and has about five ticks at round numbers.
    fn linear(min: f64, max: f64) -> Self {
        let low = min.min(0.0);
        let high = if max > 0.0 || min < 0.0 { max.max(0.0) } else { 1.0 };
        let width = high - low;
        let unit = 10f64.powf((width / 5.0).log10().floor());
        let steps = [1.0, 2.0, 5.0, 10.0].map(|factor| factor * unit);
        let step = steps.into_iter().find(|step| width / step <= 5.5).unwrap_or(unit);
        // The margin keeps the highest point off the edge of the chart.
        let end = high + width * 0.04;
        let first = (low / step).ceil() as i64;
        let last = (end / step).floor() as i64;
        Self { range: low..end, ticks: (first..=last).map(|count| count as f64 * step).collect() }
    }
}

impl Ranged for Scale {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, (first_pixel, last_pixel): (i32, i32)) -> i32 {
        let share = (position - self.range.start) / (self.range.end - self.range.start);
        first_pixel + (f64::from(last_pixel - first_pixel) * share.clamp(0.0, 1.0)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        // Light points are the minor grid lines, which our charts do not have.
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}
