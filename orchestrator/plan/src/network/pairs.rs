//! The order in which the planner keeps what it knows of each link.

/// Returns every sender with every receiver, itself included. The pair `(from, to)` is at `from * nodes + to`.
pub(super) fn all_pairs(nodes: u16) -> impl Iterator<Item = (u16, u16)> {
    (0..nodes).flat_map(move |from| (0..nodes).map(move |to| (from, to)))
}
