//! Turns the `[[fault]]` tables into the planned timeline.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use super::effect::{Absence, EffectReader, FaultContext, FaultTarget};
use super::fault::Fault;
use crate::config::values::Time;
use crate::config::{Config, FaultKind, FaultTable, Problems};
use crate::limits::{DAY, MAX_FAULTS};

/// The limit on the number of faults multiplied by the number of links. Each fault may add two phases to each link.
const MAX_LINK_FAULTS: usize = 500_000;
/// The limit on the number of ports that faults name. Each port may add a set of conditions to each phase.
const MAX_PORTS: usize = 16;

/// Reads every `[[fault]]` table. When nothing is refused, there is one fault for each table, in the same order.
pub(crate) fn plan_faults(
    config: &mut Config,
    context: &mut FaultContext,
    problems: &mut Problems,
) -> Vec<Fault> {
    let nodes = context.nodes;
    let ports = config.fault.iter().filter_map(|table| table.port).collect::<BTreeSet<_>>().len();
    if ports > MAX_PORTS {
        problems.refuse("fault", format_args!("they name {ports} ports, and the limit is {MAX_PORTS}"));
        return Vec::new();
    }
    let max = (MAX_FAULTS as usize).min(MAX_LINK_FAULTS / usize::from(nodes).pow(2) / ports.max(1));
    if config.fault.len() > max {
        problems.refuse(
            "fault",
            format_args!("there are {}, and the limit for {nodes} nodes is {max}", config.fault.len()),
        );
        return Vec::new();
    }
    let mut faults: Vec<Fault> = Vec::new();
    for (position, table) in config.fault.iter_mut().enumerate() {
        let Some(fault) = read_fault(table, position, config.duration, context, problems) else { continue };
        if problems.is_empty()
            && let Some(other) = faults.iter().find(|other| are_in_conflict(other, &fault))
        {
            problems.refuse(
                &format!("fault.{position}.at"),
                format_args!("this overlaps \"{other}\" at {}; move one of them", Time(other.at)),
            );
        }
        faults.push(fault);
    }
    faults
}

fn read_fault(
    table: &mut FaultTable,
    position: usize,
    load_end: Time,
    context: &mut FaultContext,
    problems: &mut Problems,
) -> Option<Fault> {
    let path = format!("fault.{position}");
    let Some(kind) = table.kind else {
        problems.refuse(
            &format!("{path}.kind"),
            format_args!("it is missing; use one of {}", FaultKind::WORDS.join(", ")),
        );
        return None;
    };
    EffectReader { table, kind, path: &path, context, problems }.refuse_other_keys();
    let during = read_times(table, kind, &path, load_end, problems);
    let (target, effect) = EffectReader { table, kind, path: &path, context, problems }.read();
    let port = EffectReader { table, kind, path: &path, context, problems }.port();
    debug_assert_eq!(
        effect.link_change().is_some() || effect.resets_connections(),
        matches!(target, FaultTarget::Links(_)),
        "{kind} has the wrong target"
    );
    Some(Fault { position, kind, target, port, effect, at: during.start, until: during.end })
}

/// Reads `at` and `for`. Returns the time in which the fault is in force, which ends no later than the load.
fn read_times(
    table: &mut FaultTable,
    kind: FaultKind,
    path: &str,
    load_end: Time,
    problems: &mut Problems,
) -> Range<Duration> {
    let at = table.at.get_or_insert(Time::ms(0)).0;
    if at >= load_end.0 && problems.is_valid("duration") {
        let message = format!("the load ends at {load_end}, so this would never happen; raise `duration`");
        problems.refuse(&format!("{path}.at"), message);
    }
    let until = match table.lasts {
        _ if kind.is_instant() => at,
        Some(lasts) => {
            let lasts = problems.check_time(&format!("{path}.for"), lasts, Time::ms(1)..=DAY);
            at.saturating_add(lasts)
        }
        None => load_end.0,
    };
    if until > load_end.0 && !kind.is_instant() {
        let at = Time(at);
        problems.remark(format!("the {kind} at {at} is ended early, when the load ends at {load_end}"));
    }
    at.min(load_end.0)..until.min(load_end.0)
}

/// Whether both faults stop the same node from running at the same time.
fn are_in_conflict(one: &Fault, other: &Fault) -> bool {
    let Some(one_returns_at) = node_returns_at(one) else { return false };
    let Some(other_returns_at) = node_returns_at(other) else { return false };
    one.node() == other.node() && one.at < other_returns_at && other.at < one_returns_at
}

/// Returns when the fault's node runs again, or `None` if the fault stops no node.
fn node_returns_at(fault: &Fault) -> Option<Duration> {
    match fault.effect.absence()? {
        Absence::Paused | Absence::Restarted => Some(fault.until),
        Absence::Permanent => Some(Duration::MAX),
    }
}
