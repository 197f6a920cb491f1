//! Pages that explain a run, a sweep or a benchmark. Each is one file that needs no network.

mod chart;
mod diagram;
mod overview;
mod run_charts;

use std::io;

use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior, Value};
pub(crate) use overview::{bench, sweep};
use serde_json::json;
use tickline_history::{History, Span};

use crate::store::Directory;
use crate::summary::{Link, Phase};
use crate::{Plan, Summary, words};

pub(crate) const PAGE: &str = "report.html";
/// Of each list that can be long. `summary.json` has them all.
const MOST_ROWS: usize = 60;

macro_rules! assets {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("assets/", $name)))),*] };
}

/// Every value is escaped unless a template marks it safe, and only charts are.
fn render(template: &str, data: serde_json::Value) -> io::Result<String> {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    environment.add_filter("span", |ns: u64| Span(ns).to_string());
    environment.add_filter("count", words::count);
    environment.add_filter("rate", words::rate);
    environment.add_filter("percent", words::percent);
    for (name, source) in
        assets!("page.html", "run.html", "overview.html", "junit.xml", "style.css", "diagram.js")
    {
        environment.add_template(name, source).map_err(io::Error::other)?;
    }
    let page =
        environment.get_template(template).and_then(|template| template.render(Value::from(Serde(data))));
    // XML cannot hold most control characters at all.
    page.map(|page| words::harmless(&page)).map_err(io::Error::other)
}

pub(crate) fn run(
    plan: &Plan,
    summary: &Summary,
    history: &History,
    directory: &Directory,
) -> io::Result<String> {
    let logs = (0..plan.nodes)
        .take(MOST_ROWS)
        .map(|node| json!({ "node": format!("n{node}"), "lines": directory.log_tail(node) }));
    let mut brief = summary.clone();
    brief.links.clear();
    brief.connections.clear();
    let config: String = plan.to_toml().map_err(io::Error::other)?.chars().take(100_000).collect();
    let data = json!({
        "title": summary.name,
        "summary": brief,
        "repeat": crate::sweep::repeat_command(&directory.shown),
        "traffic": summary.links.iter().map(|link| &link.counters).sum::<tickline_netem::Counters>(),
        "diagram": diagram::Diagram::of(history, summary),
        "charts": run_charts::all(plan, summary, history)?,
        "links": link_rows(summary),
        "messages": message_rows(summary),
        "traffic_unit": summary.traffic_unit(),
        "link_count": summary.links.len(),
        "link_rows": summary.links.iter().map(|link| link.phases.len()).sum::<usize>(),
        "logs": logs.collect::<Vec<_>>(),
        "config": config,
        "has_clocks": summary.has_clocks(),
        "most_rows": MOST_ROWS,
    });
    render("run.html", data)
}

/// When there are too many, those furthest from what was asked.
fn link_rows(summary: &Summary) -> Vec<serde_json::Value> {
    let mut rows: Vec<(&Link, &Phase)> =
        summary.links.iter().flat_map(|link| link.phases.iter().map(move |phase| (link, phase))).collect();
    if rows.len() > MOST_ROWS {
        rows.sort_by_key(|(_, phase)| {
            std::cmp::Reverse(
                phase.measured.map(|measured| measured.delay_mean_ns.abs_diff(phase.asked.delay_mean_ns)),
            )
        });
    }
    rows.iter()
        .take(MOST_ROWS)
        .map(|(link, phase)| json!({ "from": link.from, "to": link.to, "phase": phase }))
        .collect()
}

/// When there are too many, the slowest.
fn message_rows(summary: &Summary) -> Vec<serde_json::Value> {
    let mut rows: Vec<_> = summary.links.iter().filter_map(|link| Some((link, link.messages?))).collect();
    if rows.len() > MOST_ROWS {
        rows.sort_by_key(|(_, messages)| std::cmp::Reverse(messages.delay_ns.map(|delays| delays.p99)));
    }
    let row =
        |(link, messages): &(&Link, _)| json!({ "from": link.from, "to": link.to, "messages": messages });
    rows.iter().take(MOST_ROWS).map(row).collect()
}

impl Summary {
    /// JUnit XML, with a case for each check and one for the verdict.
    pub fn to_junit(&self) -> io::Result<String> {
        let Self { name, seed, verdict, reasons, warnings, checks, load_ns, .. } = self;
        let data = json!({
            "name": name, "seed": seed, "verdict": verdict, "reasons": reasons, "warnings": warnings, "checks": checks,
            "seconds": *load_ns as f64 / 1e9,
        });
        render("junit.xml", data)
    }
}
