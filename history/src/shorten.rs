//! Keeps text from a user's program short enough to quote.

const MAX_CHARS: usize = 100;

/// Returns the first [`MAX_CHARS`] characters of `text`, with an ellipsis if there were more.
pub(crate) fn shortened(text: &str) -> String {
    let mut short: String = text.chars().take(MAX_CHARS).collect();
    if short.len() < text.len() {
        short.push('…');
    }
    short
}
