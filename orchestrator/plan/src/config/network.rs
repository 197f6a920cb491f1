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
    }
);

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
