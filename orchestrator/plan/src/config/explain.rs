//! Rewords the errors of TOML and serde for the author of a config.

use super::keyword::{closest, suggest};
use super::problems::{Problems, without_positions};
use super::tables::Config;

/// The tables in which to look for a key that is in the wrong place.
const TABLE_HEADERS: [&str; 7] =
    ["[cluster]", "[transport]", "[network]", "[workload]", "[clocks]", "[expect]", "[[fault]]"];

/// Rewords an error of the TOML parser, and suggests a fix if its line has a common mistake.
pub(super) fn explain_syntax(text: &str, offset: Option<usize>, message: &str) -> String {
    let line = offset.map_or("", |offset| line_at(text, offset));
    let fix = if line.contains(['“', '”', '‘', '’']) {
        "; replace the curly quotes with straight ones"
    } else if line.contains('\\') && line.contains('"') {
        "; a backslash starts an escape in \"double quotes\", and is plain text in 'single quotes'"
    } else {
        ""
    };
    format!("this is not valid TOML: {}{fix}", message.replace('\n', "; "))
}

fn line_at(text: &str, offset: usize) -> &str {
    let before = text.get(..offset).unwrap_or_default();
    let start = before.rfind('\n').map_or(0, |newline| newline + 1);
    text[start..].lines().next().unwrap_or_default()
}

/// Rewords serde's error about the key at `path`.
///
/// If the user probably meant another key, that key is marked as invalid, so that its absence is not reported too.
pub(super) fn explain(path: &str, message: &str, problems: &mut Problems) -> String {
    if message.starts_with("unknown field") {
        return explain_unknown_key(path, message, problems);
    }
    if path == "cluster.node" && message.contains("integer") {
        problems.mark_invalid("cluster.nodes".into());
        return "`cluster.node` is a list of tables; did you mean `nodes`?".into();
    }
    let key = without_positions(path);
    match found_and_expected(message) {
        Some((found, expected)) => explain_wrong_type(&key, found, expected),
        None => format!("{key}: {message}"),
    }
}

/// Rewords a message such as ``unknown field `dealy`, expected one of `delay`, `jitter` ``.
fn explain_unknown_key(path: &str, message: &str, problems: &mut Problems) -> String {
    let key_start = path.rfind('.').map_or(0, |dot| dot + 1);
    let (prefix, key) = path.split_at(key_start);
    let expected = message.rsplit_once("`, expected ").map_or("", |(_, expected)| expected);
    // Every second piece lies between backticks.
    let known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
    let fix = match closest(key, &known) {
        Some(intended) => {
            problems.mark_invalid(format!("{prefix}{intended}"));
            suggest(key, &known)
        }
        None => suggest_table(key, prefix).unwrap_or_else(|| suggest(key, &known)),
    };
    format!("unknown key `{}`; {fix}", without_positions(path))
}

/// Says where a key belongs, if it is only in the wrong table. `prefix` is the path of the table that it is in.
fn suggest_table(key: &str, prefix: &str) -> Option<String> {
    if key.is_empty() || !key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return None;
    }
    if !prefix.is_empty() && table_has_key("", key) {
        return Some("it belongs at the top, above the first [table]".into());
    }
    let header = TABLE_HEADERS.into_iter().find(|header| table_has_key(header, key))?;
    Some(format!("it belongs under {header}"))
}

fn table_has_key(header: &str, key: &str) -> bool {
    match toml::from_str::<Config>(&format!("{header}\n{key} = 0")) {
        Ok(_) => true,
        Err(error) => !error.message().starts_with("unknown field"),
    }
}

/// Takes the two descriptions out of a message such as `invalid type: map, expected a sequence`.
fn found_and_expected(message: &str) -> Option<(&str, &str)> {
    let (_, descriptions) = message.strip_prefix("invalid ")?.split_once(": ")?;
    descriptions.rsplit_once(", expected ")
}

fn explain_wrong_type(key: &str, found: &str, expected: &str) -> String {
    let expected = match expected {
        "u32" => "a whole number from 0 to 4294967295",
        "u64" => "a whole number that is not negative",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a string" | "path string" => "text in quotes",
        "a sequence" if found == "map" => &format!("a list of tables; head each with [[{key}]]"),
        "a sequence" => "a list in [brackets]",
        "a map" => "a table",
        other => other,
    };
    let fix = if is_quoted_number_or_boolean(found) { "; remove the quotes" } else { "" };
    let found = match found {
        "map" => "a table",
        "sequence" => "a list",
        other => other,
    };
    format!("{key}: found {found}, and expected {expected}{fix}")
}

/// `found` is serde's description of a value, such as `string "5"`.
fn is_quoted_number_or_boolean(found: &str) -> bool {
    let quoted = found.strip_prefix("string \"").and_then(|rest| rest.strip_suffix('"'));
    quoted.is_some_and(|text| text.parse::<f64>().is_ok() || text.parse::<bool>().is_ok())
}
