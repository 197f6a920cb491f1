//! How a workload declares its keys in the `[workload]` table, and reads their values.
//!
//! From one declaration, the planner parses the key, checks its range, fills in its default, and describes it in
//! the JSON Schema. Two workloads may have a key of the same name, if they give it the same type.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// One key of a workload.
#[derive(Debug)]
pub struct Key {
    /// The key's name in the config.
    pub name: &'static str,
    /// The text that editors show for the key. It is a full sentence that names the workload.
    pub doc: &'static str,
    /// The key's type, default and limits.
    pub kind: KeyKind,
}

/// The type of a key, with its default and its limits.
#[derive(Debug)]
pub enum KeyKind {
    /// The key is a whole number.
    Count {
        /// The value if the key is absent.
        default: u32,
        /// The values that are valid.
        range: RangeInclusive<u32>,
    },
    /// The key is a time of at most a day.
    Time {
        /// The value if the key is absent.
        default: Duration,
        /// The shortest time that is valid.
        min: Duration,
    },
    /// The key is `true` or `false`.
    Flag {
        /// The value if the key is absent.
        default: bool,
    },
    /// The key is one of a list of words.
    Keyword {
        /// The value if the key is absent.
        default: &'static str,
        /// The words that are valid.
        words: &'static [&'static str],
    },
    /// The key is the name of a node, and has no default.
    Node,
}

/// The value of one key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Setting {
    /// The value of a [`KeyKind::Count`].
    Count(u64),
    /// The value of a [`KeyKind::Time`].
    Time(Duration),
    /// The value of a [`KeyKind::Flag`].
    Flag(bool),
    /// The value of a [`KeyKind::Keyword`], spelled as in its list.
    Keyword(String),
    /// The number of the node that a [`KeyKind::Node`] names.
    Node(u16),
}

/// The values of a workload's keys, by name. The planner has checked them, and filled in the defaults.
///
/// A getter returns zero, `false`, an empty string or `None` for a key that is absent or has another type.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings(pub BTreeMap<String, Setting>);

impl Settings {
    fn declared(&self, key: &Key) -> Option<&Setting> {
        debug_assert!(self.0.contains_key(key.name), "`{}` is not in its workload's list of keys", key.name);
        self.0.get(key.name)
    }

    /// Returns the value of a [`KeyKind::Count`].
    pub fn count(&self, key: &Key) -> u32 {
        let Some(Setting::Count(count)) = self.declared(key) else { return 0 };
        *count as u32
    }

    /// Returns the value of a [`KeyKind::Time`].
    pub fn time(&self, key: &Key) -> Duration {
        let Some(Setting::Time(time)) = self.declared(key) else { return Duration::ZERO };
        *time
    }

    /// Returns the value of a [`KeyKind::Flag`].
    pub fn flag(&self, key: &Key) -> bool {
        self.declared(key) == Some(&Setting::Flag(true))
    }

    /// Returns the value of a [`KeyKind::Keyword`].
    pub fn keyword(&self, key: &Key) -> &str {
        let Some(Setting::Keyword(word)) = self.declared(key) else { return "" };
        word
    }

    /// Returns the value of a [`KeyKind::Node`].
    pub fn node(&self, key: &Key) -> Option<u16> {
        let Some(Setting::Node(node)) = self.0.get(key.name) else { return None };
        Some(*node)
    }
}
