//! A program neither crashes nor exits unasked.

use crate::check::{Ending, Tally};
use crate::{Check, CheckName, EventId, Fate, History, Kind, Witness};

/// Checks how each node's program ended. One that has clients must still be running at the end. One that has none
/// must have exited with status 0, unless it is not required to exit.
pub fn exit_status(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::ExitStatus);
    let has_clients = history.events_by_node().any(|(_, event)| matches!(event.kind, Kind::Ask { .. }));
    let mut running = 0;
    let mut doubt = None;
    for (id, event) in history.events() {
        let Kind::Exit { fate, ref how } = event.kind else { continue };
        tally.examined += 1;
        match fate {
            Fate::Succeeded => {}
            // `recovery` judges a server that is slow to come back.
            Fate::Running | Fate::Overdue if has_clients => {}
            Fate::Running => running += 1,
            Fate::Overdue if ending == Ending::Aborted => {
                doubt = Some(format!("the run ended early, before {}'s program had", id.node))
            }
            Fate::Failed | Fate::Overdue => tally.violation(|| witness(history, id, how)),
        }
    }
    let check = tally.finish().doubted_if(doubt);
    if running > 0 { check.noted(format!("still running at the end, and stopped: {running}")) } else { check }
}

fn witness(history: &History, id: EventId, how: &str) -> Witness {
    let mut lines = how.lines();
    let mut text =
        format!("{}'s program {} ({}).", id.node, lines.next().unwrap_or_default(), history.cite(id));
    let log: String = lines.map(|line| format!("\n  {line}")).collect();
    if !log.is_empty() {
        text += &format!(" Its log ends:{log}");
    }
    Witness::new(text, [id])
}
