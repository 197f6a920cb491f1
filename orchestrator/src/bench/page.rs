//! Makes the page of the benchmarks, which has a table, and charts with a row for each benchmark.

use std::io;

use serde_json::json;
use tickline_pages::chart::{Axis, Chart, LIMIT_COLOUR, Series, draw_all};
use tickline_pages::render;

use super::results::Results;
use super::sample::Unit;

impl Results {
    /// Returns an HTML page with the table of [`cells`](Self::cells), and charts that show every round.
    pub fn to_html(&self) -> io::Result<String> {
        let charts = draw_all([
            ratio_chart(self, Unit::PerSecond, "Rates", "Each rate over its floor's. More is better."),
            ratio_chart(self, Unit::Nanoseconds, "Times", "Each time over its floor's. Less is better."),
        ])?;
        let data = json!({
            "title": "Benchmarks",
            "lead": format!("tickline {} on {} cores. The table has the medians.", self.version, self.cores),
            "verdict": null,
            "charts": charts,
            "rows": self.cells(),
            "links": [],
            "warnings": [],
        });
        render("overview.html", data)
    }
}

/// Charts the ratio of each sample to its floor, with a row for each benchmark that has this unit.
fn ratio_chart<'a>(results: &Results, unit: Unit, title: &'a str, caption: &'a str) -> Chart<'a> {
    let benchmarks = results.benchmarks.iter().filter(|benchmark| benchmark.unit == unit);
    let mut names = Vec::new();
    let mut dots = Vec::new();
    for (row, benchmark) in benchmarks.enumerate() {
        names.push(benchmark.name.clone());
        dots.extend(benchmark.samples.iter().map(|sample| (sample.ratio(), row as f64)));
    }
    let mut series = Vec::new();
    if !names.is_empty() {
        let through_every_row = [(1.0, -0.5), (1.0, names.len() as f64 - 0.5)];
        series.push(Series::line("the floor", LIMIT_COLOUR, through_every_row));
        series.push(Series::dots("one round", 0, dots));
    }
    Chart { title, caption, x_axis: Axis::Ratio, y_axis: Axis::Rows(names), series, shaded: &[] }
}
