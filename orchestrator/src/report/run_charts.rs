//! The charts of one run.

use std::io;
use std::ops::Range;

use tickline_history::clocks::Readings;
use tickline_history::measure::Operation;
use tickline_history::{History, TrueTime};

use tickline_judge::summary::{Figures, Percentiles, Summary};
use tickline_judge::{completed_operations, latencies, percentiles};
use tickline_pages::chart::{Axis, COLOURS, Chart, Drawn, LIMIT, Series, draw_all};
use tickline_plan::Plan;

const MAX_STEPS: u64 = 120;
/// Fewer in a step would draw chance, and not the run.
const OPERATIONS_PER_STEP: u64 = 8;
const MAX_CLOCKS: usize = 64;
const MAX_LINK_DOTS: usize = 400;

pub(super) fn all(plan: &Plan, summary: &Summary, history: &History) -> io::Result<Vec<Drawn>> {
    let shaded: Vec<_> = summary
        .faults
        .iter()
        .map(|fault| {
            let until_ns = if fault.kind == "clock-jump" { fault.at_ns } else { fault.until_ns };
            fault.at_ns as f64..until_ns as f64
        })
        .collect();
    let operations = completed_operations(plan, history);
    let mut charts = Vec::from(over_time(&operations, summary.load_ns, &shaded));
    charts.push(distribution(&operations, history));
    charts.extend(clocks(history, summary, &shaded).into_iter().filter(|_| summary.has_clocks()));
    charts.push(links(summary, "Link delay", Axis::Time, |figures| {
        if figures.loss < 1.0 { figures.delay_mean_ns as f64 } else { f64::NAN }
    }));
    charts.push(links(summary, "Link loss", Axis::Share, |figures| figures.loss));
    draw_all(charts)
}

fn over_time<'a>(operations: &[Operation], load_ns: u64, shaded: &'a [Range<f64>]) -> [Chart<'a>; 2] {
    let steps = if operations.is_empty() {
        0
    } else {
        (operations.len() as u64 / OPERATIONS_PER_STEP).clamp(10, MAX_STEPS)
    };
    let step_ns = load_ns.div_ceil(steps.max(1)).max(1);
    let mut latencies = vec![Vec::new(); steps as usize];
    for operation in operations {
        if let Some(step) = latencies.get_mut((operation.done.0 / step_ns) as usize) {
            step.push((operation.latency_ns(), 1));
        }
    }
    let middles = || (0..steps).map(|step| (step as f64 + 0.5) * step_ns as f64);
    let rates = Series::line(
        "",
        0,
        middles().zip(latencies.iter().map(|step| step.len() as f64 * 1e9 / step_ns as f64)),
    );
    let measured: Vec<_> =
        latencies.into_iter().map(|step| (!step.is_empty()).then(|| percentiles(step))).collect();
    let line = |name, colour, of: fn(Percentiles) -> u64| {
        Series::line(
            name,
            colour,
            middles().zip(measured.iter().map(|step| step.map_or(f64::NAN, |step| of(step) as f64))),
        )
    };
    [
        Chart {
            title: "Throughput",
            caption: "Operations completed a second, through the load.",
            axes: [Axis::Time, Axis::PerSecond],
            series: vec![rates],
            shaded,
        },
        Chart {
            title: "Latency",
            caption: "Of the operations that completed at each time, on a log scale.",
            axes: [Axis::Time, Axis::LogTime],
            series: vec![line("p99", 1, |step| step.p99), line("p50", 0, |step| step.p50)],
            shaded,
        },
    ]
}

fn distribution(operations: &[Operation], history: &History) -> Chart<'static> {
    let mut latencies = latencies(history, operations);
    latencies.sort_unstable();
    let total: f64 = latencies.iter().map(|(_, count)| *count as f64).sum();
    let (mut points, mut seen) = (Vec::<(f64, f64)>::new(), 0.0);
    for (ns, count) in latencies {
        // A point for each step of 1% in either direction.
        if points.last().is_none_or(|last| ns as f64 > last.0 * 1.01 || seen / total > last.1 + 0.01) {
            points.extend([(ns as f64, seen / total), (ns as f64, (seen + count as f64) / total)]);
        }
        seen += count as f64;
    }
    points.extend(points.last().map(|last| (last.0, 1.0)));
    let caption = "The share of operations that took no longer than each time.";
    Chart {
        title: "Latency distribution",
        caption,
        axes: [Axis::LogTime, Axis::Share],
        series: vec![Series::line("", 0, points)],
        shaded: &[],
    }
}

fn clocks<'a>(history: &History, summary: &Summary, shaded: &'a [Range<f64>]) -> [Chart<'a>; 2] {
    let readings = Readings::new(history);
    let step_ns = (summary.load_ns / MAX_STEPS).max(1);
    let times = || (0..=MAX_STEPS).map(|step| step * step_ns);
    let errors = history.logs().iter().take(MAX_CLOCKS).map(|log| {
        let node = log.header.node;
        let name = if history.logs().len() <= COLOURS { node.to_string() } else { String::new() };
        Series::line(
            &name,
            node.index() % COLOURS,
            times().map(|at| (at as f64, readings.error_ns(node, TrueTime(at)))),
        )
    });
    let peaks = times().zip(times().skip(1)).flat_map(|(from, to)| {
        let skew_ns = readings.largest_skew_ns(TrueTime(from), TrueTime(to)) as f64;
        [(from as f64, skew_ns), (to as f64, skew_ns)]
    });
    let bounds = summary.clocks.stretches.iter().flat_map(|stretch| {
        [stretch.settled_at_ns.0 as f64, stretch.to_ns.0 as f64, f64::NAN]
            .map(|at| (at, stretch.bound_ns as f64))
    });
    [
        Chart {
            title: "Clock error",
            caption: "How far each physical clock is ahead of true time. Syncing pulls all up to the fastest.",
            axes: [Axis::Time, Axis::Time],
            series: errors.collect(),
            shaded,
        },
        Chart {
            title: "Skew against the bound",
            caption: "The widest gap between two clocks in each step, on a log scale. The bound is drawn where it applies.",
            axes: [Axis::Time, Axis::LogTime],
            series: vec![Series::line("skew", 0, peaks), Series::line("the theorem's bound", LIMIT, bounds)],
            shaded,
        },
    ]
}

fn links(summary: &Summary, title: &'static str, axis: Axis, figure: fn(&Figures) -> f64) -> Chart<'static> {
    let phases = summary.links.iter().flat_map(|link| &link.phases);
    let dots: Vec<_> =
        phases.filter_map(|phase| Some((figure(&phase.asked), figure(&phase.measured?)))).collect();
    let most = dots.iter().map(|dot| dot.0.max(dot.1)).fold(0.0, f64::max);
    let shown = dots.iter().copied().step_by(dots.len().div_ceil(MAX_LINK_DOTS).max(1));
    let series = [
        Series::line("exactly as asked", LIMIT, [(0.0, 0.0), (most, most)]),
        Series::dots("a link, under one set of conditions", 0, shown),
    ];
    let series = series.into_iter().filter(|_| dots.iter().any(|dot| dot.0 > 0.0)).collect();
    Chart {
        title,
        caption: "Measured (up) against asked for (across).",
        axes: [axis.clone(), axis],
        series,
        shaded: &[],
    }
}
