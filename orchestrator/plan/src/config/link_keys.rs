//! The keys that set the conditions of a link. Several tables take all of these keys.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::either::Either;
use super::values::{JitterDistribution, LossModelKind, Percent, Rate, Time};

/// Declares a table that has keys of its own and all the keys of a link.
///
/// This is a macro because `serde(flatten)` would accept unknown keys. Editors show each doc comment in a table as the
/// description of its key.
macro_rules! with_link_keys {
    ($(#[$doc:meta])* $name:ident { $($own:tt)* }) => {
        with_link_keys!($(#[$doc])* $name { $($own)* } {
            /// This is the name of a built-in profile, or the path of a profile file. It replaces all earlier
            /// conditions.
            profile: String,
            /// This line of `tc netem` options is applied after the profile, and before the other keys.
            tc: String,
            /// Each packet is delayed by this long, one way.
            delay: Time,
            /// The delay varies by this much: plus or minus this under the "uniform" distribution, and with this
            /// standard deviation under "normal".
            jitter: Time,
            /// Jitter is drawn from this distribution: "uniform", "normal", "pareto" or "paretonormal".
            distribution: JitterDistribution,
            /// A packet has this chance of repeating the previous packet's draw for jitter.
            delay_correlation: Percent,
            /// With `true`, jitter never lets a packet overtake an earlier one.
            keep_order: bool,
            /// A packet has this chance of skipping the delay, and so overtaking others, whenever `gap` allows it.
            reorder: Percent,
            /// A packet has this chance of repeating the previous packet's draw for `reorder`.
            reorder_correlation: Percent,
            /// After a packet skips the delay, the next `gap - 1` packets do not.
            gap: u32,
            /// This share of packets is lost. For loss that comes in bursts, give a table with a `model`.
            loss: Either<Percent, LossModel>,
            /// A packet has this chance of repeating the previous packet's draw for `loss`. It cannot be combined
            /// with a loss model.
            loss_correlation: Percent,
            /// With `true`, an ECN-capable packet that `loss` would drop is marked as congested instead.
            ecn: bool,
            /// This share of packets is sent twice. The copy has its own loss and delay.
            duplicate: Percent,
            /// A packet has this chance of repeating the previous packet's draw for `duplicate`.
            duplicate_correlation: Percent,
            /// This share of packets has one bit flipped.
            corrupt: Percent,
            /// A packet has this chance of repeating the previous packet's draw for `corrupt`.
            corrupt_correlation: Percent,
            /// The link carries at most this bandwidth, which may be "unlimited".
            rate: Rate,
            /// The bandwidth follows the Mahimahi trace at this path. With "none" there is no trace.
            trace: PathBuf,
            /// This many bytes are added to the size of each packet, for `rate` and `trace`.
            overhead: u32,
            /// Each packet takes up a whole number of cells of this many bytes. With 0 there are no cells.
            cell_size: u32,
            /// This many bytes are added to each cell.
            cell_overhead: u32,
            /// This many packets can wait for `rate`, `trace` or slots of limited size, and any more are dropped.
            queue: u32,
            /// After its delay, a packet waits for a slot, which takes this long to come. All the packets that are
            /// waiting then leave together.
            slot: Time,
            /// The time that a slot takes to come varies by this much, as `delay` does by `jitter`.
            slot_jitter: Time,
            /// `slot_jitter` is drawn from this distribution: "uniform", "normal", "pareto" or "paretonormal".
            slot_distribution: JitterDistribution,
            /// A slot carries at most this many packets. With 0 there is no limit.
            slot_packets: u32,
            /// A slot is full once it has this many bytes. With 0 there is no limit.
            slot_bytes: u32,
            /// An IP packet of more than this many bytes is dropped.
            mtu: u32,
        });
    };
    ($(#[$doc:meta])* $name:ident { $($own:tt)* } { $($(#[$key_doc:meta])* $key:ident: $type:ty,)* }) => {
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
        $(#[$doc])*
        #[serde(default, deny_unknown_fields, expecting = "a table")]
        pub(crate) struct $name {
            $($own)*
            $($(#[$key_doc])* pub(crate) $key: Option<$type>,)*
        }

        impl HasLinkKeys for $name {
            fn link_keys(&self) -> LinkKeys {
                LinkKeys { $($key: self.$key.clone(),)* }
            }

            fn set_link_keys(&mut self, keys: LinkKeys) {
                $(self.$key = keys.$key;)*
            }
        }
    };
}
pub(super) use with_link_keys;

/// A table that was declared with `with_link_keys!`.
pub(crate) trait HasLinkKeys {
    fn link_keys(&self) -> LinkKeys;

    fn set_link_keys(&mut self, keys: LinkKeys);
}

with_link_keys!(
    /// The conditions of a link, as a profile file has them.
    LinkKeys {}
);

/// This describes loss that comes in bursts, with the models and names of `tc netem`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a share or a table")]
pub(crate) struct LossModel {
    /// The "gilbert-elliott" model has a good and a bad state. The "four-state" model has bursts of
    /// loss, within which some packets may get through, and isolated losses between the bursts.
    pub(crate) model: LossModelKind,
    /// Under Gilbert-Elliott, this is the chance at each packet of going from the good state to the bad one.
    /// That model requires it.
    pub(crate) p: Option<Percent>,
    /// Under Gilbert-Elliott, this is the chance at each packet of going from the bad state back to the good
    /// one. The default is 100% minus `p`.
    pub(crate) r: Option<Percent>,
    /// Under Gilbert-Elliott, this share of packets is lost in the bad state. The default is 100%.
    pub(crate) bad: Option<Percent>,
    /// Under Gilbert-Elliott, this share of packets is lost in the good state. The default is 0%.
    pub(crate) good: Option<Percent>,
    /// Under the four-state model, this is the chance that a burst of losses begins. That model requires it.
    pub(crate) p13: Option<Percent>,
    /// Under the four-state model, this is the chance that a burst ends after each of its losses. The default
    /// is 100% minus `p13`.
    pub(crate) p31: Option<Percent>,
    /// Under the four-state model, this is the chance that packets start to get through within a burst. The
    /// default is 0%.
    pub(crate) p32: Option<Percent>,
    /// Under the four-state model, this is the chance that losses resume within a burst. The default is
    /// 100%.
    pub(crate) p23: Option<Percent>,
    /// Under the four-state model, this is the chance of an isolated loss outside a burst. The default is 0%.
    pub(crate) p14: Option<Percent>,
}
