//! A config's mistakes, gathered so that all are reported together.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use super::values::{NodeName, Time};

/// After this many, more mistakes would only bury the first.
pub(super) const MAX_PROBLEMS: usize = 50;
const MAX_SHOWN_CHARS: usize = 600;

/// One mistake, with its cause and its likely fix.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// A file's path, or the override that has the mistake.
    pub source: String,
    pub line: Option<usize>,
    pub message: String,
    excerpt: Option<String>,
}

/// All that is wrong with a config. Nothing was started.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct ConfigError {
    pub problems: Vec<Problem>,
}

impl ConfigError {
    pub(crate) fn unreadable(message: String) -> Self {
        Self { problems: vec![Problem { source: String::new(), line: None, message, excerpt: None }] }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let problems: Vec<String> = self.problems.iter().map(Problem::to_string).collect();
        f.write_str(&problems.join("\n"))
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: ", self.source)?,
            None if self.source.is_empty() => {}
            None => write!(f, "{}: ", self.source)?,
        }
        f.write_str(&self.message)?;
        match &self.excerpt {
            Some(excerpt) => write!(f, "\n    | {excerpt}"),
            None => Ok(()),
        }
    }
}

/// Keys are named by paths such as `fault.0.at`.
#[derive(Default)]
pub(crate) struct Problems {
    source: String,
    text: String,
    /// Each override, at offsets that lie past the end of the text.
    pub(super) overrides: Vec<(usize, String)>,
    pub(super) offsets: BTreeMap<String, usize>,
    /// Keys whose values are not the user's. Whatever else is said of them would mislead.
    pub(super) invalid_keys: Vec<String>,
    found: Vec<Problem>,
    pub(crate) remarks: Vec<String>,
}

fn shortened(text: &str) -> String {
    text.chars().take(MAX_SHOWN_CHARS).collect()
}

fn is_within(path: &str, outer: &str) -> bool {
    path.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

impl Problems {
    pub(crate) fn new(source: &str, text: &str) -> Self {
        Self { source: source.into(), text: text.into(), ..Self::default() }
    }

    pub(super) fn refuse_at(&mut self, offset: Option<usize>, message: &str) {
        let mut problem =
            Problem { source: self.source.clone(), line: None, message: shortened(message), excerpt: None };
        if let Some((_, setting)) = self.overrides.iter().rfind(|(start, _)| Some(*start) <= offset) {
            problem.source = format!("override {}", shortened(setting));
        } else if let Some(offset) = offset {
            let line = self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count();
            problem.line = Some(line + 1);
            problem.excerpt = self.text.lines().nth(line).map(|text| shortened(text.trim()));
        }
        if self.found.len() < MAX_PROBLEMS && !self.found.contains(&problem) {
            self.found.push(problem);
        }
    }

    /// Reports a mistake at a key, or at the nearest table if the key is absent. A key is refused only once.
    pub(crate) fn refuse(&mut self, path: &str, message: impl fmt::Display) {
        if self.found.len() < MAX_PROBLEMS && self.is_valid(path) {
            let mut outer = std::iter::successors(Some(path), |path| Some(path.rsplit_once('.')?.0));
            let offset = outer.find_map(|path| self.offsets.get(path).copied());
            self.refuse_at(offset, &format!("{}: {message}", without_positions(path)));
            self.invalid_keys.push(path.into());
        }
    }

    pub(crate) fn is_valid(&self, path: &str) -> bool {
        !self.invalid_keys.iter().any(|invalid| is_within(path, invalid) || is_within(invalid, path))
    }

    pub(crate) fn remark(&mut self, remark: impl Into<String>) {
        let remark = remark.into();
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    /// Takes in what was found in another file.
    pub(crate) fn include(&mut self, other: ConfigError) {
        let new: Vec<_> =
            other.problems.into_iter().filter(|problem| !self.found.contains(problem)).collect();
        self.found.extend(new);
    }

    /// Refuses a number outside its range, and gives one inside so that planning can go on.
    pub(crate) fn check_count(&mut self, path: &str, value: u64, range: RangeInclusive<u32>) -> u32 {
        let (min, max) = range.into_inner();
        let kept = value.clamp(min.into(), max.into());
        if kept != value {
            self.refuse(path, format_args!("{value} is out of range; use {min} to {max}"));
        }
        kept as u32
    }

    pub(crate) fn check_time(
        &mut self,
        path: &str,
        value: Time,
        range: RangeInclusive<Time>,
    ) -> std::time::Duration {
        let (min, max) = range.into_inner();
        let kept = value.0.clamp(min.0, max.0);
        if kept != value.0 {
            self.refuse(path, format_args!("{value} is out of range; use {min} to {max}"));
        }
        kept
    }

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

    pub(crate) fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    /// Gives the remarks, if nothing was refused.
    pub(crate) fn finish(mut self) -> Result<Vec<String>, ConfigError> {
        self.found.sort_by_key(|problem| (problem.source != self.source, problem.line));
        if self.found.is_empty() { Ok(self.remarks) } else { Err(ConfigError { problems: self.found }) }
    }
}

/// A path without its positions in lists, which the line number makes plain.
pub(super) fn without_positions(path: &str) -> String {
    let keys: Vec<_> = path.split('.').filter(|key| key.parse::<usize>().is_err()).collect();
    keys.join(".")
}
