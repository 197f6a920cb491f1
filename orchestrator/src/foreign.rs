//! Checks a client history that another tool recorded.

use std::path::Path;

use tickline_history::foreign::ClientHistory;
use tickline_history::linear::{Budget, Model};
use tickline_history::{Check, Outcome};
use tickline_judge::summary::Verdict;
use tickline_plan::read_text_exactly;
use tickline_store::Error;

const MAX_FILE_MB: u64 = 256;

/// Checks that the client history in a file is linearizable, and returns the verdict and what the check found.
///
/// The file may be a Jepsen log, EDN or JSON Lines, of up to 256 MB. `model` says what kind of object the clients
/// used. If the search exhausts its `budget`, the verdict is inconclusive.
pub fn check_file(path: impl AsRef<Path>, model: Model, budget: Budget) -> Result<(Verdict, Check), Error> {
    let check = read_history(path.as_ref(), model)?.check(budget);
    let verdict = match check.result {
        Outcome::Held => Verdict::Pass,
        Outcome::Violated => Verdict::Fail,
        Outcome::Unknown => Verdict::Inconclusive,
    };
    Ok((verdict, check))
}

fn read_history(path: &Path, model: Model) -> Result<ClientHistory, Error> {
    let text = read_text_exactly(path, MAX_FILE_MB).map_err(Error::Input)?;
    ClientHistory::parse(&text, model).map_err(|error| {
        let line = error.line.map(|line| format!(":{line}")).unwrap_or_default();
        Error::Input(format!("{}{line}: {}", path.display(), error.why))
    })
}
