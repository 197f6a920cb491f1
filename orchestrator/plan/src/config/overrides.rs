//! Keys that are set from outside the file.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Problems;

const MAX_KEY_DEPTH: usize = 8;

/// Each override gets offsets of its own past the end of the file, so that a mistake can be traced to it.
pub(super) fn apply<'a>(
    table: &mut DeTable<'a>,
    overrides: &'a [String],
    file_bytes: usize,
    problems: &mut Problems,
) {
    let mut start = file_bytes + 1;
    for setting in overrides {
        problems.overrides.push((start, setting.clone()));
        if let Err(why) = set(table, setting, start) {
            problems.refuse_at(Some(start), &why);
        }
        start += setting.len() + MAX_KEY_DEPTH + 1;
    }
}

/// Applies `KEY=VALUE`. A value that is not TOML is taken as text, so that shells need no extra quotes.
fn set<'a>(table: &mut DeTable<'a>, setting: &'a str, start: usize) -> Result<(), String> {
    let (path, text) = setting.split_once('=').ok_or("write KEY=VALUE, as in network.delay=20ms")?;
    let keys: Vec<&str> = path.split('.').map(str::trim).collect();
    if keys.len() > MAX_KEY_DEPTH || keys.contains(&"") {
        return Err(format!("\"{path}\" is not a key; write one such as network.delay or fault.0.at"));
    }
    let text = text.trim();
    let value =
        DeValue::parse(text).unwrap_or_else(|_| Spanned::new(0..text.len(), DeValue::String(text.into())));
    insert(table, &keys, shifted(value, start + MAX_KEY_DEPTH), start)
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
            let fix = format!("`{key}` is a list of {}; name an item by position, as in {key}.0", list.len());
            let item = inner[0].parse().ok().and_then(|index: usize| list.get_mut(index)).ok_or(&fix)?;
            match item.get_mut() {
                _ if inner.len() == 1 => *item = value,
                DeValue::Table(table) => insert(table, &inner[1..], value, offset + 1)?,
                _ => return Err(fix),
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
