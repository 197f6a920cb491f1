//! IR1' and IR2' on a line of clocks, in virtual time, against the exact bound of the paper's theorem.

use std::collections::BTreeMap;
use std::time::Duration;

use tickline_proto::{ClockKind, NodeId, Oscillator, PhysicalTime, Process, Rng, TieBreak};

/// The paper's d: the number of arcs from one end of the line to the other.
const DIAMETER: usize = 4;
/// The paper's tau: the time between messages on an arc. All times here are in nanoseconds.
const TAU: u64 = 100_000_000;
/// The paper's mu: the minimum delay of a message.
const MU: u64 = 5_000_000;

struct Line {
    /// The paper's kappa: the maximum drift of a clock.
    kappa_ppb: i64,
    /// The paper's xi: the maximum delay of a message beyond `MU`.
    xi: u64,
}

enum Action {
    Send,
    Receive(PhysicalTime),
}

struct Step {
    at: u64,
    node: usize,
    action: Action,
}

/// The steps still to come, in order of time. Steps at one time keep the order in which they were pushed.
#[derive(Default)]
struct StepQueue {
    steps: BTreeMap<(u64, usize), Step>,
    pushed: usize,
}

impl StepQueue {
    fn push(&mut self, at: u64, node: usize, action: Action) {
        self.steps.insert((at, self.pushed), Step { at, node, action });
        self.pushed += 1;
    }

    fn pop(&mut self) -> Option<Step> {
        self.steps.pop_first().map(|(_, step)| step)
    }
}

impl Line {
    /// Returns the longest time that a reading takes to cross the line.
    fn crossing(&self) -> f64 {
        DIAMETER as f64 * (TAU + MU + self.xi) as f64
    }

    /// Returns the theorem's bound on the skew.
    fn bound(&self) -> f64 {
        let kappa = self.kappa_ppb as f64 / 1e9;
        2.0 * kappa * self.crossing() + kappa * MU as f64 / (1.0 - kappa) + (DIAMETER as u64 * self.xi) as f64
    }

    /// Returns the largest skew after the settling time. Skew peaks when a clock is reset, so it is read just
    /// before and just after each step.
    fn max_skew(
        &self,
        oscillators: &[Oscillator],
        first_sends: &[u64],
        mut extra_delay: impl FnMut() -> u64,
    ) -> f64 {
        let settled = MU as f64 / (1.0 - self.kappa_ppb as f64 / 1e9) + self.crossing();
        let process = |id| Process::new(NodeId(id as u16), 5, ClockKind::Logical, TieBreak::Id);
        let mut nodes: Vec<Process<()>> = (0..=DIAMETER).map(process).collect();
        let mut queue = StepQueue::default();
        for (node, at) in first_sends.iter().enumerate() {
            queue.push(*at, node, Action::Send);
        }
        let mut max_skew = 0;
        while let Some(Step { at: now, node, action }) = queue.pop()
            && now < 200 * TAU
        {
            for (process, oscillator) in nodes.iter_mut().zip(oscillators) {
                process.advance(oscillator.read(Duration::from_nanos(now)));
            }
            let skew_before = skew(&nodes);
            let before = nodes[node].physical_time();
            match action {
                Action::Receive(reading) => {
                    nodes[node].synchronize(reading, Duration::from_nanos(MU)).unwrap()
                }
                Action::Send => {
                    for neighbour in (0..=DIAMETER).filter(|other| other.abs_diff(node) == 1) {
                        queue.push(now + MU + extra_delay(), neighbour, Action::Receive(before));
                    }
                    queue.push(now + TAU, node, Action::Send);
                }
            }
            assert!(nodes[node].physical_time() >= before, "a clock went back");
            if now as f64 >= settled {
                max_skew = max_skew.max(skew_before).max(skew(&nodes));
            }
        }
        max_skew as f64
    }
}

/// Returns the difference between the highest and the lowest clock.
fn skew(nodes: &[Process<()>]) -> u64 {
    let readings = || nodes.iter().map(|node| node.physical_time().0);
    readings().max().unwrap() - readings().min().unwrap()
}

#[test]
fn the_worst_schedule_comes_within_a_tenth_of_the_bound() {
    let mostly_delay = Line { kappa_ppb: 100_000, xi: 2_000_000 };
    let all_drift = Line { kappa_ppb: 1_000_000, xi: 0 };
    for line in [mostly_delay, all_drift] {
        // One end is fast, every message is slow, and each node sends just before the news reaches it.
        let clock = |node| Oscillator {
            offset_ns: if node == 0 { 50_000_000 } else { 0 },
            drift_ppb: line.kappa_ppb * if node == 0 { 1 } else { -1 },
        };
        let oscillators: Vec<_> = (0..=DIAMETER).map(clock).collect();
        let first_sends: Vec<_> = (0..=DIAMETER as u64).map(|node| node * (MU + line.xi - 1)).collect();
        let share = line.max_skew(&oscillators, &first_sends, || line.xi) / line.bound();
        assert!((0.9..=1.0).contains(&share), "the skew was {share} of the bound");
    }
}

#[test]
fn no_random_schedule_passes_the_bound() {
    for seed in 0..200 {
        let mut rng = Rng::new(seed, "test", 0);
        let line = Line { kappa_ppb: rng.below(2_000_000) as i64, xi: rng.below(3_000_000) };
        let clock = |_| Oscillator {
            offset_ns: rng.within(1_000_000_000),
            drift_ppb: rng.within(line.kappa_ppb as u64),
        };
        let oscillators: Vec<_> = (0..=DIAMETER).map(clock).collect();
        let first_sends: Vec<_> = (0..=DIAMETER).map(|_| rng.below(TAU)).collect();
        let skew = line.max_skew(&oscillators, &first_sends, || rng.below(line.xi + 1));
        assert!(skew <= line.bound(), "seed {seed}: {skew} is over {}", line.bound());
    }
}
