//! The total order of events, which the paper writes `=>`.

use serde::{Deserialize, Serialize};

use crate::{NodeId, Timestamp};

/// Which of two events with one timestamp comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum TieBreak {
    /// The event of the process with the lower number comes first.
    Id,
    /// Footnote 3: among events stamped C, priority starts at process C mod N and wraps around.
    Rotating,
}

/// An event's place in the total order. Places compare as their events do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    /// The event's timestamp.
    pub stamp: Timestamp,
    /// The priority of the event's process among events with this timestamp. The lowest comes first.
    rank: u16,
}

impl TieBreak {
    /// Returns the place of the event that `node` stamped `stamp`, in a cluster of `nodes` processes.
    #[inline]
    pub fn place(self, stamp: Timestamp, node: NodeId, nodes: u16) -> Place {
        let nodes = u64::from(nodes.max(1));
        let rank = match self {
            Self::Id => node.0,
            Self::Rotating => {
                let first = stamp.0 % nodes;
                ((u64::from(node.0) + nodes - first) % nodes) as u16
            }
        };
        Place { stamp, rank }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rotating_tie_break_is_the_formula_of_footnote_3() {
        for stamp in 0..20 {
            let place = |node| TieBreak::Rotating.place(Timestamp(stamp), NodeId(node), 5);
            let turn = (stamp % 5) as u16;
            for i in 0..5 {
                for j in 0..i {
                    assert_eq!(place(i) < place(j), j < turn && turn <= i, "stamp {stamp}, i {i}, j {j}");
                }
            }
        }
    }

    #[test]
    fn the_timestamp_decides_before_the_node() {
        let place = |stamp, node| TieBreak::Id.place(Timestamp(stamp), NodeId(node), 3);
        assert!(place(1, 2) < place(2, 0));
        assert!(place(2, 0) < place(2, 1));
    }
}
