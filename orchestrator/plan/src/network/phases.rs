//! How faults divide the life of one link into phases, each with constant conditions.

use std::time::Duration;

use tickline_netem::{Conditions, Phase};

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
    let link_faults: Vec<&Fault> = faults.iter().filter(|fault| fault.hits_link(from, to)).collect();
    let mut phases = Vec::new();
    for start in phase_starts(&link_faults) {
        let mut conditions = base.clone();
        let mut is_cut = false;
        let mut last_change = None;
        for fault in link_faults.iter().filter(|fault| fault.is_active_at(start)) {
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
        phases.push(Phase { from_ns: start.as_nanos() as u64, conditions });
    }
    phases
}

/// Returns zero and each time at which one of the faults begins or ends, in ascending order.
fn phase_starts(faults: &[&Fault]) -> Vec<Duration> {
    let mut starts: Vec<_> = faults.iter().flat_map(|fault| [fault.at, fault.until]).collect();
    starts.push(Duration::ZERO);
    starts.sort_unstable();
    starts.dedup();
    starts
}
