//! The pages of a sweep and of the benchmarks: a table, and charts with a row for each of its groups.

use std::io;

use serde_json::json;

use super::chart::{Axis, Chart, Drawn, LIMIT, Series};
use super::{MOST_ROWS, render};
use crate::Verdict;
use crate::bench::{Results, Unit};
use crate::sweep::{Row, Table};

fn draw<'a>(charts: impl IntoIterator<Item = Chart<'a>>) -> io::Result<Vec<Drawn>> {
    charts.into_iter().filter_map(|chart| chart.draw().transpose()).collect()
}

pub(crate) fn sweep(table: &Table) -> io::Result<String> {
    let groups: Vec<&[Row]> =
        table.rows.chunk_by(|one, other| one.values == other.values).take(MOST_ROWS).collect();
    let caption = match table.keys.as_slice() {
        [] => "A dot for each seed.".into(),
        keys => format!("A row for each value of {}, and a dot for each seed.", keys.join(" and ")),
    };
    let chart = |title, axis, figure: fn(&Row) -> Option<f64>| {
        let dots = |passed: bool| {
            let rows =
                groups.iter().enumerate().flat_map(|(group, rows)| rows.iter().map(move |row| (group, row)));
            rows.filter(move |(_, row)| (row.verdict == Verdict::Pass) == passed)
                .filter_map(move |(group, row)| Some((figure(row)?, group as f64)))
        };
        let names = Axis::Rows(groups.iter().map(|rows| rows[0].values.join(" ")).collect());
        let series =
            vec![Series::dots("passed", 0, dots(true)), Series::dots("did not pass", LIMIT, dots(false))];
        Chart { title, caption: &caption, axes: [axis, names], series, shaded: &[] }
    };
    let charts = draw([
        chart("Throughput", Axis::PerSecond, |row| Some(row.operations.per_second)),
        chart("Latency, p50", Axis::Time, |row| {
            (row.operations.completed > 0).then_some(row.operations.latency_ns.p50 as f64)
        }),
        chart("Latency, p99", Axis::Time, |row| {
            (row.operations.completed > 0).then_some(row.operations.latency_ns.p99 as f64)
        }),
        chart("Clock skew", Axis::Time, |row| row.skew_ns().map(|ns| ns as f64)),
    ])?;
    let link = |row: &Row| row.directory.strip_prefix(&table.directory).ok().map(|run| run.join(super::PAGE));
    let links: Vec<_> = table.rows.iter().map(link).collect();
    let warnings = table
        .rows
        .iter()
        .flat_map(|row| row.warnings.iter().map(|warning| format!("{}: {warning}", row.label())));
    let warnings: Vec<_> = warnings.collect();
    let lead = format!("A sweep of {} runs.", table.rows.len());
    render(
        "overview.html",
        json!({ "title": table.name, "lead": lead, "verdict": table.verdict(), "charts": charts, "rows": table.cells(), "links": links, "warnings": warnings }),
    )
}

pub(crate) fn bench(results: &Results) -> io::Result<String> {
    let chart = |title, caption, unit| {
        let benchmarks = || results.benchmarks.iter().filter(move |benchmark| benchmark.unit == unit);
        let dots = benchmarks().enumerate().flat_map(|(row, benchmark)| {
            benchmark.samples.iter().map(move |sample| (sample.value / sample.floor, row as f64))
        });
        let rows = benchmarks().count() as f64;
        let floor = Series::line(
            "the floor",
            LIMIT,
            [(1.0, -0.5), (1.0, rows - 0.5)].into_iter().filter(|_| rows > 0.0),
        );
        let names = Axis::Rows(benchmarks().map(|benchmark| benchmark.name.clone()).collect());
        Chart {
            title,
            caption,
            axes: [Axis::Ratio, names],
            series: vec![floor, Series::dots("one round", 0, dots)],
            shaded: &[],
        }
    };
    let charts = draw([
        chart("Rates", "Each rate over its floor's. More is better.", Unit::PerSecond),
        chart("Times", "Each time over its floor's. Less is better.", Unit::Nanoseconds),
    ])?;
    let lead = format!("tickline {} on {} cores. The table has the medians.", results.version, results.cores);
    render(
        "overview.html",
        json!({ "title": "Benchmarks", "lead": lead, "verdict": null, "charts": charts, "rows": results.cells(), "links": [], "warnings": [] }),
    )
}
