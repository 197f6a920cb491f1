//! The `[network]` table.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::either::Either;
use super::link_keys::{HasLinkKeys, LinkKeys, LossModel, with_link_keys};
use super::values::{JitterDistribution, NodeName, Percent, Rate, Time};

/// The round-trip time from each region to each other one.
pub(crate) type RoundTrips = BTreeMap<String, BTreeMap<String, Time>>;

with_link_keys!(
    /// These conditions apply to each direction of every link.
    NetworkTable {
        /// With `false`, the built-in nodes talk to each other directly, and no conditions can be applied.
        pub(crate) shim: Option<bool>,
        /// This gives the round-trip times between `cluster.regions`, as a table or as the path of a CSV or
        /// JSON file.
        pub(crate) round_trips: Option<Either<PathBuf, RoundTrips>>,
        /// Each of these tables overrides the conditions of some links.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub(crate) link: Vec<LinkTable>,
        /// Each of these tables gives one node a bandwidth that all of its links share.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub(crate) node: Vec<BottleneckTable>,
    }
);

/// All the links of one node share these bandwidths.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct BottleneckTable {
    /// The bandwidths are for the node with this name.
    pub(crate) name: Option<NodeName>,
    /// The node sends at most this bandwidth to all other nodes together. The default is "unlimited".
    pub(crate) up: Option<Rate>,
    /// The node receives at most this bandwidth from all other nodes together. The default is "unlimited".
    pub(crate) down: Option<Rate>,
    /// This many packets can wait for `up`, and as many for `down`. Any more are dropped. The default is 1000.
    pub(crate) queue: Option<u32>,
}

with_link_keys!(
    /// These conditions override those of `[network]` on some links.
    LinkTable {
        /// The links start at this node. The default is every node.
        pub(crate) from: Option<NodeName>,
        /// The links end at this node. The default is every node.
        pub(crate) to: Option<NodeName>,
        /// With `true`, the conditions also apply in the opposite direction.
        pub(crate) both: Option<bool>,
    }
);
