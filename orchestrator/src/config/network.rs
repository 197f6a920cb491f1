//! The tables of a config that describe links.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Either;
use super::values::{FaultKind, LossModelKind, Node, Percent, Rate, Shift, Spread, Time};

/// A table with keys of its own and all the keys of a link. `serde(flatten)` would let unknown keys through.
macro_rules! with_link_keys {
    ($(#[$doc:meta])* $name:ident { $($own:tt)* }) => {
        with_link_keys!($(#[$doc])* $name { $($own)* } {
            /// A built-in profile's name, or the path of a profile file. It replaces all earlier conditions.
            profile: String,
            /// A `tc netem` line, applied after the profile.
            tc: String,
            /// One way.
            delay: Time,
            jitter: Time,
            distribution: Spread,
            delay_correlation: Percent,
            /// Whether jitter holds a packet behind earlier ones.
            keep_order: bool,
            /// The chance that a packet skips the delay.
            reorder: Percent,
            reorder_correlation: Percent,
            /// After a packet skips the delay, `gap - 1` do not.
            gap: u32,
            loss: Either<Percent, LossModel>,
            loss_correlation: Percent,
            /// Whether `loss` marks ECN-capable packets in place of losing them.
            ecn: bool,
            duplicate: Percent,
            duplicate_correlation: Percent,
            corrupt: Percent,
            corrupt_correlation: Percent,
            rate: Rate,
            /// The path of a Mahimahi trace, or "none".
            trace: PathBuf,
            /// Bytes added to each packet's size for `rate` and `trace`.
            overhead: u32,
            /// The packets that may wait for `rate` or `trace`.
            queue: u32,
            /// The largest IP packet that passes.
            mtu: u32,
        });
    };
    ($(#[$doc:meta])* $name:ident { $($own:tt)* } { $($(#[$key_doc:meta])* $key:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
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

pub(crate) trait HasLinkKeys {
    fn link_keys(&self) -> LinkKeys;

    fn set_link_keys(&mut self, keys: LinkKeys);
}

with_link_keys!(
    /// The conditions of a link, as a profile file has them.
    LinkKeys {}
);

/// From one region, to another.
pub(crate) type RoundTrips = BTreeMap<String, BTreeMap<String, Time>>;

with_link_keys!(
    /// Every directed link.
    Network {
        /// With `false`, nodes talk directly.
        pub(crate) shim: Option<bool>,
        /// Between `cluster.regions`: a table, or the path of a CSV file.
        pub(crate) round_trips: Option<Either<PathBuf, RoundTrips>>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub(crate) link: Vec<Link>,
    }
);

with_link_keys!(
    /// Overrides for some links. An end that is left out stands for every node.
    Link {
        pub(crate) from: Option<Node>,
        pub(crate) to: Option<Node>,
        /// Whether the way back is meant too.
        pub(crate) both: Option<bool>,
    }
);

with_link_keys!(
    /// Something that goes wrong during the load.
    Fault {
        pub(crate) at: Option<Time>,
        /// Absent: until the drain, and for a kill, for good.
        #[serde(rename = "for")]
        pub(crate) lasts: Option<Time>,
        pub(crate) kind: Option<FaultKind>,
        pub(crate) node: Option<Node>,
        /// Nodes hear each other only if some group has both.
        pub(crate) groups: Option<Vec<Vec<Node>>>,
        /// Cuts only the packets from earlier groups to later ones, or those that leave `node`.
        pub(crate) one_way: Option<bool>,
        pub(crate) from: Option<Node>,
        pub(crate) to: Option<Node>,
        pub(crate) both: Option<bool>,
        /// How far a clock jumps.
        pub(crate) by: Option<Shift>,
    }
);

/// Loss that comes in bursts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a share or a table")]
pub(crate) struct LossModel {
    pub(crate) model: LossModelKind,
    pub(crate) p: Option<Percent>,
    pub(crate) r: Option<Percent>,
    pub(crate) bad: Option<Percent>,
    pub(crate) good: Option<Percent>,
    pub(crate) p13: Option<Percent>,
    pub(crate) p31: Option<Percent>,
    pub(crate) p32: Option<Percent>,
    pub(crate) p23: Option<Percent>,
    pub(crate) p14: Option<Percent>,
}
