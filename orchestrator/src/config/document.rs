//! From TOML text and `--set` overrides to typed tables, with every mistake found.

use std::ops::Range;

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::problems::{MOST_PROBLEMS, plain};
use super::values::{closest, suggest};
use super::{Config, Problems};

const MOST_KEY_DEPTH: usize = 8;

/// Gives nothing if the text is not TOML. Otherwise a key that is refused has its default.
pub(crate) fn read<T: DeserializeOwned>(
    text: &str,
    overrides: &[String],
    problems: &mut Problems,
) -> Option<T> {
    let mut table = match DeTable::parse(text) {
        Ok(table) => table,
        Err(error) => {
            let message = format!("this is not valid TOML: {}", error.message().replace('\n', "; "));
            problems.refuse_at(error.span().map(|span| span.start), &message);
            return None;
        }
    };
    let mut start = text.len() + 1;
    for setting in overrides {
        problems.overrides.push((start, setting.clone()));
        if let Err(why) = set(table.get_mut(), setting, start) {
            problems.refuse_at(Some(start), &why);
        }
        start += setting.len() + MOST_KEY_DEPTH + 1;
    }
    note_offsets(table.get_ref(), "", problems);
    // Serde stops at the first mistake, so each is taken out in turn.
    for _ in 0..MOST_PROBLEMS {
        let error = match T::deserialize(Deserializer::from(table.clone())) {
            Ok(typed) => return Some(typed),
            Err(error) => error,
        };
        let offset = error.span().map(|span| span.start);
        let Some(path) = offset.and_then(|offset| remove_at(table.get_mut(), offset)) else {
            problems.refuse_at(offset, error.message());
            break;
        };
        let message = explain(&path, error.message(), problems);
        problems.refuse_at(offset, &message);
        problems.unsound.push(path);
    }
    None
}

/// Applies `KEY=VALUE`. A value that is not TOML is taken as text, so that shells need no extra quotes.
fn set<'a>(table: &mut DeTable<'a>, setting: &'a str, start: usize) -> Result<(), String> {
    let (path, text) = setting.split_once('=').ok_or("write KEY=VALUE, as in network.delay=20ms")?;
    let keys: Vec<&str> = path.split('.').map(str::trim).collect();
    if keys.len() > MOST_KEY_DEPTH || keys.contains(&"") {
        return Err(format!("\"{path}\" is not a key; write one such as network.delay or fault.0.at"));
    }
    let text = text.trim();
    let value =
        DeValue::parse(text).unwrap_or_else(|_| Spanned::new(0..text.len(), DeValue::String(text.into())));
    insert(table, &keys, shifted(value, start + MOST_KEY_DEPTH), start)
}

fn insert<'a>(
    table: &mut DeTable<'a>,
    keys: &[&'a str],
    value: Spanned<DeValue<'a>>,
    offset: usize,
) -> Result<(), String> {
    let [key, inner @ ..] = keys else { return Ok(()) };
    let spanned = Spanned::new(offset..offset + 1, (*key).into());
    if inner.is_empty() {
        table.remove(*key);
        table.insert(spanned, value);
        return Ok(());
    }
    let empty = Spanned::new(offset..offset + 1, DeValue::Table(DeTable::new()));
    let is_position = inner[0].parse::<usize>().is_ok();
    if is_position && !table.contains_key(*key) {
        return Err(format!("the config has no list `{key}`"));
    }
    match table.entry(spanned).or_insert(empty).get_mut() {
        DeValue::Table(table) => insert(table, inner, value, offset + 1),
        DeValue::Array(list) => {
            let mend =
                format!("`{key}` is a list of {}; name an item by position, as in {key}.0", list.len());
            let item = inner[0].parse().ok().and_then(|index: usize| list.get_mut(index)).ok_or(&mend)?;
            match item.get_mut() {
                _ if inner.len() == 1 => *item = value,
                DeValue::Table(table) => insert(table, &inner[1..], value, offset + 1)?,
                _ => return Err(mend),
            }
            Ok(())
        }
        _ => Err(format!("`{key}` is not a table")),
    }
}

