//! Writes a summary as JUnit XML, which CI systems can show.

use std::io;

use serde_json::json;
use tickline_pages::render;

use crate::summary::Summary;

impl Summary {
    /// Returns the summary as JUnit XML, with a test case for each check and one for the verdict.
    pub fn to_junit(&self) -> io::Result<String> {
        let data = json!({
            "name": self.name,
            "seed": self.seed,
            "verdict": self.verdict,
            "reasons": self.reasons,
            "warnings": self.warnings,
            "checks": self.checks,
            "seconds": self.load_ns as f64 / 1e9,
        });
        render("junit.xml", data)
    }
}
