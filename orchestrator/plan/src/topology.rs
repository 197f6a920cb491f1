//! Who sends sync messages to whom.

use std::collections::{BTreeSet, VecDeque};

use crate::config::values::{NodeName, Shape};
use crate::config::{Either, Problems};

const KEY: &str = "clocks.topology";

/// The directed graph over which nodes send sync messages. An arc is one of its edges.
#[derive(Clone, Debug)]
pub(crate) struct Topology {
    /// The nodes to which each node sends sync messages, in ascending order.
    pub(crate) neighbours: Vec<Vec<u16>>,
    /// The most arcs on the shortest path from one node to another.
    pub(crate) diameter: u32,
}

impl Topology {
    pub(crate) fn plan(
        given: &Either<Shape, Vec<Vec<NodeName>>>,
        nodes: u16,
        problems: &mut Problems,
    ) -> Self {
        let neighbours = match given {
            Either::Text(shape) => neighbours(nodes, |from, to| has_arc(*shape, nodes, from, to)),
            Either::Nested(pairs) => {
                let arcs = read_arcs(pairs, nodes, problems);
                neighbours(nodes, |from, to| arcs.contains(&(from, to)))
            }
        };
        let mut topology = Self { neighbours, diameter: 0 };
        for from in 0..nodes {
            for (to, hops) in topology.hops_from(from).into_iter().enumerate() {
                if let Some(hops) = hops {
                    topology.diameter = topology.diameter.max(hops);
                } else if problems.is_valid("cluster.nodes") {
                    problems.refuse(
                        KEY,
                        format_args!(
                            "it is not strongly connected: no path leads from n{from} to n{to}; add an arc"
                        ),
                    );
                }
            }
        }
        topology
    }

    /// Returns the sender and the receiver of every arc.
    pub(crate) fn arcs(&self) -> impl Iterator<Item = (u16, u16)> {
        let senders = (0..).zip(&self.neighbours);
        senders.flat_map(|(from, receivers)| receivers.iter().map(move |to| (from, *to)))
    }

    /// Returns the number of arcs on the shortest path to each node, or `None` for a node that cannot be reached.
    fn hops_from(&self, start: u16) -> Vec<Option<u32>> {
        let mut hops = vec![None; self.neighbours.len()];
        hops[usize::from(start)] = Some(0);
        let mut frontier = VecDeque::from([(start, 0)]);
        while let Some((node, distance)) = frontier.pop_front() {
            for &next in &self.neighbours[usize::from(node)] {
                if hops[usize::from(next)].is_none() {
                    hops[usize::from(next)] = Some(distance + 1);
                    frontier.push_back((next, distance + 1));
                }
            }
        }
        hops
    }
}

/// Returns the other nodes to which each node has an arc.
fn neighbours(nodes: u16, has_arc: impl Fn(u16, u16) -> bool) -> Vec<Vec<u16>> {
    let neighbours_of = |from| (0..nodes).filter(|&to| to != from && has_arc(from, to)).collect();
    (0..nodes).map(neighbours_of).collect()
}

fn has_arc(shape: Shape, nodes: u16, from: u16, to: u16) -> bool {
    match shape {
        Shape::Mesh => true,
        Shape::Ring => to == (from + 1) % nodes,
        Shape::Line => from.abs_diff(to) == 1,
        Shape::Star => from == 0 || to == 0,
    }
}

/// Reads a list of `[from, to]` pairs.
fn read_arcs(pairs: &[Vec<NodeName>], nodes: u16, problems: &mut Problems) -> BTreeSet<(u16, u16)> {
    let mut arcs = BTreeSet::new();
    for pair in pairs {
        if let [from, to] = pair[..]
            && from != to
        {
            let from = problems.check_node(KEY, from, nodes);
            let to = problems.check_node(KEY, to, nodes);
            arcs.insert((from, to));
        } else {
            problems
                .refuse(KEY, "each arc is two different nodes, as in [[\"n0\", \"n1\"], [\"n1\", \"n0\"]]");
        }
    }
    arcs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_shape_has_its_diameter_and_its_arcs() {
        let check = |shape: Shape, diameter: u32, arcs: usize| {
            let topology = Topology::plan(&Either::Text(shape), 5, &mut Problems::new("", ""));
            assert_eq!(topology.diameter, diameter, "{shape}");
            assert_eq!(topology.arcs().count(), arcs, "{shape}");
        };
        check(Shape::Mesh, 1, 20);
        check(Shape::Ring, 4, 5);
        check(Shape::Line, 4, 8);
        check(Shape::Star, 2, 8);
    }
}
