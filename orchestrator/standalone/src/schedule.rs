//! The phases of a running link, as a timeline and the user's changes leave them. It knows no clock.

use std::collections::VecDeque;

use tickline_netem::{Conditions, Phase};

use crate::timeline::Timeline;

/// All times count from the start of the session.
pub(crate) struct Schedule {
    /// What the links have been given, including the past, which never changes.
    given: [Vec<Phase>; 2],
    /// The phases of the latest timeline.
    planned: [Vec<Phase>; 2],
    /// The resets of that timeline that are still to come, each with its port.
    resets: VecDeque<(u64, Option<u16>)>,
    /// Whether the user has cut the link, whatever the timeline says.
    is_cut: bool,
}

/// The position of the phase that is in force.
fn current(phases: &[Phase], now_ns: u64) -> usize {
    phases.partition_point(|phase| phase.from_ns <= now_ns).saturating_sub(1)
}

/// Cuts or heals a link, including the ports that have conditions of their own.
fn set_cut(conditions: &mut Conditions, is_cut: bool) {
    conditions.cut = is_cut;
    for rule in &mut conditions.ports {
        rule.conditions.cut = is_cut;
    }
}

impl Schedule {
    pub(crate) fn new(timeline: Timeline) -> Self {
        let mut schedule = Self {
            given: Default::default(),
            planned: Default::default(),
            resets: VecDeque::new(),
            is_cut: false,
        };
        schedule.play(timeline, 0);
        schedule
    }

    /// Replaces what is left of the last timeline with a new one, which starts now.
    pub(crate) fn play(&mut self, timeline: Timeline, now_ns: u64) {
        self.planned = timeline.phases;
        for phase in self.planned.iter_mut().flatten() {
            phase.from_ns += now_ns;
        }
        self.resets =
            timeline.resets.iter().map(|(at, port)| (now_ns + at.as_nanos() as u64, *port)).collect();
        self.update(now_ns);
    }

    pub(crate) fn cut(&mut self, now_ns: u64) {
        self.is_cut = true;
        self.update(now_ns);
    }

    /// Ends the user's cut, and also a partition of the timeline that is in force.
    pub(crate) fn heal(&mut self, now_ns: u64) {
        self.is_cut = false;
        for phases in &mut self.planned {
            let position = current(phases, now_ns);
            set_cut(&mut phases[position].conditions, false);
        }
        self.update(now_ns);
    }

    fn update(&mut self, now_ns: u64) {
        for (given, planned) in self.given.iter_mut().zip(&self.planned) {
            given.retain(|phase| phase.from_ns <= now_ns);
            for phase in &planned[current(planned, now_ns)..] {
                let mut conditions = phase.conditions.clone();
                if self.is_cut {
                    set_cut(&mut conditions, true);
                }
                given.push(Phase { from_ns: phase.from_ns.max(now_ns), conditions });
            }
        }
    }

    /// The index and the phases of each link, as a shim takes them.
    pub(crate) fn phases(&self) -> Vec<(usize, Vec<Phase>)> {
        self.given.iter().cloned().enumerate().collect()
    }

    /// The conditions that are in force on the way out, and on the way back.
    pub(crate) fn conditions(&self, now_ns: u64) -> [&Conditions; 2] {
        self.given.each_ref().map(|phases| &phases[current(phases, now_ns)].conditions)
    }

    pub(crate) fn next_change_ns(&self, now_ns: u64) -> Option<u64> {
        let starts = self.planned.iter().flatten().map(|phase| phase.from_ns);
        starts.filter(|from_ns| *from_ns > now_ns).chain(self.next_reset_ns()).min()
    }

    pub(crate) fn next_reset_ns(&self) -> Option<u64> {
        self.resets.front().map(|(at_ns, _)| *at_ns)
    }

    /// Takes a reset that is due, and gives its port.
    pub(crate) fn poll_reset(&mut self, now_ns: u64) -> Option<Option<u16>> {
        self.resets.pop_front_if(|(at_ns, _)| *at_ns <= now_ns).map(|(_, port)| port)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// A timeline from the start and the delay of each phase, in nanoseconds.
    fn timeline(phases: &[(u64, u64)]) -> Timeline {
        let phase = |&(from_ns, delay_ns): &(u64, u64)| {
            let mut conditions = Conditions::default();
            conditions.delay = Duration::from_nanos(delay_ns);
            Phase { from_ns, conditions }
        };
        let phases: Vec<_> = phases.iter().map(phase).collect();
        Timeline { phases: [phases.clone(), phases], resets: Vec::new(), seed: None, remarks: Vec::new() }
    }

    #[test]
    fn a_cut_lasts_through_every_other_change_and_the_past_is_kept() {
        let mut schedule = Schedule::new(timeline(&[(0, 1), (100, 2), (900, 3)]));
        schedule.cut(50);
        schedule.play(timeline(&[(0, 4), (100, 5)]), 200);
        schedule.heal(250);
        let describe =
            |phase: &Phase| (phase.from_ns, phase.conditions.delay.as_nanos(), phase.conditions.cut);
        let phases: Vec<_> = schedule.phases()[1].1.iter().map(describe).collect();
        assert_eq!(
            phases,
            [(0, 1, false), (50, 1, true), (100, 2, true), (200, 4, true), (250, 4, false), (300, 5, false)]
        );
    }
}
