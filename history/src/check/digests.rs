//! The checks for a run that kept only each node's [`Digest`].
//!
//! Their witnesses name nodes, since there are no events to name.

use super::{Check, CheckName, Ending, Tally, Witness};
use crate::{Digest, History, NodeId};

const RERUN: &str = "Run it with record = \"full\" to see the events.";

fn digests(history: &History) -> impl Iterator<Item = (NodeId, &Digest)> {
    history.logs().iter().filter_map(|log| Some((log.header.node, log.digest.as_ref()?)))
}

fn sum(history: &History, count: fn(&Digest) -> u64) -> u64 {
    digests(history).map(|(_, digest)| count(digest)).fold(0, u64::saturating_add)
}

/// A node writes its digest as it stops, so one that is missing leaves the check unknown.
fn finish(tally: Tally, history: &History) -> Check {
    let missing = history.logs().iter().find(|log| log.digest.is_none());
    tally.finish().doubted_if(missing.map(|log| format!("{} left no digest", log.header.node)))
}

/// Stands in for [`clock_condition`](super::clock_condition()): no node counted an event that it had backdated.
pub fn clock_condition(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::ClockCondition);
    tally.examined = sum(history, |digest| digest.events);
    for (node, Digest { backdated, .. }) in digests(history).filter(|(_, digest)| digest.backdated > 0) {
        tally.violation(|| Witness::new(format!("{node} backdated {backdated} events. {RERUN}"), []));
    }
    finish(tally, history)
}

/// Stands in for [`progress`](super::progress()): each node completed every operation that it started, and applied
/// as many commands as all the nodes started.
pub fn progress(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Progress);
    let started = sum(history, |digest| digest.started);
    tally.examined = started;
    let behind =
        digests(history).find(|(_, digest)| digest.completed < digest.started || digest.applied < started);
    let Some((node, digest)) = behind else { return finish(tally, history) };
    let last_step = digests(history).map(|(_, digest)| digest.last_completed_at).max().unwrap_or_default();
    if let Some(excuse) = ending.excuse(last_step) {
        return tally.finish().doubted(format!("some were unfinished, but {excuse}"));
    }
    let absent = history.unclosed_logs().map(|log| log.header.node);
    let absent: String = absent.map(|node| format!("{node} stopped and never returned. ")).collect();
    let Digest { completed, started: own, applied, .. } = digest;
    let text = format!(
        "{absent}{node} completed {completed} of its {own} operations, and applied {applied} commands. {RERUN}"
    );
    tally.violation(|| Witness::new(text, []));
    tally.finish()
}

/// Stands in for [`agreement`](super::agreement()): replicas that applied the same number of commands have the same
/// running hash.
pub fn agreement(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Agreement);
    let mut replicas: Vec<_> = digests(history).collect();
    replicas.sort_by_key(|(_, digest)| digest.applied);
    tally.examined = replicas.last().map_or(0, |(_, digest)| digest.applied);
    let all_present = replicas.len() == history.logs().len();
    let mut comparable = true;
    for [(one, first), (other, second)] in replicas.array_windows() {
        let text = if first.applied == second.applied && first.order_hash != second.order_hash {
            format!(
                "{one} and {other} each applied {} commands, in different orders or to different states.",
                first.applied
            )
        } else if first.applied != second.applied && all_present && ending == Ending::Quiet {
            format!("{one} applied {} commands, and {other} applied {}.", first.applied, second.applied)
        } else {
            comparable &= first.applied == second.applied;
            continue;
        };
        tally.violation(|| Witness::new(format!("{text} {RERUN}"), []));
    }
    let issued = sum(history, |digest| digest.started);
    let applied = tally.examined;
    if all_present && applied > issued {
        tally.violation(|| {
            Witness::new(format!("{applied} commands were applied, and only {issued} issued. {RERUN}"), [])
        });
    }
    let check = finish(tally, history);
    if comparable {
        check
    } else {
        check.doubted("the replicas stopped at different points, so their hashes cannot be compared".into())
    }
}
