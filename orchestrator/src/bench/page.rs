//! The page of the benchmarks: a table, and charts with a row for each benchmark.

use std::io;

use serde_json::json;
use tickline_pages::chart::{Axis, Chart, LIMIT, Series, draw_all};
use tickline_pages::render;

use super::results::Results;
use super::sample::Unit;

impl Results {
    /// An HTML page with the table of [`cells`](Self::cells), and a chart of every round.
    pub fn to_html(&self) -> io::Result<String> {
        page(self)
    }
}

fn page(results: &Results) -> io::Result<String> {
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
    let charts = draw_all([
        chart("Rates", "Each rate over its floor's. More is better.", Unit::PerSecond),
        chart("Times", "Each time over its floor's. Less is better.", Unit::Nanoseconds),
    ])?;
    let lead = format!("tickline {} on {} cores. The table has the medians.", results.version, results.cores);
    render(
        "overview.html",
        json!({ "title": "Benchmarks", "lead": lead, "verdict": null, "charts": charts, "rows": results.cells(), "links": [], "warnings": [] }),
    )
}
