//! Refuses link conditions that a run cannot use.

use tickline_netem::Conditions;

use crate::config::Problems;

/// The size of QUIC's smallest datagram, with its IP and UDP headers.
const MIN_MTU: u32 = 1228;

/// Reports invalid conditions at a key of one table. `prefix` is the path of that table, with a final dot.
pub(super) fn validate_conditions(conditions: &Conditions, prefix: &str, problems: &mut Problems) {
    // A key that was refused has its default, which may not suit the other keys.
    if !problems.is_valid(prefix.trim_end_matches('.')) {
        return;
    }
    if let Err((key, error)) = conditions.validate() {
        // The message starts with the name of the key, which `refuse` adds too.
        let message = error.to_string();
        problems.refuse(&format!("{prefix}{key}"), message.trim_start_matches(key).trim_start());
    } else if conditions.mtu < MIN_MTU {
        problems.refuse(&format!("{prefix}mtu"), format_args!("QUIC needs at least {MIN_MTU}"));
    }
    let limits_slots = conditions.slot_packets > 0 || conditions.slot_bytes > 0;
    if limits_slots && conditions.slot.is_zero() && conditions.slot_jitter.is_zero() {
        problems.remark("slot_packets and slot_bytes have no effect without a slot");
    }
}
