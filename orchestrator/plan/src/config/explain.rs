//! The errors of TOML and serde, in the words of a config.

use super::keyword::{closest, suggest};
use super::problems::{Problems, without_positions};
use super::tables::Config;

pub(super) fn explain_syntax(text: &str, offset: Option<usize>, message: &str) -> String {
    let start = offset.and_then(|offset| text.get(..offset)?.rfind('\n')).map_or(0, |end| end + 1);
    let line = text[start..].lines().next().filter(|_| offset.is_some()).unwrap_or_default();
    let fix = if line.contains(['“', '”', '‘', '’']) {
        "; replace the curly quotes with straight ones"
    } else if line.contains('\\') && line.contains('"') {
        "; a backslash starts an escape in \"double quotes\", and is plain text in 'single quotes'"
    } else {
        ""
    };
    format!("this is not valid TOML: {}{fix}", message.replace('\n', "; "))
}

pub(super) fn explain(path: &str, message: &str, problems: &mut Problems) -> String {
    let (prefix, key) = path.split_at(path.rfind('.').map_or(0, |dot| dot + 1));
    if message.starts_with("unknown field") {
        let listed = message.rsplit_once("`, expected ").map_or("", |(_, listed)| listed);
        let known: Vec<&str> = listed.split('`').skip(1).step_by(2).collect();
        let meant = closest(key, &known);
        problems.invalid_keys.extend(meant.map(|meant| format!("{prefix}{meant}")));
        let fix = home_of(key, prefix).filter(|_| meant.is_none()).unwrap_or_else(|| suggest(key, &known));
        return format!("unknown key `{}`; {fix}", without_positions(path));
    }
    if path == "cluster.node" && message.contains("integer") {
        problems.invalid_keys.push("cluster.nodes".into());
        return "`cluster.node` is a list of tables; did you mean `nodes`?".into();
    }
    let Some((found, expected)) =
        message.strip_prefix("invalid ").and_then(|rest| rest.split_once(": ")?.1.rsplit_once(", expected "))
    else {
        return format!("{}: {message}", without_positions(path));
    };
    let expected = match expected {
        "u32" => "a whole number from 0 to 4294967295",
        "u64" => "a whole number that is not negative",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a string" | "path string" => "text in quotes",
        "a sequence" if found == "map" => {
            &format!("a list of tables; head each with [[{}]]", without_positions(path))
        }
        "a sequence" => "a list in [brackets]",
        "a map" => "a table",
        other => other,
    };
    let quoted = found.strip_prefix("string \"").and_then(|rest| rest.strip_suffix('"'));
    let unquote = quoted.is_some_and(|text| text.parse::<f64>().is_ok() || text.parse::<bool>().is_ok());
    let found = match found {
        "map" => "a table",
        "sequence" => "a list",
        other => other,
    };
    format!(
        "{}: found {found}, and expected {expected}{}",
        without_positions(path),
        if unquote { "; remove the quotes" } else { "" }
    )
}

/// Where a key that is in the wrong table belongs.
fn home_of(key: &str, prefix: &str) -> Option<String> {
    let knows = |header: &str| {
        let error = toml::from_str::<Config>(&format!("{header}\n{key} = 0")).err();
        error.is_none_or(|error| !error.message().starts_with("unknown field"))
    };
    if key.is_empty() || !key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return None;
    } else if !prefix.is_empty() && knows("") {
        return Some("it belongs at the top, above the first [table]".into());
    }
    let headers =
        ["[cluster]", "[transport]", "[network]", "[workload]", "[clocks]", "[expect]", "[[fault]]"];
    headers.into_iter().find(|header| knows(header)).map(|header| format!("it belongs under {header}"))
}
