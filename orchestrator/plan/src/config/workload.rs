//! The `[workload]` table. Besides the keys that every workload has, it takes those that some workload declares.

use std::fmt;
use std::sync::LazyLock;

use serde::de::{self, DeserializeSeed, MapAccess, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value, json};
use tickline_programs::keys::{Key, KeyKind, Setting, Settings};
use tickline_programs::{WorkloadDefinition, workloads};

use super::built_in_keys::{BuiltInKind, keys};
use super::keyword::find_keyword;
use super::text_value::{as_text, read_as_text};
use super::values::{NodeName, Time};

/// The value of `workload.kind`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WorkloadKind {
    /// A workload that the built-in node runs.
    BuiltIn(BuiltInKind),
    /// A user's state machine, in their own build of the node.
    Custom,
    /// Clients that drive a user's program.
    Clients(&'static WorkloadDefinition),
    /// A user's program with no clients.
    None,
}

impl WorkloadKind {
    fn all() -> Vec<Self> {
        let mut kinds: Vec<Self> = BuiltInKind::ALL.iter().copied().map(Self::BuiltIn).collect();
        kinds.push(Self::Custom);
        kinds.extend(workloads::ALL.iter().map(Self::Clients));
        kinds.push(Self::None);
        kinds
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::BuiltIn(kind) => kind.word(),
            Self::Custom => "custom",
            Self::Clients(workload) => workload.name,
            Self::None => "none",
        }
    }

    pub(crate) fn names() -> Vec<&'static str> {
        Self::all().into_iter().map(Self::name).collect()
    }

    /// Whether the workload needs a user's program, which is given in `cluster.command`.
    pub(crate) fn is_for_programs(self) -> bool {
        match self {
            Self::BuiltIn(_) | Self::Custom => false,
            Self::Clients(_) | Self::None => true,
        }
    }
}

as_text!(
    WorkloadKind,
    "a keyword in quotes, such as \"mutex\"",
    |text| {
        let position = find_keyword(text, &Self::names())?;
        Ok(Self::all()[position])
    },
    |kind| kind.name(),
    one of Self::names()
);

/// The workload decides what the clients do, and which checks the run has.
#[derive(Clone, Debug, Default, PartialEq, Serialize, schemars::JsonSchema)]
#[schemars(deny_unknown_fields, transform = describe_declared_keys)]
pub(crate) struct WorkloadTable {
    /// This names the workload. It has no default, unless your program has no clients.
    pub(crate) kind: Option<WorkloadKind>,
    /// Each node of `client_nodes` has this many clients. A client has at most one operation outstanding.
    pub(crate) clients: Option<u64>,
    /// Only these nodes have clients. The default is every node.
    pub(crate) client_nodes: Option<Vec<NodeName>>,
    /// The whole cluster starts this many operations a second. With no rate, a client of the built-in node starts its
    /// next operation as soon as the last has finished. For a program of your own, the default is 100. Under
    /// `clock-sync`, the operations are sync messages, so the rate sets `clocks.sync_period`.
    pub(crate) rate: Option<f64>,
    /// A client waits this long for a reply from a program of your own.
    pub(crate) timeout: Option<Time>,
    /// The values of the keys that workloads declare for themselves.
    #[serde(flatten, serialize_with = "write_settings")]
    #[schemars(skip)]
    pub(crate) declared: Settings,
}

/// Returns the keys that workloads declare. A name comes more than once if several workloads declare it.
fn declared_keys() -> impl Iterator<Item = &'static Key> {
    keys::ALL.iter().chain(workloads::ALL.iter().flat_map(|workload| workload.keys))
}

/// Every key that the table takes, once each.
static KEY_NAMES: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let mut names = vec!["kind", "clients", "client_nodes", "rate", "timeout"];
    for key in declared_keys() {
        if !names.contains(&key.name) {
            names.push(key.name);
        }
    }
    names
});

