//! Finds the ways in which a run tested less than its config asked for.

use std::time::Duration;

use tickline_history::{Fate, History, Kind, Span, measure};
use tickline_netem::Conditions;
use tickline_plan::{NetworkPlan, Requirement};

use crate::evidence::Evidence;
use crate::summary::{Operations, Role, Summary};
use crate::verdict::Findings;

/// A node gets a warning if it left this many of its last requests unanswered, since that is more than bad luck.
const MIN_UNANSWERED_REQUESTS: u64 = 10;

/// A fault that is due at the very end of the load may just miss it on a sound host. One this late was held up.
const MAX_LATENESS_PAST_LOAD: Duration = Duration::from_secs(1);

/// Adds a doubt or a warning to `findings` for each part of the experiment that tested nothing, or too little.
pub(crate) fn weigh(evidence: &Evidence, summary: &Summary, findings: &mut Findings) {
    if are_impaired_links_idle(&evidence.network, summary) {
        let warning = "the impaired links carried nothing, so the network's conditions were not tested";
        findings.warnings.push(warning.into());
    }
    let is_every_check_ignored = summary.checks.iter().all(|judged| judged.role == Role::Ignored);
    if is_every_check_ignored && !evidence.plan.expect.has_limits() {
        findings.doubts.push("every check is ignored, so nothing was judged".into());
    }
    weigh_excused_recovery(evidence, findings);
    weigh_stalls(evidence, findings);
    weigh_faults(evidence, summary, findings);
    weigh_operations(evidence.history, &summary.operations, findings);
}

/// Whether some links were impaired, and nothing crossed any of them.
fn are_impaired_links_idle(network: &NetworkPlan, summary: &Summary) -> bool {
    if summary.load_ns == 0 {
        return false;
    }
    let mut has_impaired_link = false;
    for ((from, to), link) in network.links().zip(&summary.links) {
        if network.phases(from, to).iter().any(|phase| is_impaired(&phase.conditions)) {
            let carried = link.messages.map_or(link.counters.packets, |messages| messages.sent);
            if carried > 0 {
                return false;
            }
            has_impaired_link = true;
        }
    }
    has_impaired_link
}

/// Whether a link differs from a perfect one. A cut does not count, since a fault that touched nothing gets a
/// warning of its own.
fn is_impaired(conditions: &Conditions) -> bool {
    let mut conditions = conditions.clone();
    conditions.cut = false;
    conditions.ports.retain(|rule| is_impaired(&rule.conditions));
    conditions != Conditions::default()
}

/// The loss of a node excuses a cluster that no longer serves. It may or may not be why another node's program never
/// became ready again, so that is neither a pass nor a fail.
fn weigh_excused_recovery(evidence: &Evidence, findings: &mut Findings) {
    if !evidence.plan.expect.checks.iter().any(|check| check.requirement == Requirement::Excused) {
        return;
    }
    for log in evidence.history.logs() {
        if let Some(Kind::Exit { fate: Fate::Overdue, how }) = log.events.last().map(|event| &event.kind) {
            findings.doubts.push(format!(
                "{}'s program {how}, and the node that was killed for good may not be the cause; if it is, put recovery \
                 in expect.ignored",
                log.header.node
            ));
        }
    }
}

/// A packet that is sent while the shim is stalled waits, and then meets the conditions of a later time.
fn weigh_stalls(evidence: &Evidence, findings: &mut Findings) {
    let Some(audit) = &evidence.record.audit else { return };
    let Some(longest) = audit.stalls_ns.iter().max_by_key(|stall| stall.end.saturating_sub(stall.start))
    else {
        return;
    };
    findings.warnings.push(format!(
        "the host was busy: the shim did not run from {} to {}, and packets waited on top of their delays",
        Span(longest.start),
        Span(longest.end)
    ));
    let is_mostly_stalled = |from_ns: u64, to_ns: u64| {
        let overlaps =
            audit.stalls_ns.iter().map(|stall| stall.end.min(to_ns).saturating_sub(stall.start.max(from_ns)));
        overlaps.fold(0, u64::saturating_add) > to_ns.saturating_sub(from_ns) / 2
    };
    let mut link_faults = evidence.faults.iter().filter(|fault| fault.node().is_none());
    if is_mostly_stalled(0, evidence.load_ns) {
        findings.errors.push("the host could not keep up: the shim was stalled for most of the load".into());
    } else if let Some(fault) =
        link_faults.find(|fault| is_mostly_stalled(fault.at.as_nanos() as u64, fault.until.as_nanos() as u64))
    {
        findings.errors.push(format!(
            "the host could not keep up: the shim was stalled for most of the fault \"{fault}\""
        ));
    }
}

fn weigh_faults(evidence: &Evidence, summary: &Summary, findings: &mut Findings) {
    // If the testbed had an error, that error already explains why later faults are missing.
    if findings.errors.is_empty()
        && let Some(fault) = evidence.first_unapplied_fault()
    {
        findings
            .doubts
            .push(format!("the fault \"{fault}\" was never applied, so the system was not tested under it"));
    }
    for fault in evidence.faults {
        let lateness = fault.at.saturating_sub(evidence.plan.faults[fault.position].at);
        if fault.at >= evidence.plan.duration() && lateness > MAX_LATENESS_PAST_LOAD {
            let lateness = Span(lateness.as_nanos() as u64);
            findings.doubts.push(format!(
                "the fault \"{fault}\" began {lateness} late and missed the load, because the host could not keep up"
            ));
        }
    }
    for fault in &summary.faults {
        if fault.at_ns < summary.load_ns && fault.touched == Some(0) {
            let at = Span(fault.at_ns);
            findings.warnings.push(format!("the fault \"{}\" at {at} touched nothing", fault.text));
        }
    }
}

fn weigh_operations(history: &History, operations: &Operations, findings: &mut Findings) {
    let Operations { completed, failed, unknown, never_started, .. } = *operations;
    // A refusal that tells the client what a key holds gives a checker as much to examine as a success does.
    let informative = if failed > 0 { measure::informative_refusals(history) } else { 0 };
    let useful = completed.saturating_add(informative);
    let useless = failed.saturating_sub(informative).saturating_add(unknown);
    if useless > useful {
        let commonest = measure::commonest_error(history).unwrap_or_default();
        findings.warnings.push(format!(
            "most operations did not succeed, so little was examined; the commonest outcome was {commonest}"
        ));
    }
    if unknown >= MIN_UNANSWERED_REQUESTS
        && let Some((count, node)) = measure::longest_last_silence(history)
        && count >= MIN_UNANSWERED_REQUESTS
    {
        findings.warnings.push(format!(
            "{node} gave no definite answer to its last {count} requests, so those were not judged"
        ));
    }
    if never_started > 0 {
        findings
            .warnings
            .push(format!("{never_started} operations fell due and never started, so the rate was not kept"));
    }
}
