//! Client histories from elsewhere: Jepsen's text logs, EDN, and JSON Lines.

mod edn;

use std::collections::HashMap;

use serde_json::Value;

use crate::Check;
use crate::json::{canonical, was_rounded};
use crate::linear::{self, Action, Budget, Model, Operation};
use crate::shorten::shortened;

const TYPES: [&str; 4] = ["invoke", "ok", "fail", "info"];
const FUNCTIONS: [&str; 6] = ["read", "get", "write", "put", "cas", "append"];

/// Why a file is no history.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{why}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
#[non_exhaustive]
pub struct Unreadable {
    pub line: Option<usize>,
    pub why: String,
}

fn at(line: usize) -> impl Fn(String) -> Unreadable {
    move |why| Unreadable { line: Some(line), why }
}

/// The operations of a file. Their times are their places in it.
#[derive(Debug)]
pub struct ClientHistory {
    model: Model,
    operations: Vec<Operation>,
    /// For each of them, the lines of its invocation and its completion.
    lines: Vec<(usize, usize)>,
    /// By process: the invocation that has no completion yet, its place and its line.
    open: HashMap<String, (Entry, u64, usize)>,
    entries: u64,
}

#[derive(Debug)]
struct Entry {
    function: String,
    key: Value,
    value: Option<Value>,
}

impl ClientHistory {
    /// The format is told from the content.
    pub fn parse(text: &str, model: Model) -> Result<Self, Unreadable> {
        let mut history =
            Self { model, operations: Vec::new(), lines: Vec::new(), open: HashMap::new(), entries: 0 };
        let mut reader = edn::Reader::new(text);
        let closing = [('[', ']'), ('(', ')')]
            .into_iter()
            .find(|(opening, _)| reader.eat(*opening))
            .map(|(_, closing)| closing);
        let is_map = reader.eat('{');
        match (is_map, reader.peek()) {
            (true, Some('"')) if closing.is_some() => {
                return Err(at(reader.line)(
                    "this is one JSON array; write one object a line, as `jq -c '.[]'` does".into(),
                ));
            }
            (true, Some('"')) => history.read_lines(text, |line| {
                serde_json::from_str(line)
                    .map_err(|error| format!("it is not JSON (column {})", error.column()))
            })?,
            (true, _) | (_, Some('#')) => history.read_edn(text, closing)?,
            (_, next) if next == closing => {}
            _ => history.read_lines(text, log_line)?,
        }
        if history.entries == 0 {
            return Err(Unreadable { line: None, why: "it has no operations".into() });
        }
        let mut unfinished: Vec<_> = history.open.drain().map(|(_, open)| open).collect();
        unfinished.sort_by_key(|(_, place, _)| *place);
        for (invoked, place, line) in unfinished {
            history.add(invoked, None, (place, None), (line, line)).map_err(at(line))?;
        }
        Ok(history)
    }

    pub fn check(&self, budget: Budget) -> Check {
        let cite = |index: usize| match self.lines[index] {
            (first, last) if first == last => (format!("line {first}"), Vec::new()),
            (first, last) => (format!("lines {first} to {last}"), Vec::new()),
        };
        let check = linear::check(&self.operations, self.model, budget, cite);
        let observes = |operation: &Operation| {
            operation.returned.is_some()
                && matches!(operation.action, Action::Read(_) | Action::CompareAndSet(..))
        };
        if self.operations.iter().any(observes) {
            check
        } else {
            check.doubted("no read or cas succeeded, so any order would do".into())
        }
    }

