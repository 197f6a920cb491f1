//! A program that has no clients is judged by how it ends.

use crate::check::{Ending, Tally};
use crate::{Check, CheckName, Fate, History, Kind, Witness};

/// Each program exited with status 0, or was still running at the end and was not required to have exited.
pub fn exit_status(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::ExitStatus);
    let mut running = 0;
    let mut overdue = None;
    for (id, event) in history.events() {
        let Kind::Exit { fate, ref how } = event.kind else { continue };
        tally.examined += 1;
        match fate {
            Fate::Succeeded => {}
            Fate::Running => running += 1,
            Fate::Overdue if ending == Ending::Aborted => {
                overdue = Some(format!("the run ended early, before {}'s program had", id.node))
            }
            Fate::Failed | Fate::Overdue => tally.violation(|| {
                Witness::new(format!("{}'s program {how} ({}).", id.node, history.cite(id)), [id])
            }),
        }
    }
    let check = tally.finish().doubted_if(overdue);
    if running > 0 { check.noted(format!("still running at the end, and stopped: {running}")) } else { check }
}
