//! Draws the charts of one run.

use std::io;
use std::ops::Range;

use tickline_history::clocks::Readings;
use tickline_history::measure::Operation;
use tickline_history::{History, TrueTime};
use tickline_judge::summary::{Fault, Figures, Summary};
use tickline_judge::{completed_operations, latencies, percentiles};
use tickline_pages::chart::{Axis, Chart, DrawnChart, LIMIT_COLOUR, SERIES_COLOURS, Series, draw_all};
use tickline_plan::Plan;

/// A chart over time divides the load into equal steps, and this is the minimum number of them.
const MIN_STEPS: u64 = 10;
const MAX_STEPS: u64 = 120;
/// With fewer operations in a step, a chart would show chance more than it shows the run.
const OPERATIONS_PER_STEP: u64 = 8;
const MAX_CLOCKS: usize = 64;
const MAX_LINK_DOTS: usize = 400;

/// Draws each chart for which the run has data.
pub(super) fn draw(plan: &Plan, summary: &Summary, history: &History) -> io::Result<Vec<DrawnChart>> {
    let shaded: Vec<_> = summary.faults.iter().map(shaded_range).collect();
    let operations = completed_operations(plan, history);
    let steps = LatencySteps::new(&operations, summary.load_ns);
    let mut charts = vec![
        throughput_chart(&steps, &shaded),
        latency_chart(steps, &shaded),
        distribution_chart(&operations, history),
    ];
    if summary.has_clocks() {
        let readings = Readings::new(history);
        charts.push(clock_error_chart(history, &readings, summary.load_ns, &shaded));
        charts.push(skew_chart(summary, &readings, &shaded));
    }
    charts.push(link_chart(summary, "Link delay", Axis::Time, mean_delay_ns));
    charts.push(link_chart(summary, "Link loss", Axis::Share, |figures| figures.loss));
    draw_all(charts)
}

/// Returns the times that are shaded for a fault. A jump of a clock is shown as an instant.
fn shaded_range(fault: &Fault) -> Range<f64> {
    let until_ns = if fault.kind == "clock-jump" { fault.at_ns } else { fault.until_ns };
    fault.at_ns as f64..until_ns as f64
}

/// The operations of the load, grouped by the step of time in which they completed.
struct LatencySteps {
    step_ns: u64,
    /// The latencies in each step, as the `(latency_ns, count)` that `percentiles` takes.
    latencies: Vec<Vec<(u64, u64)>>,
}

impl LatencySteps {
    fn new(operations: &[Operation], load_ns: u64) -> Self {
        let count = if operations.is_empty() {
            0
        } else {
            (operations.len() as u64 / OPERATIONS_PER_STEP).clamp(MIN_STEPS, MAX_STEPS)
        };
        let step_ns = load_ns.div_ceil(count.max(1)).max(1);
        let mut latencies = vec![Vec::new(); count as usize];
        for operation in operations {
            if let Some(step) = latencies.get_mut((operation.done.0 / step_ns) as usize) {
                step.push((operation.latency_ns(), 1));
            }
        }
        Self { step_ns, latencies }
    }
}

/// Returns the time in the middle of the step that has this index.
fn middle_ns(index: usize, step_ns: u64) -> f64 {
    (index as f64 + 0.5) * step_ns as f64
}

fn throughput_chart<'a>(steps: &LatencySteps, shaded: &'a [Range<f64>]) -> Chart<'a> {
    let mut points = Vec::new();
    for (index, latencies) in steps.latencies.iter().enumerate() {
        let per_second = latencies.len() as f64 * 1e9 / steps.step_ns as f64;
        points.push((middle_ns(index, steps.step_ns), per_second));
    }
    Chart {
        title: "Throughput",
        caption: "Operations completed a second, through the load.",
        x_axis: Axis::Time,
        y_axis: Axis::PerSecond,
        series: vec![Series::line("", 0, points)],
        shaded,
    }
}

fn latency_chart(steps: LatencySteps, shaded: &[Range<f64>]) -> Chart<'_> {
    let mut p99_points = Vec::new();
    let mut p50_points = Vec::new();
    for (index, latencies) in steps.latencies.into_iter().enumerate() {
        let at_ns = middle_ns(index, steps.step_ns);
        if latencies.is_empty() {
            // A step in which nothing completed is a gap in the lines.
            p99_points.push((at_ns, f64::NAN));
            p50_points.push((at_ns, f64::NAN));
        } else {
            let latency_ns = percentiles(latencies);
            p99_points.push((at_ns, latency_ns.p99 as f64));
            p50_points.push((at_ns, latency_ns.p50 as f64));
        }
    }
    Chart {
        title: "Latency",
        caption: "Of the operations that completed at each time, on a log scale.",
        x_axis: Axis::Time,
        y_axis: Axis::LogTime,
        series: vec![Series::line("p99", 1, p99_points), Series::line("p50", 0, p50_points)],
        shaded,
    }
}

