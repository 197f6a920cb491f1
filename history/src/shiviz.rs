//! Events as a log for ShiViz.

use std::io::{self, Write};

use crate::History;
use crate::causality::VectorClocks;

/// Writes the history as a log that the ShiViz viewer can draw.
///
/// The first line is the expression that parses the rest. The second, which would divide executions, is blank.
pub fn write_shiviz(history: &History, out: &mut impl Write) -> io::Result<()> {
    out.write_all(b"(?<host>\\S*) (?<clock>{.*})\\n(?<event>.*)\n\n")?;
    let mut clocks = VectorClocks::new(history);
    for (id, event) in history.events() {
        let mut entries = Vec::new();
        for (node, &count) in clocks.advance(id, event).iter().enumerate() {
            if count > 0 {
                entries.push(format!("\"n{node}\":{count}"));
            }
        }
        let description = history.describe(id).replace(may_end_line, " ");
        writeln!(out, "{} {{{}}}\n{description}, stamped {}", id.node, entries.join(","), event.clock)?;
    }
    out.flush()
}

/// ShiViz runs in JavaScript, which also ends a line at the two Unicode separators.
fn may_end_line(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}' | '\u{2029}')
}
