//! The keys that set the conditions of a link. Several tables have them all.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::either::Either;
use super::values::{JitterDistribution, LossModelKind, Percent, Rate, Time};

/// Declares a table that has keys of its own and all the keys of a link. `serde(flatten)` would accept unknown keys.
macro_rules! with_link_keys {
    ($(#[$doc:meta])* $name:ident { $($own:tt)* }) => {
        with_link_keys!($(#[$doc])* $name { $($own)* } {
            /// This is the name of a built-in profile, or the path of a profile file. It replaces all earlier conditions.
            profile: String,
            /// This line of `tc netem` options is applied after the profile, and before the other keys.
            tc: String,
            /// Each packet is delayed by this long, one way.
            delay: Time,
            /// The delay varies by this much.
            jitter: Time,
            /// Jitter is drawn from this distribution.
            distribution: JitterDistribution,
            /// Each packet's delay depends this much on that of the packet before.
            delay_correlation: Percent,
            /// With `true`, jitter never lets a packet overtake an earlier one.
            keep_order: bool,
            /// This share of packets skips the delay, and so overtakes others.
            reorder: Percent,
            /// Each decision to skip the delay depends this much on the one before.
            reorder_correlation: Percent,
            /// After a packet skips the delay, the next `gap - 1` packets do not.
            gap: u32,
            /// This share of packets is lost. For loss that comes in bursts, give a table with a `model`.
            loss: Either<Percent, LossModel>,
            /// Each decision to lose a packet depends this much on the one before.
            loss_correlation: Percent,
            /// With `true`, an ECN-capable packet that would be lost is marked as congested instead.
            ecn: bool,
            /// This share of packets is delivered twice.
            duplicate: Percent,
            /// Each decision to duplicate a packet depends this much on the one before.
            duplicate_correlation: Percent,
            /// This share of packets has one bit flipped.
            corrupt: Percent,
            /// Each decision to corrupt a packet depends this much on the one before.
            corrupt_correlation: Percent,
            /// The link carries at most this bandwidth, which may be "unlimited".
            rate: Rate,
            /// The bandwidth follows the Mahimahi trace at this path. With "none" there is no trace.
            trace: PathBuf,
            /// This many bytes are added to the size of each packet, for `rate` and `trace`.
            overhead: u32,
            /// This many packets can wait for `rate` or `trace`, and any more are dropped.
            queue: u32,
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
    /// The "gilbert-elliott" model has a good and a bad state. The "four-state" model also has isolated losses.
    pub(crate) model: LossModelKind,
    /// Under Gilbert-Elliott, this is the chance of going from the good state to the bad one.
    pub(crate) p: Option<Percent>,
    /// Under Gilbert-Elliott, this is the chance of going from the bad state back to the good one.
    pub(crate) r: Option<Percent>,
    /// Under Gilbert-Elliott, this share of packets is lost in the bad state.
    pub(crate) bad: Option<Percent>,
    /// Under Gilbert-Elliott, this share of packets is lost in the good state.
    pub(crate) good: Option<Percent>,
    /// Under the four-state model, this is the chance that a burst of losses begins.
    pub(crate) p13: Option<Percent>,
    /// Under the four-state model, this is the chance that a burst of losses ends.
    pub(crate) p31: Option<Percent>,
    /// Under the four-state model, this is the chance that packets start to get through within a burst.
    pub(crate) p32: Option<Percent>,
    /// Under the four-state model, this is the chance that losses resume within a burst.
    pub(crate) p23: Option<Percent>,
    /// Under the four-state model, this is the chance of an isolated loss outside a burst.
    pub(crate) p14: Option<Percent>,
}
