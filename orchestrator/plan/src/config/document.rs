//! Turns TOML text and overrides into typed tables, and finds every mistake on the way.

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::explain::{explain, explain_syntax};
use super::overrides;
use super::problems::{MAX_PROBLEMS, Problems};

/// Reads a document, in which each key that is refused gets its default.
///
/// Returns `None` if the text is not TOML, if it has too many mistakes, or if a mistake belongs to no key.
pub(crate) fn read<T: DeserializeOwned>(
    text: &str,
    overrides: &[String],
    problems: &mut Problems,
) -> Option<T> {
    let mut table = match DeTable::parse(text) {
        Ok(table) => table,
        Err(error) => {
            let offset = error.span().map(|span| span.start);
            problems.refuse_at(offset, &explain_syntax(text, offset, error.message()));
            return None;
        }
    };
    overrides::apply(table.get_mut(), overrides, text.len(), problems);
    record_offsets(table.get_ref(), "", problems);
    // Serde stops at the first mistake, so each attempt removes one invalid key and tries again.
    for _ in 0..MAX_PROBLEMS {
        let error = match T::deserialize(Deserializer::from(table.clone())) {
            Ok(typed) => return Some(typed),
            Err(error) => error,
        };
        let offset = error.span().map(|span| span.start);
        let Some(path) = offset.and_then(|offset| remove_key_at(table.get_mut(), offset)) else {
            problems.refuse_at(offset, error.message());
            break;
        };
        let message = explain(&path, error.message(), problems);
        problems.refuse_at(offset, &message);
        problems.mark_invalid(path);
    }
    None
}

/// Records the offset of each value in a table, and of each item in its lists.
fn record_offsets(table: &DeTable, prefix: &str, problems: &mut Problems) {
    for (key, value) in table {
        let path = format!("{prefix}{}", key.get_ref());
        for (index, item) in list_items(value).iter().enumerate() {
            record_value_offsets(item, format!("{path}.{index}"), problems);
        }
        record_value_offsets(value, path, problems);
    }
}

fn record_value_offsets(value: &Spanned<DeValue>, path: String, problems: &mut Problems) {
    if let DeValue::Table(table) = value.get_ref() {
        record_offsets(table, &format!("{path}."), problems);
    }
    problems.record_offset(path, value.span().start);
}

/// Returns the items of a list. Any other value has none.
fn list_items<'a, 'text>(value: &'a Spanned<DeValue<'text>>) -> &'a [Spanned<DeValue<'text>>] {
    match value.get_ref().as_array() {
        Some(list) => list,
        None => &[],
    }
}

/// Removes the innermost key that covers an offset, and returns its path.
fn remove_key_at(table: &mut DeTable, offset: usize) -> Option<String> {
    for (key, value) in table.iter_mut() {
        if let Some(inner_path) = remove_nested_key_at(value.get_mut(), offset) {
            return Some(format!("{}.{inner_path}", key.get_ref()));
        }
    }
    let (key, _) = table.iter().find(|(key, value)| covers(key, offset) || value_covers(value, offset))?;
    let key = key.get_ref().to_string();
    table.remove(key.as_str());
    Some(key)
}

/// Does the same as [`remove_key_at`] within a value that is a table or a list of tables.
fn remove_nested_key_at(value: &mut DeValue, offset: usize) -> Option<String> {
    if let DeValue::Table(table) = value {
        return remove_key_at(table, offset);
    }
    let DeValue::Array(list) = value else { return None };
    for (index, item) in list.iter_mut().enumerate() {
        if let DeValue::Table(table) = item.get_mut()
            && let Some(inner_path) = remove_key_at(table, offset)
        {
            return Some(format!("{index}.{inner_path}"));
        }
    }
    None
}

/// Whether an offset lies in a value, or in one of its items if it is a list.
fn value_covers(value: &Spanned<DeValue>, offset: usize) -> bool {
    covers(value, offset) || list_items(value).iter().any(|item| covers(item, offset))
}

/// Whether an offset lies in a span. An empty span covers its start.
fn covers<T>(spanned: &Spanned<T>, offset: usize) -> bool {
    let span = spanned.span();
    span.start == offset || span.contains(&offset)
}
