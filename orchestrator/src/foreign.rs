//! Judging a client history from elsewhere.

use std::path::Path;

use tickline_history::foreign::ClientHistory;
use tickline_history::linear::{Budget, Model};
use tickline_history::{Check, Outcome};

use crate::{Error, Verdict};
use tickline_plan::read_text_exactly;

const MAX_MB: u64 = 256;

/// Reads a Jepsen log, EDN or JSON Lines, however it was saved, and checks that it is linearizable.
pub fn check_file(path: impl AsRef<Path>, model: Model, budget: Budget) -> Result<(Verdict, Check), Error> {
    let path = path.as_ref();
    let history = ClientHistory::parse(&read_text_exactly(path, MAX_MB).map_err(Error::Input)?, model)
        .map_err(|error| {
            let line = error.line.map(|line| format!(":{line}")).unwrap_or_default();
            Error::Input(format!("{}{line}: {}", path.display(), error.why))
        })?;
    let check = history.check(budget);
    let verdict = match check.result {
        Outcome::Held => Verdict::Pass,
        Outcome::Violated => Verdict::Fail,
        Outcome::Unknown => Verdict::Inconclusive,
    };
    Ok((verdict, check))
}
