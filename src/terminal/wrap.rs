//! Wrapping text to a fixed width.

use super::escape_control_characters;

const WIDTH: usize = 100;
const NO_BREAK_SPACE: char = '\u{a0}';

/// Wraps `text` into lines. The first line starts with `lead`, and the others are indented to match.
pub(crate) fn wrapped(lead: &str, text: &str) -> String {
    let indent = " ".repeat(lead.len());
    let options = textwrap::Options::new(WIDTH)
        .initial_indent(lead)
        .subsequent_indent(&indent)
        .break_words(false)
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    let text = attach_units(&escape_control_characters(text));
    textwrap::fill(&text, options).replace(NO_BREAK_SPACE, " ") + "\n"
}

/// Puts a no-break space before each unit of time, so that the unit stays on the line of its number.
fn attach_units(text: &str) -> String {
    // The added space lets a unit at the very end match too.
    let mut text = format!("{text} ");
    for unit in ["ns", "us", "ms", "s"] {
        for end in [" ", ",", ")", ";", ":"] {
            text = text.replace(&format!(" {unit}{end}"), &format!("{NO_BREAK_SPACE}{unit}{end}"));
        }
    }
    text.trim_end().into()
}
