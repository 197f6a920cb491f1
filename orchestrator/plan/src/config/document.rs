//! From TOML text and overrides to typed tables, with every mistake found.

use std::ops::Range;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::explain::{explain, explain_syntax};
use super::problems::MAX_PROBLEMS;
use super::{Problems, overrides};

/// Gives nothing if the text is not TOML. Otherwise a key that is refused has its default.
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
    note_offsets(table.get_ref(), "", problems);
    // Serde stops at the first mistake, so each is taken out in turn.
    for _ in 0..MAX_PROBLEMS {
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
        problems.invalid_keys.push(path);
    }
    None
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
