//! Wrapping text to a fixed width.

use super::harmless;

const WIDTH: usize = 100;

pub(crate) fn wrapped(lead: &str, text: &str) -> String {
    let indent = " ".repeat(lead.len());
    let options =
        textwrap::Options::new(WIDTH).initial_indent(lead).subsequent_indent(&indent).break_words(false);
    // A number stays on the line of its unit.
    let glued = ["ns", "us", "ms", "s"].iter().fold(harmless(text) + " ", |text, unit| {
        [" ", ",", ")", ";", ":"]
            .iter()
            .fold(text, |text, end| text.replace(&format!(" {unit}{end}"), &format!("\u{a0}{unit}{end}")))
    });
    textwrap::fill(glued.trim_end(), options.word_splitter(textwrap::WordSplitter::NoHyphenation))
        .replace('\u{a0}', " ")
        + "\n"
}