fn distribution_chart(operations: &[Operation], history: &History) -> Chart<'static> {
    let mut latencies = latencies(history, operations);
    latencies.sort_unstable();
    let total: f64 = latencies.iter().map(|(_, count)| *count as f64).sum();
    let mut points: Vec<(f64, f64)> = Vec::new();
    let mut seen = 0.0;
    for (latency_ns, count) in latencies {
        let ns = latency_ns as f64;
        let share_before = seen / total;
        seen += count as f64;
        // To keep the chart small, a step is drawn only once the line has moved by 1% along either axis.
        let has_moved = points
            .last()
            .is_none_or(|&(last_ns, last_share)| ns > last_ns * 1.01 || share_before > last_share + 0.01);
        if has_moved {
            points.push((ns, share_before));
            points.push((ns, seen / total));
        }
    }
    if let Some(&(last_ns, _)) = points.last() {
        points.push((last_ns, 1.0));
    }
    Chart {
        title: "Latency distribution",
        caption: "The share of operations that took no longer than each time.",
        x_axis: Axis::LogTime,
        y_axis: Axis::Share,
        series: vec![Series::line("", 0, points)],
        shaded: &[],
    }
}

/// Returns the evenly spaced times at which the charts of the clocks have points.
fn clock_sample_times(load_ns: u64) -> Vec<TrueTime> {
    let step_ns = (load_ns / MAX_STEPS).max(1);
    (0..=MAX_STEPS).map(|step| TrueTime(step * step_ns)).collect()
}

fn clock_error_chart<'a>(
    history: &History,
    readings: &Readings,
    load_ns: u64,
    shaded: &'a [Range<f64>],
) -> Chart<'a> {
    let times = clock_sample_times(load_ns);
    // A legend is of use only if each node has a colour of its own.
    let has_legend = history.logs().len() <= SERIES_COLOURS;
    let mut series = Vec::new();
    for log in history.logs().iter().take(MAX_CLOCKS) {
        let node = log.header.node;
        let name = if has_legend { node.to_string() } else { String::new() };
        let points = times.iter().map(|&at| (at.0 as f64, readings.error_ns(node, at)));
        series.push(Series::line(&name, node.index() % SERIES_COLOURS, points));
    }
    Chart {
        title: "Clock error",
        caption: "How far each physical clock is ahead of true time. Syncing pulls all up to the fastest.",
        x_axis: Axis::Time,
        y_axis: Axis::Time,
        series,
        shaded,
    }
}

fn skew_chart<'a>(summary: &Summary, readings: &Readings, shaded: &'a [Range<f64>]) -> Chart<'a> {
    let mut skew_points = Vec::new();
    for &[from, to] in clock_sample_times(summary.load_ns).array_windows() {
        let skew_ns = readings.largest_skew_ns(from, to) as f64;
        skew_points.push((from.0 as f64, skew_ns));
        skew_points.push((to.0 as f64, skew_ns));
    }
    let mut bound_points = Vec::new();
    for stretch in &summary.clocks.stretches {
        let bound_ns = stretch.bound_ns as f64;
        bound_points.push((stretch.settled_at_ns.0 as f64, bound_ns));
        bound_points.push((stretch.to_ns.0 as f64, bound_ns));
        // The line breaks here, because the bound does not apply between two stretches.
        bound_points.push((f64::NAN, bound_ns));
    }
    Chart {
        title: "Skew against the bound",
        caption: "The widest gap between two clocks in each step, on a log scale. The bound is drawn where it applies.",
        x_axis: Axis::Time,
        y_axis: Axis::LogTime,
        series: vec![
            Series::line("skew", 0, skew_points),
            Series::line("the theorem's bound", LIMIT_COLOUR, bound_points),
        ],
        shaded,
    }
}

/// Returns a link's mean delay, or NaN for a link that loses every packet and so has no delay to draw.
fn mean_delay_ns(figures: &Figures) -> f64 {
    if figures.loss < 1.0 { figures.delay_mean_ns as f64 } else { f64::NAN }
}

/// Charts the measured value of one figure against the value that was asked for, with a dot for each phase of each
/// link. The chart is empty if no link was asked for a value above zero.
fn link_chart(
    summary: &Summary,
    title: &'static str,
    axis: Axis,
    figure: fn(&Figures) -> f64,
) -> Chart<'static> {
    let mut dots = Vec::new();
    for phase in summary.links.iter().flat_map(|link| &link.phases) {
        if let Some(measured) = &phase.measured {
            dots.push((figure(&phase.asked), figure(measured)));
        }
    }
    let mut series = Vec::new();
    if dots.iter().any(|&(asked, _)| asked > 0.0) {
        let max = dots.iter().map(|&(asked, measured)| asked.max(measured)).fold(0.0, f64::max);
        let stride = dots.len().div_ceil(MAX_LINK_DOTS);
        series.push(Series::line("exactly as asked", LIMIT_COLOUR, [(0.0, 0.0), (max, max)]));
        series.push(Series::dots("a link, under one set of conditions", 0, dots.into_iter().step_by(stride)));
    }
    Chart {
        title,
        caption: "Measured (up) against asked for (across).",
        x_axis: axis.clone(),
        y_axis: axis,
        series,
        shaded: &[],
    }
}
