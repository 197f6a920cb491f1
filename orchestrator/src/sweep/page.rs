//! Makes the page of a sweep, which has a table, and charts with a row for each combination of values.

use std::io;
use std::path::PathBuf;

use serde_json::json;
use tickline_judge::summary::Verdict;
use tickline_pages::chart::{Axis, Chart, DrawnChart, LIMIT_COLOUR, Series, draw_all};
use tickline_pages::{MAX_ROWS, REPORT_FILE, render};

use super::table::{Row, Table};

pub(super) fn to_html(table: &Table) -> io::Result<String> {
    let links: Vec<_> = table.rows.iter().map(|row| report_link(table, row)).collect();
    let mut warnings = Vec::new();
    for row in &table.rows {
        for warning in &row.warnings {
            warnings.push(format!("{}: {warning}", row.label()));
        }
    }
    let data = json!({
        "title": table.name,
        "lead": format!("A sweep of {} runs.", table.rows.len()),
        "verdict": table.verdict(),
        "charts": draw_charts(table)?,
        "rows": table.cells(),
        "links": links,
        "warnings": warnings,
    });
    render("overview.html", data)
}

/// Returns the path of a run's own report, relative to the folder of the sweep.
fn report_link(table: &Table, row: &Row) -> Option<PathBuf> {
    let run_directory = row.directory.strip_prefix(&table.directory).ok()?;
    Some(run_directory.join(REPORT_FILE))
}

fn draw_charts(table: &Table) -> io::Result<Vec<DrawnChart>> {
    // The runs of one group have the same values, and differ only in their seeds.
    let groups: Vec<&[Row]> =
        table.rows.chunk_by(|one, other| one.values == other.values).take(MAX_ROWS).collect();
    let caption = if table.keys.is_empty() {
        "A dot for each seed.".into()
    } else {
        format!("A row for each value of {}, and a dot for each seed.", table.keys.join(" and "))
    };
    let names: Vec<_> = groups.iter().map(|rows| rows[0].values.join(" ")).collect();
    let chart = |title, x_axis, figure| Chart {
        title,
        caption: &caption,
        x_axis,
        y_axis: Axis::Rows(names.clone()),
        series: dots(&groups, figure),
        shaded: &[],
    };
    draw_all([
        chart("Throughput", Axis::PerSecond, |row| Some(row.operations.per_second)),
        chart("Latency, p50", Axis::Time, |row| row.latency_ns().map(|latency| latency.p50 as f64)),
        chart("Latency, p99", Axis::Time, |row| row.latency_ns().map(|latency| latency.p99 as f64)),
        chart("Clock skew", Axis::Time, |row| row.skew_ns().map(|ns| ns as f64)),
    ])
}

/// Returns a dot for each run that has this figure, coloured by whether the run passed.
fn dots(groups: &[&[Row]], figure: fn(&Row) -> Option<f64>) -> Vec<Series> {
    let mut passed = Vec::new();
    let mut not_passed = Vec::new();
    for (group, rows) in groups.iter().enumerate() {
        for row in *rows {
            let Some(value) = figure(row) else { continue };
            match row.verdict {
                Verdict::Pass => passed.push((value, group as f64)),
                Verdict::Fail | Verdict::Inconclusive => not_passed.push((value, group as f64)),
            }
        }
    }
    vec![Series::dots("passed", 0, passed), Series::dots("did not pass", LIMIT_COLOUR, not_passed)]
}
