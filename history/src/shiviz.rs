//! Events as a log for ShiViz.

use std::io::{self, Write};

use crate::History;
use crate::causality::VectorClocks;

/// The first line is the expression that parses the rest, and the second, which would divide executions, is blank.
pub fn write_shiviz(history: &History, out: &mut impl Write) -> io::Result<()> {
    out.write_all(b"(?<host>\\S*) (?<clock>{.*})\\n(?<event>.*)\n\n")?;
    let mut clocks = VectorClocks::new(history);
    for (id, event) in history.events() {
        let known = clocks.advance(id, event).iter().enumerate().filter(|(_, count)| **count > 0);
        let entries: Vec<String> = known.map(|(node, count)| format!("\"n{node}\":{count}")).collect();
        // JavaScript also ends a line at the two Unicode separators.
        let words = history
            .describe(id)
            .replace(|letter: char| letter.is_control() || matches!(letter, '\u{2028}' | '\u{2029}'), " ");
        writeln!(out, "{} {{{}}}\n{words}, stamped {}", id.node, entries.join(","), event.clock)?;
    }
    out.flush()
}
