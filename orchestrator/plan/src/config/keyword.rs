//! Finding what a word means, or was meant to.

/// Says what was probably meant, or else what could have been.
pub(crate) fn suggest(given: &str, known: &[&str]) -> String {
    match closest(given, known) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("use one of {}", known.join(", ")),
    }
}

pub(crate) fn closest<'a>(given: &str, known: &[&'a str]) -> Option<&'a str> {
    let given: String = given.to_lowercase().chars().take(64).collect();
    let scored = known.iter().map(|name| (strsim::normalized_damerau_levenshtein(&given, name), *name));
    scored.filter(|(score, _)| *score >= 0.6).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

/// The position of a keyword, in any letter case and with `_` or a space for `-`.
pub fn find_keyword(text: &str, known: &[&str]) -> Result<usize, String> {
    let word = text.trim().to_lowercase().replace(['_', ' '], "-");
    let position = known.iter().position(|name| *name == word);
    position.ok_or_else(|| format!("\"{text}\" is not known here; {}", suggest(&word, known)))
}
