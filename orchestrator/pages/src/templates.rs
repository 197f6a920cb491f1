//! Filling in a template.

use std::io;

use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior, Value};
use tickline_history::Span;

use crate::words;

/// The name of the page in the directory of a run or a sweep.
pub const REPORT_FILE: &str = "report.html";
/// A page shows at most this many rows of a list that can be long. `summary.json` has them all.
pub const MAX_ROWS: usize = 60;

macro_rules! assets {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("assets/", $name)))),*] };
}

/// Fills in a template of `assets/`. Every value is escaped unless the template marks it safe, and only charts are.
pub fn render(template: &str, data: serde_json::Value) -> io::Result<String> {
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
