//! Reads the keys that a workload has declared.

use std::time::Duration;

use tickline_programs::keys::{Key, KeyKind, Setting, Settings};

use crate::config::Problems;
use crate::config::values::{NodeName, Time};
use crate::limits::DAY;

/// Checks each key that is asked for, and copies it or its default into `used`. A key that the config gives and that
/// is not in `used` afterwards has no effect.
pub(super) struct KeyReader<'a> {
    pub(super) given: &'a Settings,
    pub(super) used: Settings,
    pub(super) nodes: u16,
    pub(super) problems: &'a mut Problems,
}

impl KeyReader<'_> {
    /// Copies a key's value or its default into `used`.
    pub(super) fn read(&mut self, key: &Key) {
        if let Some(setting) = self.checked_setting(key) {
            self.used.0.insert(key.name.into(), setting);
        }
    }

    /// Returns a key's value or its default, if it has either.
    ///
    /// A value that is refused is replaced by one within its limits, so that planning can go on.
    fn checked_setting(&mut self, key: &Key) -> Option<Setting> {
        let path = format!("workload.{}", key.name);
        let given = self.given.0.get(key.name);
        match &key.kind {
            KeyKind::Count { default, range } => {
                let count = if let Some(Setting::Count(count)) = given { *count } else { (*default).into() };
                Some(Setting::Count(self.problems.check_count(&path, count, range.clone()).into()))
            }
            KeyKind::Time { default, min } => {
                let time = if given.is_some() { self.given.time(key) } else { *default };
                Some(Setting::Time(self.problems.check_time(&path, Time(time), Time(*min)..=DAY)))
            }
            KeyKind::Flag { default } => given.cloned().or(Some(Setting::Flag(*default))),
            KeyKind::Keyword { default, .. } => given.cloned().or(Some(Setting::Keyword((*default).into()))),
            KeyKind::Node => {
                let name = NodeName(self.given.node(key)?);
                Some(Setting::Node(self.problems.check_node(&path, name, self.nodes)))
            }
        }
    }

    pub(super) fn count(&mut self, key: &Key) -> u32 {
        self.read(key);
        self.used.count(key)
    }

    pub(super) fn time(&mut self, key: &Key) -> Duration {
        self.read(key);
        self.used.time(key)
    }

    pub(super) fn flag(&mut self, key: &Key) -> bool {
        self.read(key);
        self.used.flag(key)
    }

    pub(super) fn keyword(&mut self, key: &Key) -> &str {
        self.read(key);
        self.used.keyword(key)
    }

    pub(super) fn node(&mut self, key: &Key) -> Option<u16> {
        self.read(key);
        self.used.node(key)
    }
}