/// Writes the declared keys in the order of [`KEY_NAMES`].
fn write_settings<S: Serializer>(settings: &Settings, serializer: S) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(None)?;
    for name in KEY_NAMES.iter() {
        match settings.0.get(*name) {
            Some(Setting::Count(count)) => map.serialize_entry(name, count)?,
            Some(Setting::Time(time)) => map.serialize_entry(name, &Time(*time))?,
            Some(Setting::Flag(flag)) => map.serialize_entry(name, flag)?,
            Some(Setting::Keyword(word)) => map.serialize_entry(name, word)?,
            Some(Setting::Node(node)) => map.serialize_entry(name, &NodeName(*node))?,
            None => {}
        }
    }
    map.end()
}

/// Adds the declared keys to the table's JSON Schema. A key that workloads share gets all of their descriptions.
fn describe_declared_keys(schema: &mut schemars::Schema) {
    let Some(properties) = schema.get_mut("properties").and_then(Value::as_object_mut) else { return };
    for key in declared_keys() {
        let mut property = match key.kind {
            KeyKind::Count { .. } => json!({ "type": "integer", "minimum": 0 }),
            KeyKind::Time { .. } | KeyKind::Node => json!({ "type": "string" }),
            KeyKind::Flag { .. } => json!({ "type": "boolean" }),
            KeyKind::Keyword { words, .. } => json!({ "type": "string", "enum": words }),
        };
        let same_name = declared_keys().filter(|other| other.name == key.name);
        let descriptions: Vec<&str> = same_name.map(|other| other.doc).collect();
        property["description"] = descriptions.join(" ").into();
        properties.insert(key.name.into(), property);
    }
}

/// The name of a key that the table takes. An unknown name must be refused while it is being read, so that the
/// error has the position of the key.
struct KnownKey(String);

impl<'de> Deserialize<'de> for KnownKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        if KEY_NAMES.contains(&name.as_str()) {
            Ok(Self(name))
        } else {
            Err(de::Error::unknown_field(&name, &KEY_NAMES))
        }
    }
}

/// Reads a value of the type that a workload has declared.
struct DeclaredKey(&'static Key);

impl<'de> DeserializeSeed<'de> for DeclaredKey {
    type Value = Setting;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Setting, D::Error> {
        Ok(match self.0.kind {
            KeyKind::Count { .. } => Setting::Count(u64::deserialize(deserializer)?),
            KeyKind::Time { .. } => Setting::Time(Time::deserialize(deserializer)?.0),
            KeyKind::Flag { .. } => Setting::Flag(bool::deserialize(deserializer)?),
            KeyKind::Node => Setting::Node(NodeName::deserialize(deserializer)?.0),
            KeyKind::Keyword { words, .. } => {
                let expected = format!("a keyword in quotes, such as \"{}\"", words[0]);
                let position = read_as_text(deserializer, &expected, &|text| find_keyword(text, words))?;
                Setting::Keyword(words[position].into())
            }
        })
    }
}

struct WorkloadVisitor;

impl<'de> Visitor<'de> for WorkloadVisitor {
    type Value = WorkloadTable;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a table")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<WorkloadTable, A::Error> {
        let mut table = WorkloadTable::default();
        while let Some(KnownKey(name)) = map.next_key()? {
            match name.as_str() {
                "kind" => table.kind = Some(map.next_value()?),
                "clients" => table.clients = Some(map.next_value()?),
                "client_nodes" => table.client_nodes = Some(map.next_value()?),
                "rate" => table.rate = Some(map.next_value()?),
                "timeout" => table.timeout = Some(map.next_value()?),
                _ => {
                    if let Some(key) = declared_keys().find(|key| key.name == name) {
                        table.declared.0.insert(name, map.next_value_seed(DeclaredKey(key))?);
                    }
                }
            }
        }
        Ok(table)
    }
}

impl<'de> Deserialize<'de> for WorkloadTable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(WorkloadVisitor)
    }
}

#[cfg(test)]
mod tests {
    use std::mem::discriminant;

    use super::*;

    #[test]
    fn keys_that_share_a_name_take_the_same_values() {
        for key in declared_keys() {
            let first = declared_keys().find(|first| first.name == key.name).unwrap();
            assert_eq!(discriminant(&first.kind), discriminant(&key.kind), "{}", key.name);
            if let KeyKind::Keyword { words: accepted, .. } = &first.kind
                && let KeyKind::Keyword { default, words } = &key.kind
            {
                assert!(accepted == words && words.contains(default), "{}", key.name);
            }
        }
    }
}
