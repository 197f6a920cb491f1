//! Keys that are set from outside the file, as `KEY=VALUE`.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeArray, DeTable, DeValue};

use super::problems::Problems;

const MAX_KEY_DEPTH: usize = 8;

/// Applies the overrides in order.
///
/// Each override gets offsets of its own past the end of the file, so that a mistake can be traced to it. There is one
/// offset for each part of its key, and the offsets of its value follow.
pub(super) fn apply<'a>(
    table: &mut DeTable<'a>,
    overrides: &'a [String],
    file_bytes: usize,
    problems: &mut Problems,
) {
    let mut start = file_bytes + 1;
    for setting in overrides {
        problems.record_override(start, setting);
        if let Err(error) = apply_one(table, setting, start) {
            problems.refuse_at(Some(start), &error);
        }
        start += setting.len() + MAX_KEY_DEPTH + 1;
    }
}

/// Applies `KEY=VALUE`. A value that is not TOML is taken as text, so that shells need no extra quotes.
fn apply_one<'a>(table: &mut DeTable<'a>, setting: &'a str, start: usize) -> Result<(), String> {
    let (path, text) = setting.split_once('=').ok_or("write KEY=VALUE, as in network.delay=20ms")?;
    let keys: Vec<&str> = path.split('.').map(str::trim).collect();
    if keys.len() > MAX_KEY_DEPTH || keys.contains(&"") {
        return Err(format!("\"{path}\" is not a key; write one such as network.delay or fault.0.at"));
    }
    let text = text.trim();
    let value =
        DeValue::parse(text).unwrap_or_else(|_| Spanned::new(0..text.len(), DeValue::String(text.into())));
    insert(table, &keys, shift_spans(value, start + MAX_KEY_DEPTH), start)
}

/// Sets the value at the path `keys`, and creates any missing tables on the way. The first key gets `offset`.
fn insert<'a>(
    table: &mut DeTable<'a>,
    keys: &[&'a str],
    value: Spanned<DeValue<'a>>,
    offset: usize,
) -> Result<(), String> {
    let [key, inner_keys @ ..] = keys else { return Ok(()) };
    let spanned_key = Spanned::new(offset..offset + 1, (*key).into());
    if inner_keys.is_empty() {
        // Inserting alone would keep the old key, with its offset in the file.
        table.remove(*key);
        table.insert(spanned_key, value);
        return Ok(());
    }
    let names_a_position = inner_keys[0].parse::<usize>().is_ok();
    if names_a_position && !table.contains_key(*key) {
        return Err(format!("the config has no list `{key}`"));
    }
    let empty_table = Spanned::new(offset..offset + 1, DeValue::Table(DeTable::new()));
    let container = table.entry(spanned_key).or_insert(empty_table).get_mut();
    if let DeValue::Table(table) = container {
        insert(table, inner_keys, value, offset + 1)
    } else if let DeValue::Array(list) = container {
        insert_in_list(list, key, inner_keys, value, offset + 1)
    } else {
        Err(format!("`{key}` is not a table"))
    }
}

/// Sets a value within the list called `name`. The first of `keys` must be the position of one of its items.
fn insert_in_list<'a>(
    list: &mut DeArray<'a>,
    name: &str,
    keys: &[&'a str],
    value: Spanned<DeValue<'a>>,
    offset: usize,
) -> Result<(), String> {
    let [position, inner_keys @ ..] = keys else { return Ok(()) };
    let error = format!("`{name}` is a list of {}; name an item by position, as in {name}.0", list.len());
    let position = position.parse::<usize>().ok();
    let Some(item) = position.and_then(|position| list.get_mut(position)) else { return Err(error) };
    if inner_keys.is_empty() {
        *item = value;
        return Ok(());
    }
    let DeValue::Table(table) = item.get_mut() else { return Err(error) };
    insert(table, inner_keys, value, offset)
}

/// Adds `by` to the offsets of a value, and to those of all the keys and values within it.
fn shift_spans(value: Spanned<DeValue<'_>>, by: usize) -> Spanned<DeValue<'_>> {
    let shift = |span: Range<usize>| span.start + by..span.end + by;
    let span = shift(value.span());
    let shifted = match value.into_inner() {
        DeValue::Array(list) => DeValue::Array(list.into_iter().map(|item| shift_spans(item, by)).collect()),
        DeValue::Table(table) => {
            let mut shifted = DeTable::new();
            for (key, value) in table {
                shifted.insert(Spanned::new(shift(key.span()), key.into_inner()), shift_spans(value, by));
            }
            DeValue::Table(shifted)
        }
        scalar @ (DeValue::String(_)
        | DeValue::Integer(_)
        | DeValue::Float(_)
        | DeValue::Boolean(_)
        | DeValue::Datetime(_)) => scalar,
    };
    Spanned::new(span, shifted)
}
