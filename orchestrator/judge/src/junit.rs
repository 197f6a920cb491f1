//! A summary as JUnit XML, which CI systems can show.

use std::io;

use serde_json::json;
use tickline_pages::render;

use crate::summary::Summary;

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
