//! The page of a sweep: a table, and charts with a row for each combination of values.

use std::io;

use serde_json::json;
use tickline_judge::summary::Verdict;
use tickline_pages::chart::{Axis, Chart, LIMIT, Series, draw_all};
use tickline_pages::{MAX_ROWS, REPORT_FILE, render};

use super::table::{Row, Table};

pub(super) fn page(table: &Table) -> io::Result<String> {
    let groups: Vec<&[Row]> =
        table.rows.chunk_by(|one, other| one.values == other.values).take(MAX_ROWS).collect();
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
    let charts = draw_all([
        chart("Throughput", Axis::PerSecond, |row| Some(row.operations.per_second)),
        chart("Latency, p50", Axis::Time, |row| {
            (row.operations.completed > 0).then_some(row.operations.latency_ns.p50 as f64)
        }),
        chart("Latency, p99", Axis::Time, |row| {
            (row.operations.completed > 0).then_some(row.operations.latency_ns.p99 as f64)
        }),
        chart("Clock skew", Axis::Time, |row| row.skew_ns().map(|ns| ns as f64)),
    ])?;
    let link = |row: &Row| row.directory.strip_prefix(&table.directory).ok().map(|run| run.join(REPORT_FILE));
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
