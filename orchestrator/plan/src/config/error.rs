//! The error that an invalid config gives.

use std::fmt;

/// One mistake in a config, with its cause and its likely fix.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// The path of the file that has the mistake, or the override that has it. It is empty if the config as a whole
    /// could not be read or written.
    pub source: String,
    /// The line of that file, counted from 1, if the mistake is on one.
    pub line: Option<usize>,
    /// What is wrong, and usually how to fix it.
    pub message: String,
    /// The text of that line.
    pub(super) excerpt: Option<String>,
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

/// All that is wrong with a config. Nothing was started.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct ConfigError {
    /// The mistakes, of which there is at least one. Those in the config's own file come first, in order of line.
    pub problems: Vec<Problem>,
}

impl ConfigError {
    /// Makes an error that points at no file or line.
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
