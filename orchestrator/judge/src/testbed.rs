//! Finds out whether the testbed itself worked. If it did not, the run cannot pass.

use tickline_netem::{Audit, Health, Unroutable};
use tickline_plan::Plan;
use tickline_store::{Ending, Record};

use crate::evidence::Evidence;
use crate::traffic::MIN_LATE_MESSAGES;
use crate::verdict::Findings;

/// Returns how well the shim kept up.
pub(crate) fn shim_health(plan: &Plan, record: &Record) -> Health {
    let Some(audit) = &record.audit else { return Health::Good };
    if !plan.cluster.speaks_maelstrom() || record.is_format_1() {
        return audit.health();
    }
    // A user's program may send only a handful of messages, and a few late ones show only that the host was busy
    // for a moment.
    let total = audit.total();
    let was_briefly_busy = (1..MIN_LATE_MESSAGES).contains(&total.too_late) && total.shim_dropped == 0;
    match audit.health() {
        Health::Good => Health::Good,
        Health::Void(why) if !was_briefly_busy => Health::Void(why.replace("packets", "messages")),
        Health::Void(why) | Health::Strained(why) => Health::Strained(why.replace("packets", "messages")),
    }
}

/// Adds the testbed's errors and warnings to `findings`. `traffic_error` says how the messages in the histories
/// disagree with the link model, if they do.
pub(crate) fn weigh(
    evidence: &Evidence,
    health: Health,
    traffic_error: Option<String>,
    findings: &mut Findings,
) {
    let Evidence { record, history, .. } = evidence;
    findings.errors.extend_from_slice(&record.errors);
    findings.warnings.extend_from_slice(&record.warnings);
    weigh_ending(evidence, findings);
    let is_history_full = history.logs().iter().any(|log| log.closing.is_some_and(|closing| closing.full));
    if is_history_full {
        let error = "the history reached its size limit, which ended the load early; shorten the run";
        findings.errors.push(error.into());
    }
    match health {
        Health::Good => {}
        Health::Strained(why) => findings.warnings.push(why),
        Health::Void(why) => findings.errors.push(why),
    }
    if let Some(error) = traffic_error {
        findings.errors.push(error);
    }
    if let Some(audit) = &record.audit {
        add_shim_warnings(audit, findings);
    }
}

fn weigh_ending(evidence: &Evidence, findings: &mut Findings) {
    let Evidence { record, history, .. } = evidence;
    if record.ending == Ending::Interrupted {
        findings.errors.push("the run was interrupted".into());
        return;
    }
    // The errors in the record already explain a bad ending, or a history that is cut short.
    if !record.errors.is_empty() {
        return;
    }
    if let Some(log) = history.logs().iter().find(|log| record.is_truncated(log)) {
        findings.errors.push(format!("the history of {} is cut short", log.header.node));
        return;
    }
    match record.ending {
        Ending::Broken => findings.errors.push("the testbed broke down".into()),
        Ending::TimedOut => {
            findings.warnings.push("the cluster had not gone quiet when the drain reached its limit".into());
        }
        Ending::Drained | Ending::Interrupted => {}
    }
}

fn add_shim_warnings(audit: &Audit, findings: &mut Findings) {
    for Unroutable { from, to, packets, .. } in &audit.unroutable {
        let family = if to.is_ipv4() { "IPv4" } else { "IPv6" };
        findings.warnings.push(format!(
            "n{from} sent packets to {to}, which is no node's {family} address; the shim dropped {packets}"
        ));
    }
    if let Some(why) = &audit.capture_error {
        findings.warnings.push(format!("the packet capture is cut short: {why}"));
    }
}
