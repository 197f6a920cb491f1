//! Collects a config's mistakes, so that all are reported together.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::error::{ConfigError, Problem};
use super::values::{NodeName, Time};

/// After this many mistakes, more would only bury the first.
pub(super) const MAX_PROBLEMS: usize = 50;
const MAX_SHOWN_CHARS: usize = 600;

/// The mistakes and the remarks that have been found in one file so far.
///
/// A key is named by its path, such as `fault.0.at`. A position in the file is a byte offset.
#[derive(Default)]
pub(crate) struct Problems {
    /// The path of the file.
    source: String,
    text: String,
    /// The overrides, in ascending order of offset.
    overrides: Vec<Override>,
    /// The offset of each key's value.
    offsets: BTreeMap<String, usize>,
    /// The keys that do not have the value that the user meant. Any further error about them would mislead.
    invalid_keys: Vec<String>,
    found: Vec<Problem>,
    remarks: Vec<String>,
}

/// A `KEY=VALUE` that was given outside the file.
struct Override {
    /// The first of its offsets, which all lie past the end of the file.
    start: usize,
    setting: String,
}

impl Problems {
    pub(crate) fn new(source: &str, text: &str) -> Self {
        Self { source: source.into(), text: text.into(), ..Self::default() }
    }

    /// Attributes the offsets from `start` on to an override.
    pub(super) fn record_override(&mut self, start: usize, setting: &str) {
        self.overrides.push(Override { start, setting: setting.into() });
    }

    /// Records where a key's value is, so that a mistake in it can be given a line.
    pub(super) fn record_offset(&mut self, path: String, offset: usize) {
        self.offsets.insert(path, offset);
    }

    /// Suppresses further errors about a key, the tables around it, and the keys within it.
    pub(super) fn mark_invalid(&mut self, path: String) {
        self.invalid_keys.push(path);
    }

    /// Whether no mistake is known in a key, in the keys within it, or in a table around it as a whole.
    pub(crate) fn is_valid(&self, path: &str) -> bool {
        !self.invalid_keys.iter().any(|invalid| is_within(path, invalid) || is_within(invalid, path))
    }

    /// Reports a mistake at an offset, or in the file as a whole.
    pub(super) fn refuse_at(&mut self, offset: Option<usize>, message: &str) {
        let mut problem =
            Problem { source: self.source.clone(), line: None, message: truncate(message), excerpt: None };
        if let Some(offset) = offset {
            self.locate(&mut problem, offset);
        }
        if self.found.len() < MAX_PROBLEMS && !self.found.contains(&problem) {
            self.found.push(problem);
        }
    }

    /// Points a problem at the override or the line that has this offset.
    fn locate(&self, problem: &mut Problem, offset: usize) {
        if let Some(containing) = self.overrides.iter().rfind(|candidate| candidate.start <= offset) {
            problem.source = format!("override {}", truncate(&containing.setting));
        } else {
            let lines_before = self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
            problem.line = Some(lines_before + 1);
            problem.excerpt = self.text.lines().nth(lines_before).map(|line| truncate(line.trim()));
        }
    }

    /// Reports a mistake at a key, or at the nearest table if the key is absent. A key is refused only once.
    pub(crate) fn refuse(&mut self, path: &str, message: impl fmt::Display) {
        if self.found.len() < MAX_PROBLEMS && self.is_valid(path) {
            self.refuse_at(self.nearest_offset(path), &format!("{}: {message}", without_positions(path)));
            self.mark_invalid(path.into());
        }
    }

    /// Returns the offset of a key, or else that of the innermost table around it that the config has.
    fn nearest_offset(&self, mut path: &str) -> Option<usize> {
        loop {
            if let Some(offset) = self.offsets.get(path) {
                return Some(*offset);
            }
            (path, _) = path.rsplit_once('.')?;
        }
    }

    /// Returns the value of a result, or refuses the key with its error.
    pub(crate) fn ok_or_refuse<T>(&mut self, path: &str, result: Result<T, impl fmt::Display>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.refuse(path, error);
                None
            }
        }
    }

    /// Adds a note for the user that does not make the config invalid. A repeated note is kept once.
    pub(crate) fn remark(&mut self, remark: impl Into<String>) {
        let remark = remark.into();
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    /// Adds the mistakes that were found in another file.
    pub(crate) fn include(&mut self, other: ConfigError) {
        let mut new_problems = other.problems;
        new_problems.retain(|problem| !self.found.contains(problem));
        self.found.extend(new_problems);
    }

    /// Refuses a number outside its range. Returns the nearest one inside, so that planning can go on.
    pub(crate) fn check_count(&mut self, path: &str, value: u64, range: RangeInclusive<u32>) -> u32 {
        let (min, max) = range.into_inner();
        let clamped = value.clamp(min.into(), max.into());
        if clamped != value {
            self.refuse(path, format_args!("{value} is out of range; use {min} to {max}"));
        }
        clamped as u32
    }

    /// Refuses a time outside its range. Returns the nearest one inside, so that planning can go on.
    pub(crate) fn check_time(&mut self, path: &str, value: Time, range: RangeInclusive<Time>) -> Duration {
        let (min, max) = range.into_inner();
        let clamped = value.0.clamp(min.0, max.0);
        if clamped != value.0 {
            self.refuse(path, format_args!("{value} is out of range; use {min} to {max}"));
        }
        clamped
    }

    /// Refuses a node that the cluster does not have. Returns the nearest one that it has, so that planning can go on.
    pub(crate) fn check_node(&mut self, path: &str, node: NodeName, nodes: u16) -> u16 {
        if node.0 >= nodes && self.is_valid("cluster.nodes") {
            let last = NodeName(nodes - 1);
            self.refuse(
                path,
                format_args!("there is no node {node}; use n0 to {last}, or raise cluster.nodes"),
            );
        }
        node.0.min(nodes - 1)
    }

    /// Whether no mistake has been found. Remarks do not count.
    pub(crate) fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    /// Returns the remarks if nothing was refused, and otherwise the mistakes.
    pub(crate) fn finish(mut self) -> Result<Vec<String>, ConfigError> {
        self.found.sort_by_key(|problem| (problem.source != self.source, problem.line));
        if self.found.is_empty() { Ok(self.remarks) } else { Err(ConfigError { problems: self.found }) }
    }
}

fn truncate(text: &str) -> String {
    text.chars().take(MAX_SHOWN_CHARS).collect()
}

/// Whether `path` is `outer` itself, or a key inside it.
fn is_within(path: &str, outer: &str) -> bool {
    path.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// Turns `fault.0.at` into `fault.at`. A message needs no position in a list, because it has a line number.
pub(super) fn without_positions(path: &str) -> String {
    let keys: Vec<_> = path.split('.').filter(|key| key.parse::<usize>().is_err()).collect();
    keys.join(".")
}