fn shifted(value: Spanned<DeValue<'_>>, by: usize) -> Spanned<DeValue<'_>> {
    let shift = |span: Range<usize>| span.start + by..span.end + by;
    let span = shift(value.span());
    let inner = match value.into_inner() {
        DeValue::Array(list) => DeValue::Array(list.into_iter().map(|item| shifted(item, by)).collect()),
        DeValue::Table(table) => {
            let entries = table
                .into_iter()
                .map(|(key, value)| (Spanned::new(shift(key.span()), key.into_inner()), shifted(value, by)));
            DeValue::Table(entries.collect())
        }
        other => other,
    };
    Spanned::new(span, inner)
}

fn note_offsets(table: &DeTable, prefix: &str, problems: &mut Problems) {
    for (key, value) in table {
        let path = format!("{prefix}{}", key.get_ref());
        let items = value.get_ref().as_array().into_iter().flatten().enumerate();
        let items = items.map(|(index, item)| (format!("{path}.{index}"), item));
        for (path, value) in items.chain([(path.clone(), value)]) {
            if let DeValue::Table(table) = value.get_ref() {
                note_offsets(table, &format!("{path}."), problems);
            }
            problems.offsets.insert(path, value.span().start);
        }
    }
}

/// Removes the innermost key that covers an offset, and gives its path.
fn remove_at(table: &mut DeTable, offset: usize) -> Option<String> {
    let covers = |span: Range<usize>| span.start == offset || span.contains(&offset);
    for (key, value) in table.iter_mut() {
        let inner = match value.get_mut() {
            DeValue::Table(table) => remove_at(table, offset),
            DeValue::Array(list) => {
                list.iter_mut().enumerate().find_map(|(index, item)| match item.get_mut() {
                    DeValue::Table(table) => Some(format!("{index}.{}", remove_at(table, offset)?)),
                    _ => None,
                })
            }
            _ => None,
        };
        if let Some(inner) = inner {
            return Some(format!("{}.{inner}", key.get_ref()));
        }
    }
    let (key, _) = table.iter().find(|(key, value)| {
        let mut items = value.get_ref().as_array().into_iter().flatten();
        covers(key.span()) || covers(value.span()) || items.any(|item| covers(item.span()))
    })?;
    let key = key.get_ref().to_string();
    table.remove(key.as_str());
    Some(key)
}

/// Puts serde's message into the words of a config.
fn explain(path: &str, message: &str, problems: &mut Problems) -> String {
    let (prefix, key) = path.split_at(path.rfind('.').map_or(0, |dot| dot + 1));
    if message.starts_with("unknown field") {
        let listed = message.rsplit_once("`, expected ").map_or("", |(_, listed)| listed);
        let known: Vec<&str> = listed.split('`').skip(1).step_by(2).collect();
        let meant = closest(key, &known);
        problems.unsound.extend(meant.map(|meant| format!("{prefix}{meant}")));
        let mend = home_of(key, prefix).filter(|_| meant.is_none()).unwrap_or_else(|| suggest(key, &known));
        return format!("unknown key `{}`; {mend}", plain(path));
    }
    if path == "cluster.node" && message.contains("integer") {
        problems.unsound.push("cluster.nodes".into());
        return "`cluster.node` is a list of tables; did you mean `nodes`?".into();
    }
    let Some((found, expected)) =
        message.strip_prefix("invalid ").and_then(|rest| rest.split_once(": ")?.1.rsplit_once(", expected "))
    else {
        return format!("{}: {message}", plain(path));
    };
    let expected = match expected {
        "u32" => "a whole number from 0 to 4294967295",
        "u64" => "a whole number that is not negative",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a string" | "path string" => "text in quotes",
        "a sequence" if found == "map" => &format!("a list of tables; head each with [[{}]]", plain(path)),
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
        plain(path),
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
