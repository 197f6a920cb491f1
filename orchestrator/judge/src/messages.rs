//! Counts the messages that the nodes sent, for the summary.

use tickline_history::measure;
use tickline_proto::workload::Spec;

use crate::evidence::Evidence;
use crate::summary::Messages;

/// Returns the message counts of a run in which `completed` operations completed.
pub(crate) fn summarize(evidence: &Evidence, completed: usize) -> Messages {
    let counted = measure::messages(evidence.history);
    let is_mutex = matches!(evidence.plan.workload.spec, Some(Spec::Mutex { .. }));
    let per_entry =
        if is_mutex && completed > 0 { Some(counted.for_entries as f64 / completed as f64) } else { None };
    Messages { by_type: counted.by_type, per_entry, ties_won: measure::ties_won(evidence.history) }
}
