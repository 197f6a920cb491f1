//! Tells the format of a client history from its content, and splits it into entries.

use serde_json::{Value, json};

use super::Unreadable;
use super::edn::EdnReader;
use super::entry::{FUNCTIONS, TYPES};
use crate::shorten::shortened;

/// Passes each entry to `accept`, as a JSON value with the number of its line, and stops at the first error.
pub(super) fn read_entries(
    text: &str,
    accept: impl FnMut(Value, usize) -> Result<(), String>,
) -> Result<(), Unreadable> {
    let mut reader = EdnReader::new(text);
    let closing = eat_opening(&mut reader);
    let is_map = reader.eat('{');
    let next = reader.peek();
    // The keys of a JSON object are strings, and those of an EDN map are keywords.
    let is_json = is_map && next == Some('"');
    if is_json && closing.is_some() {
        Err(Unreadable::at(
            reader.line,
            "this is one JSON array; write one object a line, as `jq -c '.[]'` does",
        ))
    } else if is_json {
        read_lines(text, parse_json_line, accept)
    } else if is_map || next == Some('#') {
        read_edn(text, accept)
    } else if next == closing {
        // The text is empty, or starts with an empty vector.
        Ok(())
    } else {
        read_lines(text, parse_log_line, accept)
    }
}

/// Passes over the bracket that opens a vector or a list, if one is next, and returns the bracket that closes it.
fn eat_opening(reader: &mut EdnReader) -> Option<char> {
    if reader.eat('[') {
        Some(']')
    } else if reader.eat('(') {
        Some(')')
    } else {
        None
    }
}

fn read_lines(
    text: &str,
    parse: fn(&str) -> Result<Value, String>,
    mut accept: impl FnMut(Value, usize) -> Result<(), String>,
) -> Result<(), Unreadable> {
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        if line.is_empty() {
            continue;
        }
        let at_line = |why| Unreadable::at(number, why);
        let entry = parse(line).map_err(at_line)?;
        accept(entry, number).map_err(at_line)?;
    }
    Ok(())
}

/// Reads EDN maps, which are either one after another or all in one vector or list.
fn read_edn(
    text: &str,
    mut accept: impl FnMut(Value, usize) -> Result<(), String>,
) -> Result<(), Unreadable> {
    let mut reader = EdnReader::new(text);
    let closing = eat_opening(&mut reader);
    // With no bracket to close, `closing` is `None`, which is also what `peek` gives at the end of the text.
    while reader.peek() != closing {
        let line = reader.line;
        let at_line = |why| Unreadable::at(line, why);
        let entry = reader.value().map_err(at_line)?;
        accept(entry, line).map_err(at_line)?;
    }
    if let Some(closing) = closing {
        reader.eat(closing);
    }
    if reader.peek().is_some() {
        return Err(Unreadable::at(reader.line, "there is more after the end of the vector"));
    }
    Ok(())
}

fn parse_json_line(line: &str) -> Result<Value, String> {
    serde_json::from_str(line).map_err(|error| format!("it is not JSON (column {})", error.column()))
}

/// Parses a line of Jepsen's text log: any prefix from the logger, and then the process, type, function and value.
fn parse_log_line(line: &str) -> Result<Value, String> {
    let start = find_type(line).ok_or("it is no operation, such as `0 :invoke :write 3`")?;
    let (prefix, rest) = line.split_at(start);
    let process = prefix.split_whitespace().next_back().unwrap_or_default();
    if has_second_operation(rest) {
        return Err("it has more than one operation; give each a line of its own".into());
    } else if process == ":nemesis" {
        return Ok(json!({ "process": process }));
    } else if process.parse::<u64>().is_err() {
        return Err(format!("its process, \"{}\", is not a number", shortened(process)));
    }
    let mut reader = EdnReader::new(rest);
    let kind = reader.value()?;
    let function = reader.value()?;
    let value = reader.value()?;
    Ok(json!({ "process": process, "type": kind, "f": function, "value": value }))
}

/// Returns the position of the first type, such as `:invoke`, that has white space on both sides.
fn find_type(line: &str) -> Option<usize> {
    for (colon, _) in line.match_indices(':') {
        if line[..colon].ends_with(char::is_whitespace)
            && let Some((word, _)) = line[colon + 1..].split_once(char::is_whitespace)
            && TYPES.contains(&word)
        {
            return Some(colon);
        }
    }
    None
}

/// An error may follow an operation's value, in any words except a type that is followed by a function.
fn has_second_operation(operation: &str) -> bool {
    let later_words = operation.split_whitespace().skip(1);
    let keywords: Vec<_> = later_words.filter_map(|word| word.strip_prefix(':')).collect();
    keywords.array_windows().any(|[kind, function]| TYPES.contains(kind) && FUNCTIONS.contains(function))
}
