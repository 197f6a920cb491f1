//! One entry of a client history: the invocation of an operation, or its completion.

use serde_json::{Map, Value};

use crate::json::was_rounded;
use crate::linear::Model;
use crate::shorten::shortened;

/// The words that an entry's `type` can be.
pub(super) const TYPES: [&str; 4] = ["invoke", "ok", "fail", "info"];
/// The words that an entry's `f` can be.
pub(super) const FUNCTIONS: [&str; 6] = ["read", "get", "write", "put", "cas", "append"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EntryType {
    Invoke,
    /// The operation took effect.
    Ok,
    /// The operation surely took no effect.
    Fail,
    /// The operation's outcome is unknown.
    Info,
}

impl EntryType {
    fn parse(word: &str) -> Result<Self, String> {
        match word {
            "invoke" => Ok(Self::Invoke),
            "ok" => Ok(Self::Ok),
            "fail" => Ok(Self::Fail),
            "info" => Ok(Self::Info),
            _ => Err(format!("the type \"{}\" is not one of {}", shortened(word), TYPES.join(", "))),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Function {
    Read,
    Write,
    Cas,
    Append,
}

impl Function {
    fn parse(word: &str, model: Model) -> Result<Self, String> {
        match word {
            "read" | "get" => Ok(Self::Read),
            "write" | "put" => Ok(Self::Write),
            "cas" => Ok(Self::Cas),
            "append" => match model {
                Model::Kv => Ok(Self::Append),
                Model::Register => Err("a register has no append; use the kv model".into()),
            },
            _ => Err(format!("the function \"{}\" is not one of {}", shortened(word), FUNCTIONS.join(", "))),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Cas => "cas",
            Self::Append => "append",
        }
    }
}

pub(super) struct Entry {
    pub(super) kind: EntryType,
    pub(super) function: Function,
    /// This is `null` if the entry names no key.
    pub(super) key: Value,
    pub(super) value: Option<Value>,
}

/// Returns the process and the entry that a map holds. It returns `None` for an entry of the nemesis, which is the
/// process by which Jepsen injects faults.
pub(super) fn parse_entry(mut map: Value, model: Model) -> Result<Option<(String, Entry)>, String> {
    let map = map.as_object_mut().ok_or("it is not a map")?;
    let process = take_word(map, "process")?;
    if process == "nemesis" {
        return Ok(None);
    }
    let kind = take_word(map, "type")?;
    let function = take_word(map, "f")?;
    let key = take_field(map, "key");
    let value = take_field(map, "value");
    let kind = EntryType::parse(&kind)?;
    if key.iter().chain(&value).any(was_rounded) {
        return Err("it has a number too long to compare exactly; write that as a string".into());
    }
    let mut entry = Entry { kind, function: Function::parse(&function, model)?, key: Value::Null, value };
    match key {
        Some(key) => entry.key = key,
        None => entry.take_key_from_value(model)?,
    }
    Ok(Some((process, entry)))
}

/// Removes a field, whose name may be a string or an EDN keyword.
fn take_field(map: &mut Map<String, Value>, name: &str) -> Option<Value> {
    map.remove(name).or_else(|| map.remove(&format!(":{name}")))
}

/// Removes a required field, and returns it as text. A string loses its leading colon and its capitals.
fn take_word(map: &mut Map<String, Value>, name: &str) -> Result<String, String> {
    match take_field(map, name) {
        Some(Value::String(word)) => Ok(word.trim_start_matches(':').to_lowercase()),
        Some(other) => Ok(other.to_string()),
        None => Err(format!("it has no `{name}`")),
    }
}

impl Entry {
    /// Finds the key of an entry that has no `key` field. Jepsen's independent keys travel as `[key value]`.
    fn take_key_from_value(&mut self, model: Model) -> Result<(), String> {
        let is_invocation = self.kind == EntryType::Invoke;
        match model {
            Model::Kv => {
                if let Some(Value::Array(pair)) = &mut self.value
                    && let [key, value] = pair.as_mut_slice()
                {
                    self.key = key.take();
                    self.value = Some(value.take());
                } else if is_invocation {
                    return Err("it has no key; for a single value, use the register model".into());
                }
            }
            Model::Register => {
                let has_list = self.value.as_ref().is_some_and(Value::is_array);
                if is_invocation && self.function == Function::Read && has_list {
                    return Err("this read names a key; use the kv model".into());
                }
            }
        }
        Ok(())
    }

    /// Whether this completion can belong to `invocation`. The functions must be the same. An `ok` must also
    /// repeat the key, and the value of anything but a read, unless it leaves them out or gives `null`.
    pub(super) fn completes(&self, invocation: &Self) -> bool {
        if self.function != invocation.function {
            return false;
        }
        if self.kind != EntryType::Ok {
            return true;
        }
        let repeats = |given: &Value, invoked: &Value| given.is_null() || given == invoked;
        let repeats_value = match (&self.value, &invocation.value) {
            (Some(given), Some(invoked)) => self.function == Function::Read || repeats(given, invoked),
            (None, _) | (_, None) => true,
        };
        repeats(&self.key, &invocation.key) && repeats_value
    }
}
