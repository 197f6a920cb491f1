//! How faults divide the life of one link into phases, each with constant conditions.

use std::time::Duration;

use tickline_netem::{Conditions, Phase, PortConditions};

use crate::faults::{Fault, LinkChange};

/// Returns the phases of one link. Where faults overlap, later ones in the config apply over earlier ones.
///
/// `inspect` is given each set of conditions that faults have changed, with the last fault that changed it.
pub(super) fn phases_under(
    faults: &[Fault],
    base: &Conditions,
    from: u16,
    to: u16,
    mut inspect: impl FnMut(&Conditions, &Fault),
) -> Vec<Phase> {
    let changes_link = |fault: &&Fault| fault.effect.link_change().is_some() && fault.hits_link(from, to);
    let link_faults: Vec<&Fault> = faults.iter().filter(changes_link).collect();
    let mut phases = Vec::new();
    for start in phase_starts(&link_faults) {
        let active: Vec<&Fault> =
            link_faults.iter().copied().filter(|fault| fault.is_active_at(start)).collect();
        let mut conditions = conditions_under(&active, base, None, &mut inspect);
        for port in active.iter().rev().filter_map(|fault| fault.port) {
            if conditions.ports.iter().all(|rule| rule.port != port) {
                let of_port = conditions_under(&active, base, Some(port), &mut inspect);
                conditions.ports.push(PortConditions::new(port, of_port));
            }
        }
        // A packet has two ports, and gets the first conditions that match. A cut wins, and then the later fault.
        conditions.ports.sort_by_key(|rule| !rule.conditions.cut);
        phases.push(Phase { from_ns: start.as_nanos() as u64, conditions });
    }
    phases
}

/// Returns the conditions of one port's packets, or with `None`, of the packets whose ports no fault names.
fn conditions_under(
    active: &[&Fault],
    base: &Conditions,
    port: Option<u16>,
    inspect: &mut impl FnMut(&Conditions, &Fault),
) -> Conditions {
    let mut conditions = base.clone();
    let mut is_cut = false;
    let mut last_change = None;
    for fault in active.iter().filter(|fault| fault.port.is_none() || fault.port == port) {
        match fault.effect.link_change() {
            Some(LinkChange::Cut) => is_cut = true,
            Some(LinkChange::Apply(layer)) => {
                conditions = layer.apply_to(conditions);
                last_change = Some(fault);
            }
            None => {}
        }
    }
    if let Some(fault) = last_change {
        inspect(&conditions, fault);
    }
    conditions.cut = is_cut;
    conditions
}

/// Returns zero and each time at which one of the faults begins or ends, in ascending order.
fn phase_starts(faults: &[&Fault]) -> Vec<Duration> {
    let mut starts: Vec<_> = faults.iter().flat_map(|fault| [fault.at, fault.until]).collect();
    starts.push(Duration::ZERO);
    starts.sort_unstable();
    starts.dedup();
    starts
}
