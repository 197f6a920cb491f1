//! Who sends sync messages to whom.

use std::collections::VecDeque;

use crate::config::values::{NodeName, Shape};
use crate::config::{Either, Problems};

const KEY: &str = "clocks.topology";

#[derive(Clone, Debug)]
pub(crate) struct Topology {
    /// For each node, in ascending order.
    pub(crate) neighbours: Vec<Vec<u16>>,
    pub(crate) diameter: u32,
}

impl Topology {
    pub(crate) fn plan(
        given: &Either<Shape, Vec<Vec<NodeName>>>,
        nodes: u16,
        problems: &mut Problems,
    ) -> Self {
        let listed =
            if let Either::Nested(arcs) = given { read_arcs(arcs, nodes, problems) } else { Vec::new() };
        let has_arc = |from: u16, to: u16| match given {
            Either::Text(Shape::Mesh) => true,
            Either::Text(Shape::Ring) => to == (from + 1) % nodes,
            Either::Text(Shape::Line) => from.abs_diff(to) == 1,
            Either::Text(Shape::Star) => from == 0 || to == 0,
            Either::Nested(_) => listed.binary_search(&(from, to)).is_ok(),
        };
        let neighbours =
            (0..nodes).map(|from| (0..nodes).filter(|to| from != *to && has_arc(from, *to)).collect());
        let mut topology = Self { neighbours: neighbours.collect(), diameter: 0 };
        for from in 0..nodes {
            for (to, hops) in topology.hops_from(from).into_iter().enumerate() {
                match hops {
                    Some(hops) => topology.diameter = topology.diameter.max(hops),
                    None if !problems.is_valid("cluster.nodes") => {}
                    None => problems.refuse(
                        KEY,
                        format_args!(
                            "it is not strongly connected: no path leads from n{from} to n{to}; add an arc"
                        ),
                    ),
                }
            }
        }
        topology
    }

    pub(crate) fn arcs(&self) -> impl Iterator<Item = (u16, u16)> {
        (0..)
            .zip(&self.neighbours)
            .flat_map(|(from, neighbours)| neighbours.iter().map(move |to| (from, *to)))
    }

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

fn read_arcs(arcs: &[Vec<NodeName>], nodes: u16, problems: &mut Problems) -> Vec<(u16, u16)> {
    let mut listed = Vec::new();
    for arc in arcs {
        match arc[..] {
            [from, to] if from != to => {
                listed.push((problems.check_node(KEY, from, nodes), problems.check_node(KEY, to, nodes)))
            }
            _ => problems
                .refuse(KEY, "each arc is two different nodes, as in [[\"n0\", \"n1\"], [\"n1\", \"n0\"]]"),
        }
    }
    listed.sort_unstable();
    listed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_shape_has_its_diameter_and_its_arcs() {
        for (shape, diameter, arcs) in
            [(Shape::Mesh, 1, 20), (Shape::Ring, 4, 5), (Shape::Line, 4, 8), (Shape::Star, 2, 8)]
        {
            let topology = Topology::plan(&Either::Text(shape), 5, &mut Problems::new("", ""));
            assert_eq!((topology.diameter, topology.arcs().count()), (diameter, arcs), "{shape}");
        }
    }
}
