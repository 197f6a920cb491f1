//! Writes `report.html`, the page that explains one run.

mod charts;
mod diagram;
mod dot;
mod windows;

use std::cmp::Reverse;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::json;
use tickline_history::History;
use tickline_judge::summary::{LinkMessages, Phase, Summary};
use tickline_netem::Counters;
use tickline_pages::{MAX_ROWS, REPORT_FILE, render};
use tickline_plan::{CONFIG_FILE, Plan};
use tickline_store::{Error, RunDirectory};

use diagram::Diagram;

const MAX_CONFIG_CHARS: usize = 100_000;

/// Returns the shell command that repeats the run that is stored in `directory`.
pub fn repeat_command(directory: &Path) -> String {
    let mut config = directory.join(CONFIG_FILE).display().to_string();
    // A path that starts with a dash would be read as an option.
    if config.starts_with('-') {
        config.insert_str(0, "./");
    }
    format!("tickline run {}", shlex::try_quote(&config).unwrap_or_default())
}

/// Writes `report.html`, and returns its path.
pub(crate) fn write(
    plan: &Plan,
    summary: &Summary,
    history: &History,
    directory: &RunDirectory,
) -> Result<PathBuf, Error> {
    directory.write(REPORT_FILE, |out| {
        let html = render_page(plan, summary, history, directory)?;
        out.write_all(html.as_bytes())
    })?;
    Ok(directory.display_path.join(REPORT_FILE))
}

fn render_page(
    plan: &Plan,
    summary: &Summary,
    history: &History,
    directory: &RunDirectory,
) -> io::Result<String> {
    let mut logs = Vec::new();
    for node in (0..plan.nodes).take(MAX_ROWS) {
        logs.push(json!({ "node": format!("n{node}"), "lines": directory.log_tail(node) }));
    }
    // A large cluster has very many links and connections, and the page shows only the rows that are chosen below.
    let mut short_summary = summary.clone();
    short_summary.links.clear();
    short_summary.connections.clear();
    let config = plan.to_toml().map_err(io::Error::other)?;
    let traffic: Counters = summary.links.iter().map(|link| &link.counters).sum();
    let phase_count: usize = summary.links.iter().map(|link| link.phases.len()).sum();
    let data = json!({
        "title": summary.name,
        "summary": short_summary,
        "repeat": repeat_command(&directory.display_path),
        "traffic": traffic,
        "diagram": Diagram::new(history, summary),
        "charts": charts::draw(plan, summary, history)?,
        "links": phase_rows(summary),
        "messages": message_rows(summary),
        "traffic_unit": summary.traffic_unit(),
        "link_count": summary.links.len(),
        "phase_count": phase_count,
        "logs": logs,
        "config": config.chars().take(MAX_CONFIG_CHARS).collect::<String>(),
        "has_clocks": summary.has_clocks(),
        "max_rows": MAX_ROWS,
    });
    render("run.html", data)
}

/// A row of the table of links, which shows one phase of one link.
#[derive(Serialize)]
struct PhaseRow<'a> {
    from: &'a str,
    to: &'a str,
    phase: &'a Phase,
}

/// Returns the rows of the table of links. If there are too many, it keeps those whose measured delay is furthest
/// from the one that was asked for.
fn phase_rows(summary: &Summary) -> Vec<PhaseRow<'_>> {
    let mut rows = Vec::new();
    for link in &summary.links {
        for phase in &link.phases {
            rows.push(PhaseRow { from: &link.from, to: &link.to, phase });
        }
    }
    if rows.len() > MAX_ROWS {
        rows.sort_by_key(|row| Reverse(delay_error_ns(row.phase)));
        rows.truncate(MAX_ROWS);
    }
    rows
}

fn delay_error_ns(phase: &Phase) -> Option<u64> {
    phase.measured.map(|measured| measured.delay_mean_ns.abs_diff(phase.asked.delay_mean_ns))
}

/// A row of the table of messages, which shows one link.
#[derive(Serialize)]
struct MessageRow<'a> {
    from: &'a str,
    to: &'a str,
    messages: LinkMessages,
}

/// Returns the rows of the table of messages. If there are too many, it keeps the slowest links.
fn message_rows(summary: &Summary) -> Vec<MessageRow<'_>> {
    let mut rows = Vec::new();
    for link in &summary.links {
        if let Some(messages) = link.messages {
            rows.push(MessageRow { from: &link.from, to: &link.to, messages });
        }
    }
    if rows.len() > MAX_ROWS {
        rows.sort_by_key(|row| Reverse(row.messages.delay_ns.map(|delays| delays.p99)));
        rows.truncate(MAX_ROWS);
    }
    rows
}
