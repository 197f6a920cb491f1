//! Joins the invocations of a client history to their completions, and checks the result.

use std::collections::HashMap;

use serde_json::Value;

use super::Unreadable;
use super::entry::{Entry, EntryType, Function, parse_entry};
use super::formats::read_entries;
use crate::Check;
use crate::json::canonical;
use crate::linear::{self, Action, Budget, Model, Operation};
use crate::shorten::shortened;

/// The operations of a history that another tool recorded. The order of its entries stands for time.
#[derive(Debug)]
pub struct ClientHistory {
    model: Model,
    operations: Vec<Operation>,
    /// Where each of the operations is in the text.
    lines: Vec<OperationLines>,
}

/// The lines of an operation's invocation and completion. They are the same if it has no completion.
#[derive(Clone, Copy, Debug)]
struct OperationLines {
    first: usize,
    last: usize,
}

impl ClientHistory {
    /// Reads Jepsen's text log, EDN or JSON Lines, and tells which it is from the content.
    pub fn parse(text: &str, model: Model) -> Result<Self, Unreadable> {
        let history = Self { model, operations: Vec::new(), lines: Vec::new() };
        let mut builder = HistoryBuilder { history, open: HashMap::new(), entries: 0 };
        read_entries(text, |map, line| builder.add_entry(map, line))?;
        builder.finish()
    }

    /// Checks that the operations are linearizable. The result is unknown if none of them observed a value.
    pub fn check(&self, budget: Budget) -> Check {
        let cite = |index: usize| {
            let OperationLines { first, last } = self.lines[index];
            let text =
                if first == last { format!("line {first}") } else { format!("lines {first} to {last}") };
            (text, Vec::new())
        };
        let check = linear::check(&self.operations, self.model, budget, cite);
        if self.operations.iter().any(observes_a_value) {
            check
        } else {
            check.doubted("no read or cas succeeded, so any order would do".into())
        }
    }
}

fn observes_a_value(operation: &Operation) -> bool {
    match operation.action {
        Action::Read(_) | Action::CompareAndSet(..) => operation.returned.is_some(),
        Action::Write(_) | Action::Append(_) | Action::Differs(_) => false,
    }
}

/// An invocation that has no completion yet.
struct OpenInvocation {
    entry: Entry,
    called: u64,
    line: usize,
}

/// An `ok` entry, which completes an operation that took effect.
struct Success {
    value: Option<Value>,
    returned: u64,
}

/// Builds a [`ClientHistory`], one entry at a time.
struct HistoryBuilder {
    history: ClientHistory,
    /// The open invocation of each process that has one.
    open: HashMap<String, OpenInvocation>,
    /// How many entries have been read, which serves as the time.
    entries: u64,
}

impl HistoryBuilder {
    fn add_entry(&mut self, map: Value, line: usize) -> Result<(), String> {
        let Some((process, entry)) = parse_entry(map, self.history.model)? else { return Ok(()) };
        self.entries += 1;
        match entry.kind {
            EntryType::Invoke => self.invoke(process, entry, line),
            EntryType::Ok => {
                let invocation = self.take_invocation(&process, &entry)?;
                self.add_operation(
                    invocation,
                    Some(Success { value: entry.value, returned: self.entries }),
                    line,
                )
            }
            EntryType::Info => {
                let invocation = self.take_invocation(&process, &entry)?;
                self.add_operation(invocation, None, line)
            }
            // An operation that failed constrains nothing, so it is left out.
            EntryType::Fail => {
                self.take_invocation(&process, &entry)?;
                Ok(())
            }
        }
    }

    fn invoke(&mut self, process: String, entry: Entry, line: usize) -> Result<(), String> {
        match self.open.insert(process, OpenInvocation { entry, called: self.entries, line }) {
            Some(earlier) => {
                Err(format!("its process is still busy with the invocation on line {}", earlier.line))
            }
            None => Ok(()),
        }
    }

    fn take_invocation(&mut self, process: &str, completion: &Entry) -> Result<OpenInvocation, String> {
        let invocation =
            self.open.remove(process).ok_or("it completes nothing: its process has no invocation open")?;
        if !completion.completes(&invocation.entry) {
            return Err(format!("it does not match its invocation on line {}", invocation.line));
        }
        Ok(invocation)
    }

    /// With no `success`, the operation's outcome is unknown.
    fn add_operation(
        &mut self,
        invocation: OpenInvocation,
        success: Option<Success>,
        last_line: usize,
    ) -> Result<(), String> {
        let OpenInvocation { entry, called, line } = invocation;
        let returned = success.as_ref().map(|success| success.returned);
        let action = match (entry.function, entry.value) {
            (Function::Read, _) => {
                // A read of unknown outcome constrains nothing.
                let Some(success) = success else { return Ok(()) };
                Action::Read(success.value.ok_or("the read has no `value`")?)
            }
            (Function::Write, Some(value)) => Action::Write(value),
            (Function::Cas, Some(Value::Array(mut pair))) if pair.len() == 2 => {
                Action::CompareAndSet(pair[0].take(), pair[1].take())
            }
            (Function::Append, Some(Value::String(text))) => Action::Append(text),
            (Function::Write | Function::Cas | Function::Append, value) => {
                let given = value.map_or("no value".into(), |value| shortened(&canonical(&value)));
                return Err(format!(
                    "the {} invoked on line {line} has {given}; a cas takes [from to], and an append a string",
                    entry.function.name()
                ));
            }
        };
        self.history.operations.push(Operation::new(entry.key, action, called, returned));
        self.history.lines.push(OperationLines { first: line, last: last_line });
        Ok(())
    }

    /// Adds the invocations that were never completed, as operations of unknown outcome.
    fn finish(mut self) -> Result<ClientHistory, Unreadable> {
        if self.entries == 0 {
            return Err(Unreadable { line: None, why: "it has no operations".into() });
        }
        let mut unfinished: Vec<_> = std::mem::take(&mut self.open).into_values().collect();
        unfinished.sort_by_key(|invocation| invocation.called);
        for invocation in unfinished {
            let line = invocation.line;
            self.add_operation(invocation, None, line).map_err(|why| Unreadable::at(line, why))?;
        }
        Ok(self.history)
    }
}