    fn read_lines(
        &mut self,
        text: &str,
        parse: impl Fn(&str) -> Result<Value, String>,
    ) -> Result<(), Unreadable> {
        let mut lines = text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty());
        lines.try_for_each(|(line, number)| {
            parse(line.trim()).and_then(|entry| self.take(entry, number)).map_err(at(number))
        })
    }

    fn read_edn(&mut self, text: &str, closing: Option<char>) -> Result<(), Unreadable> {
        let mut reader = edn::Reader::new(text);
        let _ = reader.eat('[') || reader.eat('(');
        while closing.map_or(reader.peek().is_some(), |closing| !reader.eat(closing)) {
            let line = reader.line;
            reader.value().and_then(|entry| self.take(entry, line)).map_err(at(line))?;
        }
        reader
            .peek()
            .map_or(Ok(()), |_| Err(at(reader.line)("there is more after the end of the vector".into())))
    }

    fn take(&mut self, mut map: Value, line: usize) -> Result<(), String> {
        let map = map.as_object_mut().ok_or("it is not a map")?;
        let mut field = |name: &str| map.remove(name).or_else(|| map.remove(&format!(":{name}")));
        let word = |value: Option<Value>, name: &str| match value {
            Some(Value::String(word)) => Ok(word.trim_start_matches(':').to_lowercase()),
            Some(other) => Ok(other.to_string()),
            None => Err(format!("it has no `{name}`")),
        };
        let process = word(field("process"), "process")?;
        if process == "nemesis" {
            return Ok(());
        }
        let kind = word(field("type"), "type")?;
        let function = word(field("f"), "f")?;
        let entry = self.entry(function, field("key"), field("value"), &kind)?;
        self.entries += 1;
        if kind == "invoke" {
            let earlier = self.open.insert(process, (entry, self.entries, line));
            return earlier.map_or(Ok(()), |(.., earlier)| {
                Err(format!("its process is still busy with the invocation on line {earlier}"))
            });
        }
        let (invoked, called, first) =
            self.open.remove(&process).ok_or("it completes nothing: its process has no invocation open")?;
        let differs = |one: &Value, other: &Value| kind == "ok" && !other.is_null() && one != other;
        let is_read = invoked.function == "read";
        let values = invoked.value.as_ref().zip(entry.value.as_ref()).filter(|_| !is_read);
        if invoked.function != entry.function
            || differs(&invoked.key, &entry.key)
            || values.is_some_and(|(one, other)| differs(one, other))
        {
            return Err(format!("it does not match its invocation on line {first}"));
        }
        match kind.as_str() {
            "ok" => self.add(invoked, entry.value, (called, Some(self.entries)), (first, line)),
            "info" => self.add(invoked, None, (called, None), (first, line)),
            _ => Ok(()),
        }
    }

    fn entry(
        &self,
        function: String,
        key: Option<Value>,
        value: Option<Value>,
        kind: &str,
    ) -> Result<Entry, String> {
        if !TYPES.contains(&kind) {
            return Err(format!("the type \"{}\" is not one of {}", shortened(kind), TYPES.join(", ")));
        }
        if key.iter().chain(&value).any(was_rounded) {
            return Err("it has a number too long to compare exactly; write that as a string".into());
        }
        let function = match (function.as_str(), self.model) {
            ("read" | "get", _) => "read",
            ("write" | "put", _) => "write",
            ("cas", _) => "cas",
            ("append", Model::Kv) => "append",
            ("append", _) => return Err("a register has no append; use the kv model".into()),
            _ => {
                return Err(format!(
                    "the function \"{}\" is not one of {}",
                    shortened(&function),
                    FUNCTIONS.join(", ")
                ));
            }
        };
        // Jepsen's independent keys travel as [key value].
        let (key, value) = match (key, value, self.model) {
            (None, Some(Value::Array(mut pair)), Model::Kv) if pair.len() == 2 => {
                (pair.swap_remove(0), pair.pop())
            }
            (None, _, Model::Kv) if kind == "invoke" => {
                return Err("it has no key; for a single value, use the register model".into());
            }
            (None, Some(Value::Array(_)), _) if (function, kind) == ("read", "invoke") => {
                return Err("this read names a key; use the kv model".into());
            }
            (key, value, _) => (key.unwrap_or_default(), value),
        };
        Ok(Entry { function: function.into(), key, value })
    }

    fn add(
        &mut self,
        invoked: Entry,
        result: Option<Value>,
        (called, returned): (u64, Option<u64>),
        lines: (usize, usize),
    ) -> Result<(), String> {
        let action = match (invoked.function.as_str(), invoked.value) {
            ("read", _) if returned.is_none() => return Ok(()),
            ("read", _) => Action::Read(result.ok_or("the read has no `value`")?),
            ("write", Some(value)) => Action::Write(value),
            ("cas", Some(Value::Array(mut pair))) if pair.len() == 2 => {
                Action::CompareAndSet(pair.swap_remove(0), pair.swap_remove(0))
            }
            ("append", Some(Value::String(text))) => Action::Append(text),
            (function, value) => {
                let given = value.map_or("no value".into(), |value| shortened(&canonical(&value)));
                return Err(format!(
                    "the {function} invoked on line {} has {given}; a cas takes [from to], and an append a string",
                    lines.0
                ));
            }
        };
        self.operations.push(Operation::new(invoked.key, action, called, returned));
        self.lines.push(lines);
        Ok(())
    }
}

/// Whatever the logger puts first, and then the process, type, function and value.
fn log_line(line: &str) -> Result<Value, String> {
    let starts = line
        .match_indices(':')
        .map(|(start, _)| start)
        .filter(|start| line[..*start].ends_with(char::is_whitespace));
    let is_type = |start: &usize| {
        TYPES.iter().any(|kind| {
            line[start + 1..].strip_prefix(kind).is_some_and(|rest| rest.starts_with(char::is_whitespace))
        })
    };
    let start = starts.into_iter().find(is_type).ok_or("it is no operation, such as `0 :invoke :write 3`")?;
    let process = line[..start].split_whitespace().next_back().unwrap_or_default();
    let mut reader = edn::Reader::new(&line[start..]);
    let later: Vec<_> =
        line[start..].split_whitespace().skip(1).filter_map(|word| word.strip_prefix(':')).collect();
    // An error may follow the value, in any words but these.
    if later.array_windows().any(|[kind, function]| TYPES.contains(kind) && FUNCTIONS.contains(function)) {
        return Err("it has more than one operation; give each a line of its own".into());
    } else if process == ":nemesis" {
        return Ok(serde_json::json!({ "process": process }));
    } else if process.parse::<u64>().is_err() {
        return Err(format!("its process, \"{}\", is not a number", shortened(process)));
    }
    Ok(
        serde_json::json!({ "process": process, "type": reader.value()?, "f": reader.value()?, "value": reader.value()? }),
    )
}
