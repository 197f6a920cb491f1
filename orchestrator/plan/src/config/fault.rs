//! The `[[fault]]` table: the name of each kind of fault, and their keys.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::either::Either;
use super::keyword::keywords;
use super::link_keys::{HasLinkKeys, LinkKeys, LossModel, with_link_keys};
use super::values::{JitterDistribution, NodeName, Percent, Rate, SignedTime, Time};

keywords!(
    /// The value of a fault's `kind`.
    pub FaultKind {
        /// Some links drop everything.
        Partition = "partition",
        /// Some links have other conditions.
        Network = "network",
        /// A node is stopped, and later resumed.
        Pause = "pause",
        /// A node is killed, and may be restarted later.
        Kill = "kill",
        /// A node's physical clock jumps forward or back.
        ClockJump = "clock-jump",
        /// A node backdates its requests.
        Forge = "forge",
        /// The TCP connections on some links are reset.
        Reset = "reset",
    }
);

with_link_keys!(
    /// A fault is something that goes wrong during the load. Only a `network` fault takes the keys of a link.
    FaultTable {
        /// The fault begins this long after the start of the load. The default is 0.
        pub(crate) at: Option<Time>,
        /// The fault lasts this long. The default is until the load ends, and a killed node then never restarts.
        #[serde(rename = "for")]
        pub(crate) lasts: Option<Time>,
        /// This says what goes wrong, and decides which other keys the fault takes.
        pub(crate) kind: Option<FaultKind>,
        /// The fault hits this node, or for a `partition`, a `network` fault or a `reset`, the links to and from it.
        pub(crate) node: Option<NodeName>,
        /// Under a `partition`, two nodes can reach each other only if one of these groups has both.
        pub(crate) groups: Option<Vec<Vec<NodeName>>>,
        /// With `true`, a `partition` cuts only the packets from earlier groups to later ones, or those that leave
        /// `node`.
        pub(crate) one_way: Option<bool>,
        /// A `partition`, a `network` fault or a `reset` hits the links that start at this node.
        pub(crate) from: Option<NodeName>,
        /// A `partition`, a `network` fault or a `reset` hits the links that end at this node.
        pub(crate) to: Option<NodeName>,
        /// With `true`, the fault also hits the links from `to` back to `from`.
        pub(crate) both: Option<bool>,
        /// A `partition`, a `network` fault or a `reset` hits only the TCP and UDP packets from or to this port. It
        /// needs a program that does its own networking.
        pub(crate) port: Option<u64>,
        /// Under a `clock-jump`, the clock jumps forward by this much, or back if it is negative. The jump is
        /// undone if the fault ends before the load does.
        pub(crate) by: Option<SignedTime>,
    }
);
