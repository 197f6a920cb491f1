//! Parses a table of round trips in JSON, which has an object of times for each region.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

use super::cells::{is_blank, parse_time};
use crate::config::RoundTrips;

type Object = Map<String, Value>;

/// A title in square brackets above a CSV table does not count.
pub(super) fn is_json(text: &str) -> bool {
    text.trim_start().trim_start_matches(|c: char| c == '[' || c.is_whitespace()).starts_with('{')
}

/// Parses the one table in a document. The table may be nested in other objects, as in the reply of a web service.
pub(super) fn parse(text: &str, remarks: &mut Vec<String>) -> Result<RoundTrips, String> {
    let document = serde_json::from_str(text).map_err(|error| format!("it is not valid JSON: {error}"))?;
    let mut found = Vec::new();
    find_tables(&document, "", &mut found);
    match found.as_slice() {
        [] => {
            Err(r#"it has no round trips; give an object for each region, as in {"eu": {"us": 136}}"#.into())
        }
        [(path, table)] => {
            if !path.is_empty() {
                remarks.push(format!("only `{path}` is read, and its numbers are taken as milliseconds"));
            }
            read_table(table)
        }
        [(first, _), (second, _), ..] => {
            Err(format!("both `{first}` and `{second}` look like tables of round trips; keep one"))
        }
    }
}

/// Collects each object that has the shape of a table, with its path.
fn find_tables<'a>(value: &'a Value, path: &str, found: &mut Vec<(String, &'a Object)>) {
    let Some(object) = value.as_object() else { return };
    if is_table(object) {
        found.push((path.trim_end_matches('.').to_owned(), object));
        return;
    }
    for (key, inner) in object {
        find_tables(inner, &format!("{path}{key}."), found);
    }
}

fn is_table(object: &Object) -> bool {
    let mut cells = object.values().filter_map(Value::as_object).flat_map(Map::values);
    object.values().all(Value::is_object)
        && !cells.clone().any(Value::is_object)
        && cells.any(|cell| parse_time(&cell_text(cell)).is_ok())
}

fn cell_text(cell: &Value) -> String {
    cell.as_str().map_or_else(|| cell.to_string(), |text| text.trim().to_owned())
}

fn read_table(object: &Object) -> Result<RoundTrips, String> {
    let mut table = RoundTrips::new();
    for (from, cells) in object {
        let mut row = BTreeMap::new();
        for (to, cell) in cells.as_object().into_iter().flatten() {
            let text = cell_text(cell);
            if !is_blank(&text) {
                let time =
                    parse_time(&text).map_err(|error| format!("from \"{from}\" to \"{to}\": {error}"))?;
                row.insert(to.clone(), time);
            }
        }
        table.insert(from.clone(), row);
    }
    Ok(table)
}
