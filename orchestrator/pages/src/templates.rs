//! Fills in the templates of `assets/`.

use std::io;

use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior, Value};
use tickline_history::Span;

use crate::words;

/// The name of the page in the directory of a run or a sweep.
pub const REPORT_FILE: &str = "report.html";
/// A page shows at most this many rows of a list that can be long. `summary.json` has them all.
pub const MAX_ROWS: usize = 60;

/// The name and the text of each template.
const TEMPLATES: [(&str, &str); 6] = [
    ("page.html", include_str!("assets/page.html")),
    ("run.html", include_str!("assets/run.html")),
    ("overview.html", include_str!("assets/overview.html")),
    ("junit.xml", include_str!("assets/junit.xml")),
    ("style.css", include_str!("assets/style.css")),
    ("diagram.js", include_str!("assets/diagram.js")),
];

/// Fills in the template that has this file name. Every value is escaped, except for the SVG of the charts, which
/// the template marks as safe.
pub fn render(template: &str, data: serde_json::Value) -> io::Result<String> {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::SemiStrict);
    environment.add_filter("span", |ns: u64| Span(ns).to_string());
    environment.add_filter("count", words::count);
    environment.add_filter("rate", words::rate);
    environment.add_filter("percent", words::percent);
    for (name, source) in TEMPLATES {
        environment.add_template(name, source).map_err(io::Error::other)?;
    }
    let template = environment.get_template(template).map_err(io::Error::other)?;
    let page = template.render(Value::from(Serde(data))).map_err(io::Error::other)?;
    // XML cannot hold most control characters at all.
    Ok(words::escape_control_characters(&page))
}
