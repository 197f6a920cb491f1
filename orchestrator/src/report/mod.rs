//! The page that explains one run.

mod diagram;
mod run_charts;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;
use tickline_history::History;
use tickline_judge::summary::{Link, Phase, Summary};
use tickline_pages::{MAX_ROWS, REPORT_FILE, render};
use tickline_plan::{CONFIG_FILE, Plan};
use tickline_store::{Error, RunDirectory};

/// The shell command that repeats the run in a directory.
pub fn repeat_command(directory: &Path) -> String {
    let config = directory.join(CONFIG_FILE).display().to_string();
    let config = if config.starts_with('-') { format!("./{config}") } else { config };
    format!("tickline run {}", shlex::try_quote(&config).unwrap_or_default())
}

/// Writes `report.html`, and gives its path.
pub(crate) fn write(
    plan: &Plan,
    summary: &Summary,
    history: &History,
    directory: &RunDirectory,
) -> Result<PathBuf, Error> {
    directory.write(REPORT_FILE, |out| out.write_all(page(plan, summary, history, directory)?.as_bytes()))?;
    Ok(directory.shown.join(REPORT_FILE))
}

fn page(plan: &Plan, summary: &Summary, history: &History, directory: &RunDirectory) -> io::Result<String> {
    let logs = (0..plan.nodes)
        .take(MAX_ROWS)
        .map(|node| json!({ "node": format!("n{node}"), "lines": directory.log_tail(node) }));
    let mut brief = summary.clone();
    brief.links.clear();
    brief.connections.clear();
    let config: String = plan.to_toml().map_err(io::Error::other)?.chars().take(100_000).collect();
    let data = json!({
        "title": summary.name,
        "summary": brief,
        "repeat": repeat_command(&directory.shown),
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
        "most_rows": MAX_ROWS,
    });
    render("run.html", data)
}

/// When there are too many, those furthest from what was asked.
fn link_rows(summary: &Summary) -> Vec<serde_json::Value> {
    let mut rows: Vec<(&Link, &Phase)> =
        summary.links.iter().flat_map(|link| link.phases.iter().map(move |phase| (link, phase))).collect();
    if rows.len() > MAX_ROWS {
        rows.sort_by_key(|(_, phase)| {
            std::cmp::Reverse(
                phase.measured.map(|measured| measured.delay_mean_ns.abs_diff(phase.asked.delay_mean_ns)),
            )
        });
    }
    rows.iter()
        .take(MAX_ROWS)
        .map(|(link, phase)| json!({ "from": link.from, "to": link.to, "phase": phase }))
        .collect()
}

/// When there are too many, the slowest.
fn message_rows(summary: &Summary) -> Vec<serde_json::Value> {
    let mut rows: Vec<_> = summary.links.iter().filter_map(|link| Some((link, link.messages?))).collect();
    if rows.len() > MAX_ROWS {
        rows.sort_by_key(|(_, messages)| std::cmp::Reverse(messages.delay_ns.map(|delays| delays.p99)));
    }
    let row =
        |(link, messages): &(&Link, _)| json!({ "from": link.from, "to": link.to, "messages": messages });
    rows.iter().take(MAX_ROWS).map(row).collect()
}
